"""What was published before a run, in the form that each domain's estimation needs."""

from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import compress

import pandas as pd
import sqlalchemy as sa

from estimation.core.flags import Flag, names
from estimation.core.period import Month, Period
from estimation.reconcile.history import LevelHistory, SeriesPast
from schemas.keys import KEY
from sql.store.figures import ALONE, COLUMNS, LEVELS, figures_to_build_on, newest_figures, without_categories
from tasks.estimate.benchmarks import SeriesName
from tasks.estimate.inherited import inherited_histories
from tasks.estimate.kinds import require_same_kinds, require_same_ratios
from tasks.estimate.levels import Histories, histories_at
from tasks.estimate.plan import EstimationPlan
from tasks.estimate.results import FinalFigures, FinalTotals, SeriesKey
from tasks.run.inputs import TOTAL

EarlierTotals = dict[SeriesName, tuple[dict[Period, float], frozenset[Period]]]


@dataclass(frozen=True)
class Past:
    """What earlier runs have published. `Past()` is that of a first run."""

    has_a_vintage: bool = False
    figures: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=COLUMNS))  # each one's newest version
    histories: Histories = field(default_factory=dict)
    inherited: Histories = field(default_factory=dict)  # of the series that release 0.1.0 left without a history

    def to_build_on(self, plan: EstimationPlan) -> pd.DataFrame:
        """The open figures, and the final totals and ratios that an open figure can rest on."""
        rows = self.figures
        is_needed = (rows["month"] > plan.window.unrevised_through) | rows["measure"].isin(LEVELS)
        return rows[is_needed & (rows["month"] >= first_month_to_build_on(plan))]

    def after(self, changes: pd.DataFrame, histories: Histories) -> "Past":
        """The past once a vintage with these changed figures and these histories has been released."""
        figures = pd.concat([self.figures, changes[COLUMNS]]) if len(self.figures) else changes[COLUMNS]
        return Past(True, newest_figures(figures), self.histories | histories)


def read_past(
    connection: sa.Connection, base: int, plan: EstimationPlan, domains: Collection[str] | None = None
) -> Past:
    """As much of the vintage `base` as the plan builds on, with the figures of these domains or of all."""
    if not base:
        return Past()
    require_same_kinds(connection, base, plan)
    require_same_ratios(connection, base, plan)
    first_month, histories = first_month_to_build_on(plan), histories_at(connection, base)
    figures = figures_to_build_on(connection, base, first_month, plan.window.unrevised_through, domains)
    return Past(True, figures, histories, inherited_histories(connection, base, plan, histories))


def first_month_to_build_on(plan: EstimationPlan) -> Month:
    """The first month of the earliest base of a growth rate, or of a benchmark that has open months."""
    spans = {benchmark.span for benchmarks in plan.benchmarks.values() for benchmark in benchmarks}
    of_benchmarks = [span.start for span in spans if span.end > plan.window.unrevised_through]
    return min([*of_benchmarks, *(calendar.periods[0].start for calendar in plan.calendars.values())])


def final_figures_of(
    domain: str,
    variables: list[str],
    final: dict[str, FinalTotals],
    alone: dict[str, FinalTotals],
    not_asked: dict[str, FinalTotals],
    histories: Histories,
    earlier: EarlierTotals,
) -> FinalFigures:
    """All but `final` come from `as_aligned_alone`."""
    own, overall, lacking = final.get(domain, {}), final.get(TOTAL, {}), not_asked.get(domain, {})

    def past_of(variable: str) -> SeriesPast:
        key, history = SeriesKey(variable, "aligned", ""), histories.get((domain, variable), LevelHistory())
        totals, benchmarked = earlier.get((domain, variable), ({}, frozenset()))
        return SeriesPast(
            alone.get(domain, {}).get(key, {}),
            overall.get(key, {}),
            history,
            totals,
            benchmarked,
            frozenset(lacking.get(key, {})),
        )

    return FinalFigures(own, overall, {variable: past_of(variable) for variable in variables}, lacking)


def as_aligned_alone(totals: pd.DataFrame, moved: set[str]) -> pd.DataFrame:
    """The totals of whole domains. A `moved` variable has those that it had before it was made to add up, if any."""
    totals = without_categories(totals)
    is_alone = totals["estimator"] == ALONE
    if not is_alone.any():
        return totals
    is_in_force = totals["variable"].isin(moved) & (totals["flags"] != names(Flag.WITHDRAWN))
    both = pd.concat([totals[~is_alone], totals[is_alone & is_in_force].assign(estimator="aligned")])
    return both.drop_duplicates(KEY, keep="last")


def totals_without_a_stratum(totals: pd.DataFrame) -> dict[str, FinalTotals]:
    return totals_by_domain(totals[totals["flags"].astype("str").str.contains(names(Flag.NOT_ASKED))])


def earlier_totals(totals: pd.DataFrame, of_every_series: bool) -> EarlierTotals:
    """An aligned series' totals, and the periods of the benchmarked ones. Unless asked, only if it has such a one."""
    aligned = totals[(totals["estimator"] == "aligned") & totals["estimate"].notna()]
    aligned = aligned.assign(is_benchmarked=aligned["flags"].astype("str").str.contains(names(Flag.BENCHMARKED)))
    periods = {label: Period.parse(label) for label in aligned["period"].unique()}
    if not of_every_series:
        aligned = aligned[aligned.groupby(["domain", "variable"])["is_benchmarked"].transform("any")]
    found: EarlierTotals = {}
    for (domain, variable), rows in aligned.groupby(["domain", "variable"]):
        own = [periods[label] for label in rows["period"]]
        flagged = frozenset(compress(own, rows["is_benchmarked"]))
        found[str(domain), str(variable)] = (dict(zip(own, rows["estimate"].tolist(), strict=True)), flagged)
    return found


def totals_by_domain(rows: pd.DataFrame) -> dict[str, FinalTotals]:
    periods = {label: Period.parse(label) for label in rows["period"].unique()}
    final: dict[str, FinalTotals] = {}
    columns = (rows[name].tolist() for name in ("domain", "period", "estimate", *SeriesKey._fields))
    for domain, label, total, *key in zip(*columns, strict=True):
        final.setdefault(domain, {}).setdefault(SeriesKey(*key), {})[periods[label]] = total
    return {
        domain: {key: dict(sorted(totals.items())) for key, totals in by_key.items()}
        for domain, by_key in final.items()
    }
