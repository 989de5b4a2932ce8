"""Which benchmarks concern which domain, and which domains they tie together."""

from collections.abc import Iterator

import pandas as pd

from estimation.core.period import Period
from estimation.reconcile.history import OutsideTotal
from tasks.run.inputs import TOTAL

SeriesName = tuple[str, str]  # domain and variable


def listed_benchmarks(rows: pd.DataFrame | None) -> Iterator[tuple[str, OutsideTotal]]:
    """Each with its variable."""
    if rows is not None:
        columns = (rows[name].tolist() for name in ("domain", "variable", "month", "months", "value", "std_error"))
        for owner, variable, month, months, value, std_error in zip(*columns, strict=True):
            yield str(variable), OutsideTotal(((Period(month, months), 1.0),), owner, value, std_error)


def benchmarks_by_series(
    rows: pd.DataFrame | None, domains: list[str], parents: dict[str, list[str]]
) -> dict[SeriesName, tuple[OutsideTotal, ...]]:
    """A lowest-level domain's own and its parents'. One that concerns no domain is listed under its owner."""
    parents = {TOTAL: domains} | parents  # a lone domain has no published TOTAL, but follows its benchmarks
    by_series: dict[SeriesName, set[OutsideTotal]] = {}
    for variable, benchmark in listed_benchmarks(rows):
        for domain in parents.get(benchmark.owner, [benchmark.owner]):
            by_series.setdefault((domain, variable), set()).add(benchmark)
    return {name: tuple(sorted(benchmarks)) for name, benchmarks in sorted(by_series.items())}


def families_of(
    benchmarks: dict[SeriesName, tuple[OutsideTotal, ...]], parents: dict[str, list[str]]
) -> dict[str, str]:
    """For each domain under a benchmarked parent, the highest such parent."""
    benchmarked = {benchmark.owner for some in benchmarks.values() for benchmark in some} & parents.keys()
    smallest_first = sorted(benchmarked, key=lambda parent: (len(parents[parent]), parent))
    return {domain: parent for parent in smallest_first for domain in parents[parent]}
