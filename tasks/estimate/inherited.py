"""Which benchmarks a series of version 0.1.0 follows. It kept no record, so its figures and snapshots must tell."""

import math
from collections.abc import Callable, Collection
from functools import cache

import pandas as pd
import sqlalchemy as sa

from estimation.core.denton import MET
from estimation.core.flags import Flag, names
from estimation.reconcile.history import InForce, LevelHistory, OutsideTotal
from sql.store.figures import figures_at
from sql.store.snapshots import load_input
from tasks.estimate.benchmarks import SeriesName, listed_benchmarks
from tasks.estimate.levels import Histories
from tasks.estimate.plan import EstimationPlan
from tasks.periods import first_months_of


def inherited_histories(
    connection: sa.Connection, base: int, plan: EstimationPlan, recorded: Collection[SeriesName]
) -> Histories:
    """For each series without a record whose benchmarks the base vintage had read already."""

    @cache
    def read_by(vintage: int) -> set[tuple[str, OutsideTotal]]:
        return set(listed_benchmarks(load_input(connection, vintage, "benchmarks")))

    older = {
        (domain, variable): own
        for (domain, variable), benchmarks in plan.benchmarks.items()
        if (domain, variable) not in recorded
        and (own := [one for one in benchmarks if one.owner == domain and (variable, one) in read_by(base)])
    }
    if not older:
        return {}
    domains = {domain for domain, _ in older}
    totals = figures_at(connection, base, estimator=["aligned"], measure=["total"], domain=domains)
    totals = totals.dropna(subset="estimate").assign(first_month=lambda rows: first_months_of(rows["period"]))

    histories = {}
    for (domain, variable), rows in totals.groupby(["domain", "variable"]):
        name = (str(domain), str(variable))

        def was_read(benchmark: OutsideTotal, vintage: int, variable: str = name[1]) -> bool:
            return (variable, benchmark) in read_by(vintage)

        if name in older:
            histories[name] = _history(older[name], rows, was_read)
    return histories


def _history(
    benchmarks: list[OutsideTotal],
    totals: pd.DataFrame,
    was_read: Callable[[OutsideTotal, int], bool],
) -> LevelHistory:
    """A binding benchmark is in force if it is met. Another is, if the runs behind all its totals had read it."""
    in_force = []
    for benchmark in benchmarks:
        span = benchmark.span
        within = totals[(totals["first_month"] >= span.start) & (totals["month"] <= span.end)]
        whole = within.loc[within["period"] == str(span), "estimate"]
        if whole.empty or not within["flags"].str.contains(names(Flag.BENCHMARKED)).any():
            continue
        is_met = math.isclose(whole.iloc[0], benchmark.value, rel_tol=MET)
        if was_read(benchmark, int(within["vintage"].min())) if benchmark.std_error else is_met:
            in_force.append(InForce(benchmark, since=0, target=float(whole.iloc[0]), ratio=1))
    before_the_series = (one for one in benchmarks if one.span.end < totals["first_month"].min())
    return LevelHistory(in_force=tuple(in_force), unused=tuple(before_the_series))
