"""Each series' level history: to and from the store, and made up for the series that release 0.1.0 left without."""

import math
from collections.abc import Callable, Collection, Mapping
from functools import cache

import pandas as pd
import sqlalchemy as sa
from pydantic import JsonValue, TypeAdapter, ValidationError

from estimation.core.denton import MET
from estimation.core.flags import Flag, names
from estimation.reconcile.history import InForce, LevelHistory, OutsideTotal
from schemas.errors import RESTORE, RefusalError
from schemas.keys import SeriesKey
from sql.store import tables
from sql.store.figures import figures_at, levels_at
from sql.store.snapshots import load_input
from tasks.estimate.plan import EstimationPlan, listed_benchmarks
from tasks.periods import first_months_of

Histories = dict[SeriesKey, LevelHistory]
_AS_JSON = TypeAdapter(LevelHistory)


def was_published_as(rows: pd.DataFrame, flag: Flag) -> "pd.Series[bool]":
    """Which stored figures have the flag. The store keeps their basis in no other form, so it is read here."""
    return rows["flags"].isin([text for text in rows["flags"].unique() if names(flag) in text.split()])


def histories_at(connection: sa.Connection, vintage: int) -> Histories:
    histories = {}
    for key, content in levels_at(connection, vintage).items():
        try:
            histories[key] = _AS_JSON.validate_python(content)
        except ValidationError as error:
            raise RefusalError(
                f"the row of domain {key.domain}, variable {key.variable} in {tables.levels.name} cannot be read; "
                f"{RESTORE}",
                str(error),
            ) from None
    return histories


def current_histories(plan: EstimationPlan, stored: Histories, computed: Histories) -> Histories:
    """The histories of the series that a run publishes, whether it computed or reused them."""
    domains, every = set(plan.domains), stored | computed
    return {name: every[name] for name in sorted(every) if name.domain in domains and name.variable in plan.calendars}


def changed_histories(computed: Histories, stored: Mapping[SeriesKey, LevelHistory]) -> dict[SeriesKey, JsonValue]:
    return {
        name: _AS_JSON.dump_python(history, mode="json", exclude_defaults=True)
        for name, history in computed.items()
        if history != stored.get(name, LevelHistory())
    }


def inherited_histories(
    connection: sa.Connection, base: int, plan: EstimationPlan, recorded: Collection[SeriesKey]
) -> Histories:
    """Which benchmarks a series of release 0.1.0 follows. It kept no record, so its figures and snapshots must tell.

    Only a series without a history gets one, and only if the base vintage had read its benchmarks already.
    """

    @cache
    def read_by(vintage: int) -> set[tuple[str, OutsideTotal]]:
        return set(listed_benchmarks(load_input(connection, vintage, "benchmarks")))

    older = {
        key: own
        for key, benchmarks in plan.benchmarks.items()
        if key not in recorded
        and (own := [one for one in benchmarks if one.owner == key.domain and (key.variable, one) in read_by(base)])
    }
    if not older:
        return {}
    domains = {key.domain for key in older}
    totals = figures_at(connection, base, estimator=["aligned"], measure=["total"], domain=domains)
    totals = totals.dropna(subset="estimate").assign(first_month=lambda rows: first_months_of(rows["period"]))

    histories = {}
    for (domain, variable), rows in totals.groupby(["domain", "variable"]):
        name = SeriesKey(str(domain), str(variable))

        def was_read(benchmark: OutsideTotal, vintage: int, variable: str = name.variable) -> bool:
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
        if whole.empty or not was_published_as(within, Flag.BENCHMARKED).any():
            continue
        is_met = math.isclose(whole.iloc[0], benchmark.value, rel_tol=MET)
        if was_read(benchmark, int(within["vintage"].min())) if benchmark.std_error else is_met:
            in_force.append(InForce(benchmark, since=0, target=float(whole.iloc[0]), ratio=1))
    before_the_series = (one for one in benchmarks if one.span.end < totals["first_month"].min())
    return LevelHistory(in_force=tuple(in_force), unused=tuple(before_the_series))
