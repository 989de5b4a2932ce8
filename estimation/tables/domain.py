"""A domain's table, from its variables as they were aligned by themselves to the series that are published."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from estimation.core.arrays import Floats
from estimation.core.estimate import Estimate, Loadings, Source
from estimation.core.period import Calendar, Period
from estimation.reconcile.final_figures import FinalTotals, extend
from estimation.reconcile.restriction_sets import adding_up
from estimation.reconcile.series import Series, build_series, leave_empty, respondents_behind
from estimation.reconcile.surveys import ElementaryTotals
from estimation.reconcile.targets import DomainContradictionError
from estimation.tables.cells import Cells, Columns, Table, TableGaps
from estimation.tables.errors import SharedSources
from estimation.tables.fitting import (
    BuiltSet,
    build_set,
    follow_level,
    keep_final,
    pose,
    spread_gaps,
    with_outside_errors,
)
from estimation.tables.lines import Variable, category_line, joined_to_final, variable_errors, variable_line
from estimation.tables.plan import TablePlan
from estimation.tables.publishing import (
    SeriesSet,
    as_a_category,
    not_adding_up,
    ratio_terms,
    with_numbers,
    with_zeros,
)
from schemas.keys import SeriesKey

Sum = tuple[SeriesKey, list[SeriesKey]]  # a whole and its parts


@dataclass(frozen=True)
class Domain:
    """What one domain's table is made from."""

    name: str
    variables: Mapping[str, Variable]
    categories: Mapping[str, Sequence[str]]  # by breakdown, those that its frames have, in the order of their codes
    final: Mapping[SeriesKey, FinalTotals]  # as published

    def categories_of(self, breakdown: str) -> list[str]:
        """A category that has no units left stays for as long as a growth rate can rest on a total that it had."""
        published = (name for name, totals in self.final.items() if any(with_numbers(totals).values()))
        earlier = {name.category for name in published if name.breakdown == breakdown}
        return sorted({*self.categories.get(breakdown, ()), *earlier})

    def final_periods(self, variable: str, breakdown: str) -> list[Period]:
        own = (
            totals for name, totals in self.final.items() if (name.variable, name.breakdown) == (variable, breakdown)
        )
        return sorted({period for totals in own for period in with_numbers(totals)})


@dataclass
class TableFitter:
    """Fits one domain's table in turn: to the office's own sets, parts from the top down, and categories."""

    domain: Domain
    plan: TablePlan
    table: Table
    sources: SharedSources
    columns: Columns
    sums: list[Sum] = field(default_factory=list)  # those that have been imposed, in their order
    _own_sets: list[BuiltSet] = field(default_factory=list)

    def fit(self) -> None:
        self._fit_own_sets()
        parts = {whole: own for whole, own in self.plan.parts.items() if self.domain.variables.keys() >= {whole, *own}}
        for whole, own in parts.items():
            self._fit_sums([(self._key(whole), [self._key(part) for part in own])])
        for breakdown, variables in self.plan.breakdowns.items():
            divided = [name for name in variables if name in self.domain.variables]
            two_way = {whole: own for whole, own in parts.items() if {whole, *own} <= set(divided)}
            of_a_whole = {part for own in two_way.values() for part in own}
            for variable in (name for name in divided if name not in of_a_whole):
                self._fit_categories(breakdown, [variable])
            for whole, own in two_way.items():
                self._fit_categories(breakdown, own, whole)

    def _key(self, variable: str, breakdown: str = "", category: str = "") -> SeriesKey:
        return SeriesKey(self.domain.name, variable, breakdown, category)

    def _fit_own_sets(self) -> None:
        applying = [one for one in self.plan.own_sets if self.domain.variables.keys() >= set(one.variables)]
        self._own_sets = [build_set(one, self.table, self.domain.name) for one in applying]
        if not self._own_sets:
            return
        std_errors = np.array([own.std_error for one in self._own_sets for own in one.restrictions], float)
        first_column = self._widen(int(np.count_nonzero(std_errors)))
        problem = with_outside_errors(pose(self.table, self._own_sets), std_errors, first_column)
        fitted, unmet = keep_final(spread_gaps(problem, problem, self.columns), problem, self.columns)
        if unmet:
            raise DomainContradictionError(self.domain.name, ", ".join(unmet))
        self.table = fitted.put_into(self.table)

    def _widen(self, count: int) -> int:
        """Add so many columns to the loadings, and return the first."""
        more = ((0, 0), (0, count))
        for name, line in self.table.items():
            cells = replace(
                line.cells, errors=np.pad(line.cells.errors, more), level_errors=np.pad(line.cells.level_errors, more)
            )
            self.table[name] = replace(line, cells=cells)
        return int(cells.errors.shape[1]) - count

    def _fit_categories(self, breakdown: str, variables: Sequence[str], whole: str | None = None) -> None:
        """The categories of parts add up both ways: to their part, and to the same category of the `whole`."""
        categories = self.domain.categories_of(breakdown)
        codes = {category: code for code, category in enumerate(self.domain.categories.get(breakdown, ()))}
        sums = [(self._key(name), [self._key(name, breakdown, one) for one in categories]) for name in variables]
        for name in (name for _, own in sums for name in own):
            variable, line = self.domain.variables[name.variable], self.table[name.whole]
            self.table[name] = category_line(name, codes.get(name.category), variable, line, self.sources, self.columns)
        for category in categories if whole else ():
            parts = [self._key(part, breakdown, category) for part in variables]
            sums.append((self._key(str(whole), breakdown, category), parts))
        if categories:
            self._fit_sums(sums)

    def _fit_sums(self, sums: list[Sum]) -> None:
        sets = [adding_up(whole, parts) for whole, parts in sums]
        built = [build_set(one, self.table, self.domain.name) for one in sets]
        problem = pose(self.table, built, self._own_sets)
        fitted = spread_gaps(follow_level(problem), problem, self.columns)
        self.table = fitted.put_into(self.table)
        # A variable was joined to its final figures by itself. A category has to have its level first.
        for whole, parts in sums:
            if not whole.breakdown and parts[0].breakdown:
                self._join_categories(whole.variable, parts)
        cells = Cells.stacked([self.table[name].cells for name in problem.places])
        self.table = keep_final(replace(fitted, cells=cells), problem, self.columns)[0].put_into(self.table)
        self.sums += sums

    def _join_categories(self, variable: str, names: list[SeriesKey]) -> None:
        closed, calendar = self.domain.final_periods(variable, names[0].breakdown), self.plan.calendars[variable]
        for name in names if closed else ():
            final = with_zeros(self.domain.final.get(name, {}), closed)
            self.table[name] = joined_to_final(self.table[name], self.table[name.whole], final, calendar, self.columns)


