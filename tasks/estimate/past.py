"""What was published before a run, in the form that each domain's estimation needs."""

from itertools import compress

import pandas as pd

from estimation.flags import Flag, names
from estimation.level.history import LevelHistory, SeriesPast
from estimation.period import Period
from schemas.keys import KEY
from sql.figures import ALONE, without_categories
from tasks.estimate.benchmarks import SeriesName
from tasks.estimate.levels import Histories
from tasks.estimate.results import FinalFigures, FinalTotals, SeriesKey
from tasks.run.inputs import TOTAL

EarlierTotals = dict[SeriesName, tuple[dict[Period, float], frozenset[Period]]]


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
