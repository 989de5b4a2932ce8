"""One domain's table, fitted in turn: to the office's own sets, then parts from the top down, then categories."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from estimation.core.arrays import Floats
from estimation.core.period import Calendar, Period
from estimation.derive.series import JointMoments
from estimation.reconcile.restriction_sets import adding_up
from estimation.reconcile.series import Series, Ties, respondents_behind, withhold
from estimation.reconcile.targets import DomainContradictionError
from estimation.tables.cells import Cells, Columns, Name, SharedGaps, Table, between_domains, key_of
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
from estimation.tables.plan import Spanning
from estimation.tables.publishing import Extended, Final, as_a_category, not_adding_up, with_numbers, with_zeros

Sum = tuple[Name, list[Name]]  # a whole and its parts


# From `SharedGaps.ties`: one array for a series, and two for a ratio's numerator and denominator.
Tied = dict[Name, list[Floats]]


@dataclass(frozen=True)
class Domain:
    name: str
    variables: Mapping[str, Variable]
    categories: Mapping[str, Sequence[str]]  # by breakdown, those that its frames have, in the order of their codes
    final: Mapping[Name, Final]  # as published

    def categories_of(self, breakdown: str) -> list[str]:
        """One that has no units left stays for as long as a growth rate can rest on a total that it had."""
        published = (name for name, totals in self.final.items() if any(with_numbers(totals).values()))
        earlier = {name.category for name in published if name.breakdown == breakdown}
        return sorted({*self.categories.get(breakdown, ()), *earlier})

    def final_periods(self, variable: str, breakdown: str) -> list[Period]:
        own = (totals for name, totals in self.final.items() if name[:2] == (variable, breakdown))
        return sorted({period for totals in own for period in with_numbers(totals)})


@dataclass
class TableFitter:
    domain: Domain
    spanning: Spanning
    table: Table
    sources: SharedSources
    columns: Columns
    sums: list[Sum] = field(default_factory=list)  # those that have been imposed, in their order
    _own_sets: list[BuiltSet] = field(default_factory=list)

    def fit(self) -> None:
        self._fit_own_sets()
        parts = {whole: own for whole, own in self.spanning.parts.items() if self.table.keys() >= {whole, *own}}
        for whole, own in parts.items():
            self._fit_sums([(Name(whole), [Name(part) for part in own])])
        for breakdown, variables in self.spanning.breakdowns.items():
            divided = [name for name in variables if name in self.table]
            two_way = {whole: own for whole, own in parts.items() if {whole, *own} <= set(divided)}
            of_a_whole = {part for own in two_way.values() for part in own}
            for variable in (name for name in divided if name not in of_a_whole):
                self._fit_categories(breakdown, [variable])
            for whole, own in two_way.items():
                self._fit_categories(breakdown, own, whole)

    def _fit_own_sets(self) -> None:
        applying = [one for one in self.spanning.own_sets if self.table.keys() >= set(one.variables)]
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
        """Those of parts add up both ways: to their part, and to the same category of the `whole`."""
        categories = self.domain.categories_of(breakdown)
        codes = {category: code for code, category in enumerate(self.domain.categories.get(breakdown, ()))}
        sums = [(Name(variable), [Name(variable, breakdown, one) for one in categories]) for variable in variables]
        for name in (name for _, own in sums for name in own):
            variable, line = self.domain.variables[name.variable], self.table[name.variable]
            self.table[name] = category_line(name, codes.get(name.category), variable, line, self.sources, self.columns)
        for category in categories if whole else ():
            sums.append(
                (Name(str(whole), breakdown, category), [Name(part, breakdown, category) for part in variables])
            )
        if categories:
            self._fit_sums(sums)

    def _fit_sums(self, sums: list[Sum]) -> None:
        sets = [adding_up(key_of(whole), [key_of(part) for part in parts]) for whole, parts in sums]
        built = [build_set(one, self.table, self.domain.name) for one in sets]
        problem = pose(self.table, built, self._own_sets)
        fitted = spread_gaps(follow_level(problem), problem, self.columns)
        self.table = fitted.put_into(self.table)
        # A variable was joined to its final figures alone. A category has to have its level first.
        for whole, parts in sums:
            if not whole.breakdown and parts[0].breakdown:
                self._join_categories(whole.variable, parts)
        cells = Cells.stacked([self.table[name].cells for name in problem.places])
        self.table = keep_final(replace(fitted, cells=cells), problem, self.columns)[0].put_into(self.table)
        self.sums += sums

    def _join_categories(self, variable: str, names: list[Name]) -> None:
        closed, calendar = self.domain.final_periods(variable, names[0].breakdown), self.spanning.calendars[variable]
        for name in names if closed else ():
            final = with_zeros(self.domain.final.get(name, {}), closed)
            self.table[name] = joined_to_final(self.table[name], self.table[variable], final, calendar, self.columns)


@dataclass(frozen=True)
class FittedTable:
    fitter: TableFitter
    extended: dict[Name, Extended]
    closed: dict[tuple[str, str], list[Period]]  # by variable and breakdown, the periods that are final

    @classmethod
    def of(cls, fitter: TableFitter) -> "FittedTable":
        names = {key if isinstance(key, Name) else Name(str(key)): line for key, line in fitter.table.items()}
        closed = {kind: fitter.domain.final_periods(*kind) for kind in {name[:2] for name in names if name.breakdown}}
        table = cls(fitter, {}, closed)
        table.extended.update(
            {name: Extended.of(line, table._final(name), fitter.columns) for name, line in names.items()}
        )
        return table

    def _final(self, name: Name) -> dict[Period, float]:
        final = self.fitter.domain.final.get(name, {})
        return with_zeros(final, self.closed[name[:2]]) if name.breakdown else dict(final)

    def series(self) -> dict[Name, Series]:
        """Of the variables that can have moved, and of all categories."""
        domain, spanning = self.fitter.domain, self.fitter.spanning
        found = {Name(name): variable.alone.series for name, variable in domain.variables.items()}
        for name in (Name(variable) for variable in domain.variables if variable in spanning.moved):
            found[name] = self._moved_variable(name, found[name])
        for whole, parts in self.fitter.sums:
            found |= {name: self._category(name, found[whole]) for name in parts if name not in found}
            totals = {name: self._by_period(name, found[name]) for name in (whole, *parts)}
            if conflicts := not_adding_up(totals[whole], [totals[name] for name in parts]):
                found |= {name: self._withheld(name, found[name], conflicts) for name in parts}
        return {name: series for name, series in found.items() if name.breakdown or name.variable in spanning.moved}

    def _moved_variable(self, name: Name, alone: Series) -> Series:
        """It has a total where it has one alone."""
        series = self.extended[name].series(self._calendar(name), self._final(name))
        is_final, _ = self._calendar(name).lay_out(self._final(name))
        is_empty = np.isnan(alone.totals) & ~is_final
        totals, flags = np.where(is_empty, np.nan, series.totals), np.where(is_empty, alone.flags, series.flags)
        return replace(
            series, totals=totals, flags=flags, published=alone.published | is_final, respondents=alone.respondents
        )

    def _category(self, name: Name, whole: Series) -> Series:
        domain, calendar = self.fitter.domain, self._calendar(name)
        series = self.extended[name].series(calendar, self._final(name))
        series = as_a_category(series, whole, calendar, domain.final.get(name, {}), self.closed[name[:2]])
        known, counts = domain.categories.get(name.breakdown, ()), []
        for survey in domain.variables[name.variable].surveys:
            respondents = survey.divided[name.breakdown].respondents
            own = respondents[known.index(name.category)] if name.category in known else np.zeros(len(survey.periods))
            counts.append((survey.periods, own))
        return replace(series, respondents=respondents_behind(calendar, counts))

    def _withheld(self, name: Name, series: Series, conflicts: list[Period]) -> Series:
        calendar = self._calendar(name)
        is_final, _ = calendar.lay_out(self.fitter.domain.final.get(name, {}))
        in_conflict, _ = calendar.lay_out(dict.fromkeys(conflicts, 0.0))
        return withhold(series, calendar, in_conflict & ~is_final, is_final)

    def _by_period(self, name: Name, series: Series) -> dict[Period, float]:
        return dict(zip(self._calendar(name).periods, series.totals.tolist(), strict=True))

    def _calendar(self, name: Name) -> Calendar:
        return self.fitter.spanning.calendars[name.variable]

    def errors_on(self, name: Name, calendar: Calendar) -> Floats:
        """The loadings of a series in each period of a calendar, (P, M)."""
        own, kind = self.extended[name], self._calendar(name).kind
        return replace(calendar, kind=kind).weights_of(own.elementary.periods) @ own.errors

    def ratios(self) -> Iterator[tuple[Name, Name, Name]]:
        """Each with its numerator and its denominator. A category has one if both variables have the breakdown."""
        for ratio, (x, y) in self.fitter.spanning.ratios.items():
            for name in self.extended:
                if name.variable == x and name._replace(variable=y) in self.extended:
                    yield name._replace(variable=ratio), name, name._replace(variable=y)

    def joint_moments(self) -> dict[Name, JointMoments]:
        moments, sources = {}, self.fitter.columns.sources
        for ratio, x, y in self.ratios():
            calendar = self.fitter.spanning.ratio_calendars[ratio.variable]
            of_x, of_y = (self.errors_on(name, calendar)[:, sources] for name in (x, y))
            moments[ratio] = JointMoments.of(calendar, of_x @ of_y.T)
        return moments


@dataclass(frozen=True)
class FamilyTables:
    """A ratio has `JointMoments` under its name."""

    of_domains: dict[str, dict[Name, Series | JointMoments]] = field(default_factory=dict)
    of_parents: dict[str, dict[Name, Ties | JointMoments]] = field(default_factory=dict)  # between their domains


def family_tables(domains: Sequence[Domain], spanning: Spanning, parents: Mapping[str, Sequence[str]]) -> FamilyTables:
    sources = [SharedSources({name: one.blocks for name, one in domain.variables.items()}) for domain in domains]
    errors = [variable_errors(domain.variables, own) for domain, own in zip(domains, sources, strict=True)]
    levels = ((name, one.alone.level) for domain in domains for name, one in domain.variables.items())
    shared = SharedGaps(errors, {name: level.gap_covariance for name, level in levels if level})

    tables, tied = FamilyTables(), {}
    for domain, own_sources, own_errors in zip(domains, sources, errors, strict=True):
        gaps = shared.loadings(own_errors)
        lines: Table = {}
        for name, variable in domain.variables.items():
            final, kind = domain.final.get(Name(name), {}), spanning.calendars[name].kind
            lines[name] = variable_line(variable.alone, *shared.errors_of(name, own_errors[name], gaps), final, kind)
        fitter = TableFitter(domain, spanning, lines, own_sources, shared.columns)
        fitter.fit()
        table = FittedTable.of(fitter)
        tables.of_domains[domain.name] = {**table.series(), **table.joint_moments()}
        if shared.columns.shared_gaps:
            tied[domain.name] = _tied(table, shared, gaps)
    for parent, leaves in parents.items() if tied else ():
        if len(sharing := [tied[name] for name in leaves if name in tied]) > 1:
            tables.of_parents[parent] = _between(sharing, spanning)
    return tables


def _tied(table: FittedTable, shared: SharedGaps, gaps: Floats) -> Tied:
    spanning, tied = table.fitter.spanning, {}
    for name in table.extended:
        if name.breakdown or name.variable in spanning.moved:
            tied[name] = [shared.ties(table.errors_on(name, spanning.calendars[name.variable]), gaps)]
    for ratio, *terms in table.ratios():
        calendar = spanning.ratio_calendars[ratio.variable]
        tied[ratio] = [shared.ties(table.errors_on(name, calendar), gaps) for name in terms]
    return tied


def _between(domains: list[Tied], spanning: Spanning) -> dict[Name, Ties | JointMoments]:
    found: dict[Name, Ties | JointMoments] = {}
    for name in sorted({name for tied in domains for name in tied}):
        own = [tied[name] for tied in domains if name in tied]
        covariance = between_domains([one[0] for one in own], [one[-1] for one in own])
        if name.variable in spanning.ratios:
            found[name] = JointMoments.of(spanning.ratio_calendars[name.variable], covariance)
        else:
            base, current = spanning.calendars[name.variable].pairs
            found[name] = Ties(covariance.diagonal().copy(), covariance[base, current])
    return found
