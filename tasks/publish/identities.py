"""The identities that published figures obey, whatever method computed them, and the last check of a draft.

The last check holds each draft to a Pandera schema of these identities before anything is published. `verify` holds a
stored vintage to the same ones.
"""

from collections.abc import Callable, Collection
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import sqlalchemy as sa

from estimation.core.arrays import Booleans, Floats, Integers
from estimation.core.flags import Flag, names
from estimation.core.period import LENGTHS, Kind, Period, weight_matrix
from schemas.config.methodology import Methodology
from schemas.errors import RefusalError
from schemas.keys import CATEGORY, KEY
from schemas.notices import first_few
from sql.store import tables
from sql.store.figures import COLUMNS, LEVELS, NUMBERS, figures_at, figures_to_build_on
from tasks.estimate.figures import NORMAL_QUANTILE
from tasks.estimate.workload import Workload
from tasks.publish.figure_arrays import TOTAL_KEY, FigureArrays, matches

# A revision leaves a figure alone if it moves by a hundredth of this, so the identities are not exact.
TOLERANCE = 1e-9

INFINITE = "it has an infinite number"
EMPTY_WITHOUT_FLAG = "it is empty, and no flag says why"
WRONG_INTERVAL = "its interval does not follow from its estimate and standard error"
WRONG_COMPARISON = "it does not follow from its two totals"
NO_SUM_OF_PERIODS = "it is not the sum of its shorter periods"
NO_SUM_OF_DOMAINS = "it is not the sum of its domains"

_NAMED = 3
_WITH_TOTALS = ["aligned", "standard"]


class CheckedFigures(FigureArrays):
    """Figures to be checked. One is current if the run wrote it or left it open, and so computed all those together."""

    def __init__(self, rows: pd.DataFrame, is_current: Booleans) -> None:
        super().__init__(rows)
        self.is_current = is_current
        self.estimate, self.std_error = self.numbers("estimate"), self.numbers("std_error")
        self.size = np.abs(self.estimate) + np.where(np.isnan(self.std_error), 0, self.std_error)  # scales a tolerance
        self.has_value = ~np.isnan(self.estimate)
        self.is_total = self.where(measure=["total"]) & self.has_value


Rule = Callable[[CheckedFigures], Booleans]  # tells which figures break it


class WrongSums(NamedTuple):
    """The totals that differ from the sum of their parts. One that has several sums may be listed for each."""

    positions: Integers
    computed_together: Booleans  # the total and all its parts are current
    has_current_part: Booleans


class _Sum(NamedTuple):
    """A label of a key column, and the weights of the labels that add up to it."""

    whole: str
    parts: dict[str, float]


def check_draft(
    connection: sa.Connection, base: int, settings: Methodology, workload: Workload, changes: pd.DataFrame
) -> None:
    """Refuse a draft whose figures break an identity. What was final before is compared with, and not judged."""
    if changes.empty:
        return
    figures, replaces_final = _as_they_would_stand(connection, base, workload, changes)
    if breaches := _breaches(figures, _rules(settings, workload.plan.parents, replaces_final)):
        raise RefusalError(
            f"nothing is published, since the draft for {tables.figures.name} fails the last check: "
            f"{'; '.join(breaches)}. If it concerns final periods, `panelalign revise --reopen` computes them anew. "
            "Otherwise check your own restriction sets and estimators, and report the fault"
        )


def _as_they_would_stand(
    connection: sa.Connection, base: int, workload: Workload, changes: pd.DataFrame
) -> tuple[CheckedFigures, Booleans]:
    """The changes, the open figures that stay and the final totals that they may rest on; and which replace a final."""
    unrevised_through = workload.plan.window.unrevised_through
    before = [workload.previous]
    if workload.reused:
        of_reused = figures_to_build_on(connection, base, workload.first_month, unrevised_through, workload.reused)
        before.append(of_reused[of_reused["measure"].isin(LEVELS)])
    rows = _stacked([changes, *before])
    is_change = np.arange(len(rows)) < len(changes)
    keys = FigureArrays(rows).groups(KEY)
    rows = rows[is_change | ~np.isin(keys, keys[is_change])].reset_index(drop=True)

    replaces_final = np.zeros(len(rows), bool)
    months = changes["month"].to_numpy()
    if base and (final_months := np.unique(months[months <= unrevised_through]).tolist()):
        final = figures_at(connection, base, tables.figures.c.month.in_(final_months), breakdown=None)
        keys = FigureArrays(_stacked([changes, final])).groups(KEY)
        replaces_final[: len(changes)] = np.isin(keys[: len(changes)], keys[len(changes) :])
    is_current = (rows["month"].to_numpy() > unrevised_through) | (np.arange(len(rows)) < len(changes))
    return CheckedFigures(rows, is_current), replaces_final


