"""Cutting a population into domains."""

import pandas as pd

from estimation.core.period import Period
from schemas.config.study import MAX_DOMAINS, Domains
from schemas.errors import RefusalError
from tasks.study.simulation.population import Population


def cut_into_domains(rows: pd.DataFrame, periods: list[Period], domains: Domains) -> tuple[list[Population], list[str]]:
    """Each domain's population, the largest first; and a note if groups were pooled.

    A unit exists in the periods for which it has a value. One that changes domain dies in the one and is born in the
    other, as it does in production.
    """
    months = [period.start for period in periods]
    rows = rows[rows["month"].isin(months) & rows["value"].notna()]
    by_size = rows["group"].astype("str").value_counts().sort_index().sort_values(ascending=False, kind="stable").index
    count = min(len(by_size), domains.count or len(by_size))
    if count > MAX_DOMAINS:
        raise RefusalError(
            f"column {domains.column!r} of the population has {count:,} groups, and a study takes {MAX_DOMAINS} "
            "at most; pool the small ones with [domains] count, or name a coarser column"
        )
    notes = []
    if count < len(by_size):
        notes.append(f"Of {len(by_size)} groups, the {len(by_size) - count + 1} smallest are pooled into one domain.")
    numbers = by_size.get_indexer(pd.Index(rows["group"])).clip(max=count - 1)
    values = (own.pivot(index="unit", columns="month", values="value") for _, own in rows.groupby(numbers))
    return [Population(tuple(periods), own.reindex(columns=months).to_numpy()) for own in values], notes
