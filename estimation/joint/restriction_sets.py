"""Restriction sets that span variables. Parts and categories are two of them."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, compress

import numpy as np

from estimation.arrays import Floats
from estimation.domain.restriction_sets import Restriction
from estimation.period import Kind, Period, follow_from, is_elementary, weight_matrix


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
    """It applies in each domain that has all its `variables`. Those that are `fixed` do not move."""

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