def _stacked(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """The figures of several tables. An empty one is left out, since its columns may lack their types."""
    return pd.concat([part[COLUMNS] for part in parts if len(part)], ignore_index=True)


def _rules(settings: Methodology, parents: dict[str, list[str]], replaces_final: Booleans) -> dict[str, Rule]:
    """The rules of the last check, by the fault that each finds."""

    def if_current(rule: Rule) -> Rule:
        return lambda figures: rule(figures) & figures.is_current

    def written_twice(figures: CheckedFigures) -> Booleans:
        return figures.is_current & pd.Index(figures.groups(KEY)).duplicated()

    def no_sum_of_periods(figures: CheckedFigures) -> Booleans:
        wrong = wrong_sums_over_time(figures, settings)
        return _at(figures, wrong.positions[figures.is_current[wrong.positions] | wrong.has_current_part])

    return {
        INFINITE: if_current(infinite),
        EMPTY_WITHOUT_FLAG: if_current(empty_without_flag),
        WRONG_INTERVAL: if_current(wrong_intervals),
        "its standard error is negative": if_current(lambda figures: figures.std_error < 0),
        "it would be written twice": written_twice,
        "it would replace a final figure": lambda _: replaces_final,
        WRONG_COMPARISON: if_current(wrong_comparisons),
        NO_SUM_OF_PERIODS: no_sum_of_periods,
        NO_SUM_OF_DOMAINS: lambda figures: _at(figures, wrong_parents(figures, parents).positions),
        **table_rules(settings, parents),
    }


def _breaches(figures: CheckedFigures, rules: dict[str, Rule]) -> list[str]:
    """What breaks the schema of the output, without values, since a small domain's total could be one unit's."""
    import pandera.pandas as pa  # slow to import, and the commands that only read need none of it

    def check(fault: str, rule: Rule) -> pa.Check:
        return pa.Check(lambda _: pd.Series(~rule(figures)), name=fault, ignore_na=False, n_failure_cases=1)

    def describe(error: pa.errors.SchemaError) -> str:
        if not isinstance(error.check_output, pd.Series):
            return f"{error.reason_code.name.lower()} in {error.column_name or error.check}"
        breaking = figures.rows.loc[~error.check_output.to_numpy(bool), KEY]
        labels = [" ".join(filter(None, key)) for key in breaking.itertuples(index=False)]
        return f"{first_few(labels, _NAMED)} ({getattr(error.check, 'name', error.check)})"

    columns = {name: pa.Column() for name in [*KEY, "month", "flags"]}
    columns |= {name: pa.Column(float, nullable=True) for name in NUMBERS}
    schema = pa.DataFrameSchema(columns, [check(fault, rule) for fault, rule in rules.items()])
    try:
        # Pandera keeps the schema while its table lives, and the checks keep `figures`: so it gets a table of its own.
        schema.validate(figures.rows.copy(deep=False), lazy=True, inplace=True)
    except pa.errors.SchemaErrors as errors:
        return [describe(error) for error in errors.schema_errors]
    return []


def infinite(figures: CheckedFigures) -> Booleans:
    """The figures with an infinite number."""
    return np.asarray(np.any([np.isinf(figures.numbers(name)) for name in NUMBERS], axis=0))


def empty_without_flag(figures: CheckedFigures) -> Booleans:
    """The figures that have neither an estimate nor a flag."""
    return ~figures.has_value & figures.where(flags=[""])


@np.errstate(all="ignore")
def wrong_intervals(figures: CheckedFigures) -> Booleans:
    """The figures whose interval is not their estimate plus and minus its margin of error."""
    margin = NORMAL_QUANTILE * figures.std_error
    wrong_lower = _differs(figures.numbers("lower"), figures.estimate - margin, figures.size)
    wrong_upper = _differs(figures.numbers("upper"), figures.estimate + margin, figures.size)
    return wrong_lower | wrong_upper


@np.errstate(all="ignore")
def wrong_comparisons(figures: CheckedFigures) -> Booleans:
    """The growth rates and changes that do not lead from their base to their total or ratio, or that lack either."""
    estimate, size, is_level = figures.estimate, figures.size, figures.where(measure=LEVELS)
    is_judged = ~is_level & figures.where(estimator=_WITH_TOTALS) & (figures.has_value | figures.where(flags=[""]))
    total, base = figures.find_period_and_base(is_level & figures.has_value)
    is_growth = figures.where(measure=["growth"])
    step = estimate * np.where(is_growth, estimate[base], 1)
    step_size = size * np.where(is_growth, size[base], 1)
    misses_its_total = _differs(estimate[total], estimate[base] + step, size[total] + size[base] + step_size)
    return is_judged & np.where((total >= 0) & (base >= 0), misses_its_total, figures.has_value)


def wrong_sums_over_time(figures: CheckedFigures, settings: Methodology) -> WrongSums:
    """The aligned totals that differ from their months, quarters or semesters, wherever those are complete."""
    is_aligned = figures.is_total & figures.where(estimator=["aligned"])
    periods = [figures.labels("period")[code] for code in np.unique(figures.codes("period")[is_aligned])]
    kinds = {variable: settings.kind_of(variable) for variable in figures.labels("variable")}
    by_kind = []
    for kind in sorted({"flow", *kinds.values()}):
        totals = is_aligned & figures.where(variable={variable for variable in kinds if kinds[variable] == kind})
        sums = [one for period in periods for one in _sums_over_time(period, kind)]
        by_kind.append(_wrong_sums(figures, "period", sums, totals, totals, only_if_complete=True))
    return WrongSums(*map(np.concatenate, zip(*by_kind, strict=True)))


@cache
def _sums_over_time(period: str, kind: Kind) -> list[_Sum]:
    """The ways in which shorter periods make up this one: a year has months, quarters and semesters."""
    whole, sums = Period.parse(period), []
    for length in (length for length in LENGTHS if length < whole.months):
        parts = tuple(Period.between(whole.start, whole.end, length))
        (weights,) = weight_matrix(parts, (whole,), kind)
        sums.append(
            _Sum(str(whole), {str(part): weight for part, weight in zip(parts, weights, strict=True) if weight})
        )
    return sums


def wrong_parents(figures: CheckedFigures, parents: dict[str, list[str]]) -> WrongSums:
    """The current totals of parents that differ from their domains'. An older one may follow an older hierarchy."""
    sums = [_Sum(parent, dict.fromkeys(domains, 1.0)) for parent, domains in parents.items()]
    wholes = figures.is_total & figures.is_current
    return _wrong_sums(figures, "domain", sums, wholes, figures.is_total, only_if_complete=False)


def table_rules(settings: Methodology, parents: Collection[str]) -> dict[str, Rule]:
    """The rules for the parts, categories and ratios that a project has, by the fault that each finds.

    Sums are checked in the domains of the lowest level. A parent is checked to be the sum of those.
    """
    every = {
        "it is not the sum of its parts": (settings.parts, partial(_wrong_wholes, settings, parents)),
        "it is not the sum of its categories": (settings.breakdowns, partial(_wrong_breakdowns, settings, parents)),
        "it is not the quotient of its two totals": (settings.ratios, partial(_wrong_ratios, settings)),
    }
    return {fault: rule for fault, (is_needed, rule) in every.items() if is_needed}


def _lowest_totals(settings: Methodology, parents: Collection[str], figures: CheckedFigures) -> Booleans:
    """The totals of the lowest level, also the empty ones, without those of a breakdown that has been given up."""
    is_configured = figures.where(breakdown=[""])
    for breakdown in figures.labels("breakdown"):
        variables = [variable for variable, own in settings.breakdowns.items() if breakdown in own]
        is_configured |= figures.where(breakdown=[breakdown], variable=variables)
    return is_configured & figures.where(measure=["total"]) & ~figures.where(domain=parents)


def _wrong_wholes(settings: Methodology, parents: Collection[str], figures: CheckedFigures) -> Booleans:
    """The variables that differ from their parts, where one is current. Final ones may predate the setting."""
    totals = _lowest_totals(settings, parents, figures) & figures.has_value & figures.where(estimator=["aligned"])
    sums = [_Sum(whole, dict.fromkeys(parts, 1.0)) for whole, parts in settings.parts.items()]
    wrong = _wrong_sums(figures, "variable", sums, totals, totals, only_if_complete=True)
    return _at(figures, wrong.positions[wrong.has_current_part])


def _wrong_breakdowns(settings: Methodology, parents: Collection[str], figures: CheckedFigures) -> Booleans:
    """The totals that differ from the categories of a breakdown, where a category is current and none is empty."""
    totals = _lowest_totals(settings, parents, figures) & ~figures.where(flags=[names(Flag.WITHDRAWN)])
    wholes = totals & figures.where(breakdown=[""]) & figures.has_value
    groups = figures.groups(name for name in TOTAL_KEY if name not in CATEGORY)
    is_wrong = np.zeros(len(groups), bool)
    for breakdown in filter(None, figures.labels("breakdown")):
        categories = totals & figures.where(breakdown=[breakdown])
        sum_of_parts, size_of_parts, current, empty = (
            _totals_by(groups[categories], values[categories], len(groups))[groups]
            for values in (figures.estimate, figures.size, figures.is_current, ~figures.has_value)
        )
        differs = _differs(figures.estimate, sum_of_parts, figures.size + size_of_parts)
        is_wrong |= wholes & (current > 0) & (empty == 0) & differs
    return is_wrong


@np.errstate(all="ignore")
def _wrong_ratios(settings: Methodology, figures: CheckedFigures) -> Booleans:
    """The current ratios that are not the quotient of their two totals."""

    def totals_of(term: int) -> Floats:
        variables = [
            settings.ratios[name][term] if name in settings.ratios else None for name in figures.labels("variable")
        ]
        codes = figures.codes_of("variable", variables)[figures.codes("variable")]
        positions = figures.find(figures.is_total, "variable", codes)
        return np.where(positions >= 0, figures.estimate[positions], np.nan)

    is_judged = figures.where(measure=["ratio"], variable=settings.ratios) & figures.is_current & figures.has_value
    return is_judged & _differs(figures.estimate, totals_of(0) / totals_of(1), figures.size)


@np.errstate(all="ignore")
def _wrong_sums(
    figures: CheckedFigures, column: str, sums: list[_Sum], wholes: Booleans, parts: Booleans, only_if_complete: bool
) -> WrongSums:
    """The `wholes` that differ from the weighted sum of the `parts` that share their key, except in `column`."""
    lengths = np.array([len(one.parts) for one in sums], np.int64)
    sum_of_term = np.repeat(np.arange(len(sums)), lengths)
    weights = np.array([weight for one in sums for weight in one.parts.values()])

    def having(labels: list[str], among: Booleans) -> tuple[Integers, Integers]:
        """Each figure that has one of the labels, with that label's index."""
        positions = np.flatnonzero(among)
        found, index = matches(figures.codes(column)[positions], figures.codes_of(column, labels))
        return positions[found], index

    whole, sum_of_whole = having([one.whole for one in sums], wholes)
    part, term = having([label for one in sums for label in one.parts], parts)
    # A part belongs to the whole that has the same sum and the same rest of the key.
    offsets = figures.groups(name for name in TOTAL_KEY if name != column) * len(sums)
    owner, member = matches(offsets[whole] + sum_of_whole, offsets[part] + sum_of_term[term])
    part, term = part[member], term[member]

    count = np.bincount(owner, minlength=len(whole))
    sum_of_parts, size_of_parts, current = (
        _totals_by(owner, values, len(whole))
        for values in (weights[term] * figures.estimate[part], figures.size[part], figures.is_current[part])
    )
    is_judged = count == lengths[sum_of_whole] if only_if_complete else count > 0
    is_wrong = is_judged & _differs(figures.estimate[whole], sum_of_parts, figures.size[whole] + size_of_parts)
    computed_together = figures.is_current[whole] & (current == count)
    return WrongSums(whole[is_wrong], computed_together[is_wrong], current[is_wrong] > 0)


@np.errstate(all="ignore")
def _differs(found: Floats, expected: Floats, size: Floats) -> Booleans:
    """Whether only one of the two is empty, or they are further apart than rounding explains."""
    return (np.isnan(found) ^ np.isnan(expected)) | (np.abs(found - expected) > TOLERANCE * size)


def _totals_by(groups: Integers, values: Floats | Booleans, count: int) -> Floats:
    return np.bincount(groups, values, count).astype(float)


def _at(figures: CheckedFigures, positions: Integers) -> Booleans:
    """The positions as a mask."""
    chosen = np.zeros(len(figures.rows), bool)
    chosen[positions] = True
    return chosen