# The sources in the columns of one domain's table. Only the terms of a ratio need them once it is fitted.
TABLE = Source("table")
# Those columns hold the shared gaps too. So that they count once within the domain, these take them off again.
COUNTED_TWICE = {variance: Source("gaps in table", variance=-variance) for variance in (1, -1)}
WITHIN_DOMAIN = (TABLE, *COUNTED_TWICE.values())


@dataclass(frozen=True)
class FittedTable:
    """What is published of a fitted table."""

    fitter: TableFitter
    family_gaps: TableGaps
    gaps: Floats  # their loadings in this table's columns

    def series_set(self) -> SeriesSet:
        """The variables that can have moved, all categories, and the terms of the ratios."""
        domain, plan = self.fitter.domain, self.fitter.plan
        ratios = plan.ratios_among(self.fitter.table)
        in_ratios = {term for terms in ratios.values() for term in terms}
        found = {}
        for name, variable in domain.variables.items():
            key, by_itself = SeriesKey(domain.name, name), variable.aligned.series
            final, found[key] = domain.final.get(key, {}), by_itself
            if name in plan.moved:
                found[key] = self._moved_variable(key, self._on_calendar(key, final, key in in_ratios), by_itself)
            elif key in in_ratios:
                shared = self._on_calendar(key, final, is_in_a_ratio=True).estimate.shared
                found[key] = replace(by_itself, estimate=replace(by_itself.estimate, shared=shared))
        for whole, parts in self.fitter.sums:
            found |= {key: self._category(key, found[whole], key in in_ratios) for key in parts if key not in found}
            calendars = [plan.calendars[key.variable] for key in (whole, *parts)]
            if conflicts := not_adding_up(found[whole], [found[key] for key in parts], calendars):
                found |= {key: self._left_empty(key, found[key], conflicts) for key in parts}

        series = {
            key: replace(one, estimate=one.estimate.without(*WITHIN_DOMAIN))
            for key, one in found.items()
            if key.breakdown or key.variable in plan.moved
        }
        return SeriesSet(series, {ratio: self._terms(ratio, terms, found) for ratio, terms in ratios.items()})

    def _on_calendar(self, key: SeriesKey, final: FinalTotals, is_in_a_ratio: bool) -> Series:
        """A line's series, with the final totals from before the window."""
        line = self.fitter.table[key]
        cells, errors = line.cells, line.cells.errors[:, self.fitter.columns.sources]
        shared = self.family_gaps.shared_by(cells.errors, self.gaps)
        if is_in_a_ratio:
            shared |= {COUNTED_TWICE[source.variance]: own for source, own in shared.items()}
            shared[TABLE] = Loadings.numbered(errors.T)
        estimate = Estimate(cells.unconstrained, errors @ errors.T, shared)
        elementary = extend(ElementaryTotals(line.periods, estimate, cells.basis, line.binding), final, line.kind)
        totals = np.append(cells.totals, elementary.totals[len(line.periods) :])
        return build_series(elementary, totals, self._calendar(key), (), final)

    def _moved_variable(self, key: SeriesKey, fitted: Series, by_itself: Series) -> Series:
        """A variable has a total after the fit only where it had one before."""
        is_final = self._calendar(key).marks(self.fitter.domain.final.get(key, {}))
        is_empty = np.isnan(by_itself.totals) & ~is_final
        return replace(
            fitted,
            totals=np.where(is_empty, np.nan, fitted.totals),
            basis=fitted.basis.replaced(is_empty, by_itself.basis),
            published=by_itself.published | is_final,
            respondents=by_itself.respondents,
        )

    @cached_property
    def _final_periods(self) -> dict[tuple[str, str], list[Period]]:
        """The periods in which each variable's breakdown is final."""
        divided = {(key.variable, key.breakdown) for key in self.fitter.table if key.breakdown}
        return {one: self.fitter.domain.final_periods(*one) for one in divided}

    def _category(self, key: SeriesKey, whole: Series, is_in_a_ratio: bool) -> Series:
        domain, calendar = self.fitter.domain, self._calendar(key)
        final, closed = domain.final.get(key, {}), self._final_periods[key.variable, key.breakdown]
        series = self._on_calendar(key, with_zeros(final, closed), is_in_a_ratio)
        series = as_a_category(series, whole, calendar, final, closed)
        known, counts = domain.categories.get(key.breakdown, ()), []
        for survey in domain.variables[key.variable].surveys:
            respondents = survey.divided[key.breakdown].respondents
            own = respondents[known.index(key.category)] if key.category in known else np.zeros(len(survey.periods))
            counts.append((survey.periods, own))
        return replace(series, respondents=respondents_behind(calendar, counts))

    def _left_empty(self, key: SeriesKey, series: Series, conflicts: list[Period]) -> Series:
        calendar = self._calendar(key)
        is_final = calendar.marks(self.fitter.domain.final.get(key, {}))
        return leave_empty(series, calendar, calendar.marks(conflicts) & ~is_final, is_final)

    def _terms(
        self, ratio: SeriesKey, terms: tuple[SeriesKey, SeriesKey], series: Mapping[SeriesKey, Series]
    ) -> Estimate:
        calendar = self.fitter.plan.ratio_calendars[ratio.variable]
        x, y = (
            series[key].estimate[self._calendar(key).positions_of(calendar)] if key in series else None for key in terms
        )
        return ratio_terms(x, y, len(calendar.periods)).without(*WITHIN_DOMAIN)

    def _calendar(self, key: SeriesKey) -> Calendar:
        return self.fitter.plan.calendars[key.variable]


