"""The publication calendar: which periods get a total, and which pairs of them a growth rate and a change."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.arrays import Booleans, Floats, Integers
from estimation.period import Kind, Month, Period, overlapping, weight_matrix


@dataclass(frozen=True)
class Calendar:
    """The P periods that can be published, and the K pairs of them that are compared."""

    periods: tuple[Period, ...]
    pairs: Integers  # (2, K): base period and period
    kind: Kind = "flow"

    @classmethod
    def spanning(
        cls, first_month: Month, last_month: Month, lags: Mapping[int, tuple[int, ...]], kind: Kind = "flow"
    ) -> "Calendar":
        """`lags` maps each period length to its lags. The calendar reaches back to the window's earliest base."""
        reach = max(months * lag for months, some in lags.items() for lag in (0, *some))
        earliest = Period.containing(first_month, max(lags)).start - reach
        periods = tuple(period for months in sorted(lags) for period in Period.between(earliest, last_month, months))
        pairs = [
            (index - lag, index)
            for index, period in enumerate(periods)
            for lag in lags[period.months]
            if period.end >= first_month
        ]
        return cls(periods, np.array(pairs, np.int64).reshape(-1, 2).T, kind)

    @cached_property
    def lengths(self) -> Integers:
        return np.array([period.months for period in self.periods], np.int64)

    @cached_property
    def contains(self) -> Booleans:
        """Whether each period holds each other one, or is it, (P, P)."""
        contains: Booleans = overlapping(self.periods, self.periods) & (self.lengths[:, None] >= self.lengths)
        return contains

    def weights_of(self, known: tuple[Period, ...]) -> Floats:
        """How each of the calendar's periods follows from the `known` ones, (P, known)."""
        return weight_matrix(known, self.periods, self.kind)

    def pairs_among(self, known: tuple[Period, ...]) -> Integers:
        """The pairs that lie within the `known` periods, as positions there, (2, L)."""
        position = {period: index for index, period in enumerate(known)}
        positions = np.array([position.get(period, -1) for period in self.periods])
        pairs: Integers = positions[self.pairs]
        return pairs[:, (pairs >= 0).all(axis=0)]

    def shared_with(self, other: "Calendar") -> "Calendar":
        """The periods and the pairs that both have."""
        periods = tuple(period for period in self.periods if period in other.periods)
        own, others = ({*map(tuple, one.pairs_among(periods).T.tolist())} for one in (self, other))
        pairs = sorted(own & others, key=lambda pair: pair[::-1])
        return Calendar(periods, np.array(pairs, np.int64).reshape(-1, 2).T)

    def positions_of(self, part: "Calendar") -> tuple[Integers, Integers]:
        """Where the periods and the pairs of a calendar stand in this one, which has them all."""
        periods = np.array([self.periods.index(period) for period in part.periods], np.int64)
        pairs = np.zeros((len(self.periods), len(self.periods)), np.int64)
        pairs[self.pairs[0], self.pairs[1]] = np.arange(self.pairs.shape[1])
        return periods, pairs[periods[part.pairs[0]], periods[part.pairs[1]]]

    def lay_out(self, final: Mapping[Period, float]) -> tuple[Booleans, Floats]:
        """Which periods are final, and their totals."""
        is_final = np.array([period in final for period in self.periods])
        return is_final, np.array([final.get(period, np.nan) for period in self.periods])
