"""What totals cover and rest on. The arithmetic reads these values, and the flags are derived from them last."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from estimation.core.arrays import Booleans, Integers
from estimation.core.flags import OF_ALL_PARTS, OF_LINKS, Flag, only, without


@dataclass(frozen=True)
class Coverage:
    """Which units each of n totals has."""

    is_census: Booleans  # all of them have answered
    has_no_units: Booleans
    lacks_strata: Booleans  # some were not asked, and nothing tells their total
    is_raised: Booleans  # its survey's frame is partial, and a slower survey has made up for the rest

    def lacks_units_of(self, whole: "Coverage") -> Booleans:
        """Which totals lack strata that the `whole` has, or were not raised to a wider frame although it was."""
        return (self.lacks_strata & ~whole.lacks_strata) | (whole.is_raised & ~self.is_raised)


@dataclass(frozen=True)
class Basis(Coverage):
    """The coverage of n totals, with all else that later steps must know of how they came about."""

    is_beyond_window: Booleans  # a final total that the window no longer estimates
    is_refuted: Booleans  # a final total that today's estimate shows to be wrong
    is_benchmarked: Booleans
    sources_disagree: Booleans
    has_negative_values: Booleans
    has_zero_stratum: Booleans  # whose answers are all zero
    shows_no_variation: Booleans  # its sample has no variance to show, although it is no census
    remarks: Integers  # flags that only the reader needs: they are passed on, and nothing depends on them

    @classmethod
    def plain(cls, shape: int | tuple[int, ...], remarks: Integers | int = 0) -> "Basis":
        """The basis of sampled totals of which nothing more is to be said."""
        facts = dict.fromkeys((one.name for one in fields(cls) if one.name != "remarks"), np.zeros(shape, bool))
        return cls(**facts, remarks=np.zeros(shape, np.int64) | remarks)

    def flags(self) -> Integers:
        facts = {
            Flag.CENSUS: self.is_census,
            Flag.NO_POPULATION: self.has_no_units,
            Flag.NOT_ASKED: self.lacks_strata,
            Flag.PARTIAL_FRAME: self.is_raised,
            Flag.OUTSIDE_WINDOW: self.is_beyond_window,
            Flag.REFUTED_FINAL: self.is_refuted,
            Flag.BENCHMARKED: self.is_benchmarked,
            Flag.SOURCES_DISAGREE: self.sources_disagree,
            Flag.NEGATIVE_VALUES: self.has_negative_values,
            Flag.ZERO_STRATUM: self.has_zero_stratum,
        }
        flags = self.remarks.copy()
        for flag, holds in facts.items():
            flags[holds] |= int(flag)
        return flags

    def each(self, operation: Callable[..., Any], *others: "Basis") -> "Basis":
        """The basis that an operation gives field by field, on this one's array and those of the `others`."""
        return Basis(*map(operation, vars(self).values(), *(vars(other).values() for other in others)))

    def __getitem__(self, kept: Integers | Booleans | slice | int) -> "Basis":
        return self.each(lambda own: own[kept])

    def __or__(self, other: "Basis") -> "Basis":
        return self.each(np.bitwise_or, other)

    @staticmethod
    def concatenate(parts: Sequence["Basis"]) -> "Basis":
        return parts[0].each(lambda *arrays: np.concatenate(arrays), *parts[1:])

    def replaced(self, condition: Booleans, other: "Basis") -> "Basis":
        """The `other` basis where the condition holds, and this one elsewhere."""
        return self.each(lambda own, others: np.where(condition, others, own), other)

    def noting(self, flags: Integers | int) -> "Basis":
        return replace(self, remarks=self.remarks | flags)

    def lacking_strata(self, condition: Booleans | bool) -> "Basis":
        """A total that lacks a stratum is no census, and its domain has units."""
        is_whole = np.logical_not(condition)
        return replace(
            self,
            lacks_strata=self.lacks_strata | condition,
            is_census=self.is_census & is_whole,
            has_no_units=self.has_no_units & is_whole,
        )

    def of_sums(self, included: Booleans) -> "Basis":
        """The basis of m sums of these n totals. `included`, (m, n), marks the parts of each."""
        return self.each(lambda own: np.broadcast_to(own, included.shape).T)._of_whole(included.T)

    @staticmethod
    def of_all(parts: Sequence["Basis"]) -> "Basis":
        """The basis of figures that rest on the corresponding totals of all these parts."""
        return parts[0].each(lambda *arrays: np.array(arrays), *parts[1:])._of_whole(True)

    def _of_whole(self, included: Booleans | bool) -> "Basis":
        """Most facts hold of a whole if they do of some part, and a few only if of all. Parts run along axis 0."""
        some = self.each(lambda own: np.bitwise_or.reduce(own, axis=0, where=included))
        in_every_part = np.bitwise_and.reduce(self.remarks, axis=0, where=included)
        return replace(
            some,
            is_census=some.is_census & self.is_census.all(axis=0, where=included),
            has_no_units=some.has_no_units & self.has_no_units.all(axis=0, where=included),
            remarks=without(some.remarks, OF_ALL_PARTS) | only(some.remarks & in_every_part, OF_ALL_PARTS),
        )

    def of_comparisons(self, base: Integers, current: Integers) -> "Basis":
        """The basis of growth rates or changes. What a base has on its own links to the past does not count."""
        both = Basis.of_all([self[current], self[base]])
        return replace(both, remarks=without(both.remarks, OF_LINKS) | only(self.remarks[current], OF_LINKS))

    def warnings(self) -> "Basis":
        """What these totals pass on to others that are aligned with them."""
        nowhere = np.zeros_like(self.is_census)
        return replace(self, is_census=nowhere, has_no_units=nowhere, remarks=without(self.remarks, OF_LINKS))
