"""Restriction sets: named rules that say what the totals of a domain must satisfy."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from estimation.arrays import Floats
from estimation.period import Kind, Period, weight_matrix


@dataclass(frozen=True)
class Benchmark:
    """An outside total. It binds unless it has a standard error."""

    period: Period
    value: float
    std_error: float = 0.0


@dataclass(frozen=True)
class Sources:
    """What is known about one variable in one domain: p totals, from all surveys, and any benchmarks."""

    domain: str
    variable: str
    surveys: tuple[str, ...]  # (p,)
    periods: tuple[Period, ...]  # (p,)
    estimates: Floats  # (p,)
    benchmarks: tuple[Benchmark, ...] = ()
    kind: Kind = "flow"

    def total(self, period: Period | str) -> Floats | None:
        """The weights, (p,), that make up the published total of a period, or None if it is incomplete."""
        wanted = Period.parse(period) if isinstance(period, str) else period
        weights: Floats = weight_matrix(self.periods, (wanted,), self.kind)[0].copy()
        return weights if weights.any() else None


@dataclass(frozen=True)
class Restriction:
    """`weights` times the sources equals `value`, give or take `std_error`."""

    label: str
    weights: Floats  # (p,)
    value: float = 0.0
    std_error: float = 0.0
    keeps_movement: bool = False  # it sets the level, as a benchmark does


@dataclass(frozen=True)
class RestrictionSet:
    name: str
    build: Callable[[Sources], Iterable[Restriction]] = lambda _: ()


def _temporal(sources: Sources) -> Iterator[Restriction]:
    """Knottnerus section 6: each survey's total equals what the shorter periods in it give."""
    differences = np.eye(len(sources.periods)) - weight_matrix(sources.periods, sources.periods, sources.kind)
    for index in np.flatnonzero(differences.any(axis=1)):
        yield Restriction(f"{sources.surveys[index]} {sources.periods[index]}", differences[index])


TEMPORAL = RestrictionSet("temporal", _temporal)
# These add no rows for a domain: links act inside each stratum, parents are sums by construction, and benchmarks
# set a level that outlasts the window.
GROWTH_LINKS = RestrictionSet("growth_links")
HIERARCHY = RestrictionSet("hierarchy")
BENCHMARKS = RestrictionSet("benchmarks")
BUILT_IN_SETS = (GROWTH_LINKS, TEMPORAL, HIERARCHY, BENCHMARKS)