def family_tables(domains: Sequence[Domain], plan: TablePlan) -> dict[str, SeriesSet]:
    """The tables of one domain, or of all that the benchmarks of their parents tie together."""
    sources = [SharedSources({name: one.blocks for name, one in domain.variables.items()}) for domain in domains]
    errors = [variable_errors(domain.variables, own) for domain, own in zip(domains, sources, strict=True)]
    levels = ((name, one.aligned.level) for domain in domains for name, one in domain.variables.items())
    covariances = {name: level.sources.gaps.covariance for name, level in levels if level}
    family_gaps = TableGaps(errors, covariances, owner=repr((domains[0].name, list(plan.calendars))))

    tables = {}
    for domain, own_sources, own_errors in zip(domains, sources, errors, strict=True):
        gaps, lines = family_gaps.loadings(own_errors), Table()
        for name, variable in domain.variables.items():
            key, loadings = SeriesKey(domain.name, name), family_gaps.errors_of(name, own_errors[name], gaps)
            lines[key] = variable_line(
                variable.aligned, *loadings, domain.final.get(key, {}), plan.calendars[name].kind
            )
        fitter = TableFitter(domain, plan, lines, own_sources, family_gaps.columns)
        fitter.fit()
        tables[domain.name] = FittedTable(fitter, family_gaps, gaps).series_set()
    return tables
