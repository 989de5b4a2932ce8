"""Restriction sets: named rules for what a domain's totals must satisfy, in one variable or across several."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, compress

import numpy as np

from estimation.core.arrays import Floats
from estimation.core.period import Kind, Period, follow_from, is_elementary, weight_matrix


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
    """One equation: `weights` times the sources equals `value`, give or take `std_error`."""

    label: str
    weights: Floats  # (p,)
    value: float = 0.0
    std_error: float = 0.0
    keeps_movement: bool = False  # it sets the level, as a benchmark does


@dataclass(frozen=True)
class RestrictionSet:
    """A named rule that builds the restrictions on one variable of each domain."""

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


@dataclass(frozen=True)
class JointSources:
    """The p totals of several variables in one domain, at their published level."""

    domain: str
    periods_of: Mapping[Hashable, tuple[Period, ...]]  # by variable, in the order in which their totals are stacked
    kinds: Mapping[Hashable, Kind]
    estimates: Floats  # (p,)

    @cached_property
    def periods(self) -> tuple[Period, ...]:
        """The shortest periods for which every variable has a total."""
        distinct = {(own, self.kinds[name]) for name, own in self.periods_of.items()}
        candidates = tuple(sorted({period for own, _ in distinct for period in own}))
        is_common = np.all([follow_from(own, candidates, kind) for own, kind in distinct], axis=0)
        common = tuple(compress(candidates, is_common))
        return tuple(compress(common, is_elementary(common))) if common else ()

    def total(self, variable: Hashable | list[Hashable], period: Period | str) -> Floats | None:
        """The weights, (p,), of a variable's total in a period, or of the sum of a list. None if one is incomplete."""
        wanted = Period.parse(period) if isinstance(period, str) else period
        weights = np.zeros(len(self.estimates))
        for name in variable if isinstance(variable, list) else [variable]:
            (own,) = weight_matrix(self.periods_of[name], (wanted,), self.kinds[name])
            if not own.any():
                return None
            weights[self._firsts[name] : self._firsts[name] + len(own)] = own
        return weights

    @cached_property
    def _firsts(self) -> dict[Hashable, int]:
        return dict(zip(self.periods_of, accumulate(map(len, self.periods_of.values()), initial=0), strict=False))


@dataclass(frozen=True)
class JointRestrictionSet:
    """A rule across variables, for each domain that has them all. Those that are `fixed` do not move."""

    name: str
    build: Callable[[JointSources], Iterable[Restriction]]
    variables: Sequence[Hashable]
    fixed: Sequence[Hashable] = ()

    def __post_init__(self) -> None:
        if isinstance(self.variables, str) or isinstance(self.fixed, str):
            raise ValueError("expected lists of names for variables and fixed, found a single text")
        if not set(self.fixed) < set(self.variables) or len(set(self.variables)) < len(self.variables):
            raise ValueError("expected distinct variables, of which those that are fixed are some but not all")


def adding_up(whole: Hashable, parts: Sequence[Hashable]) -> JointRestrictionSet:
    """The parts add up to the whole, which stays as it is."""

    def build(sources: JointSources) -> Iterator[Restriction]:
        for period in sources.periods:
            of_whole, of_parts = sources.total(whole, period), sources.total(list(parts), period)
            if of_whole is not None and of_parts is not None:
                yield Restriction(str(period), of_parts - of_whole)

    return JointRestrictionSet("adding up", build, [whole, *parts], fixed=[whole])
