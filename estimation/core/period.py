"""Periods, how the value of a longer one follows from its parts, and the calendar of those that are published."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple, Self

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers

Month = int  # a month of the calendar, counted from January of year 0; `months` is always a length
LENGTHS = (1, 3, 6, 12)
# A longer period is the sum of its parts, their average, or the last of them.
Kind = Literal["flow", "average", "end_of_period"]
_LABEL = re.compile(r"(\d{4})(?:-(0[1-9]|1[0-2])|-Q([1-4])|-S([12]))?")


class Period(NamedTuple):
    """A run of `months` months from month `start`, which is year × 12 + month − 1."""

    start: Month
    months: int

    @classmethod
    def parse(cls, label: str) -> Self:
        """Read `2024-03`, `2024-Q1`, `2024-S1` or `2024`, or a range such as `2022-04:2023-03`."""
        if label.count(":") == 1:
            first, last = (cls.parse(end) for end in label.split(":"))
            if last.end < first.start:
                raise ValueError(f"expected the earlier end of a range first, found {label!r}")
            return cls.spanning(first.start, last.end)
        match = _LABEL.fullmatch(label)
        if not match:
            raise ValueError(f"expected a period such as 2024-03, 2024-Q1, 2024-S1 or 2024, found {label!r}")
        year, month, quarter, semester = match.groups()
        months = 1 if month else 3 if quarter else 6 if semester else 12
        number_in_year = int(month or quarter or semester or 1)
        return cls(int(year) * 12 + (number_in_year - 1) * months, months)

    @classmethod
    def spanning(cls, first_month: Month, last_month: Month) -> Self:
        return cls(first_month, last_month - first_month + 1)

    @classmethod
    def containing(cls, month: Month, months: int) -> Self:
        return cls(month - month % months, months)

    @classmethod
    def between(cls, first_month: Month, last_month: Month, months: int) -> list[Self]:
        """All periods of this length that lie wholly within the two months, both included."""
        starts = range(first_month + -first_month % months, last_month - months + 2, months)
        return [cls(start, months) for start in starts]

    @property
    def end(self) -> Month:
        """The last month."""
        return self.start + self.months - 1

    @property
    def middle(self) -> float:
        return self.start + self.months / 2

    @property
    def is_on_calendar(self) -> bool:
        """Whether it is a month, quarter, semester or year, and no other range of months."""
        return self.months in LENGTHS and self.start % self.months == 0

    def overlaps(self, other: "Period") -> bool:
        return self.start <= other.end and other.start <= self.end

    def shifted(self, periods: int) -> Self:
        return type(self)(self.start + periods * self.months, self.months)

    def parts(self) -> list[Self]:
        """The longest calendar periods, shorter than this one, that make it up; none for a month."""
        parts: list[Self] = []
        start = self.start
        while self.months > 1 and start <= self.end:
            room = min(self.end - start + 1, self.months - 1)
            months = max(length for length in LENGTHS if length <= room and start % length == 0)
            parts.append(type(self)(start, months))
            start += months
        return parts

    def __str__(self) -> str:
        if not self.is_on_calendar:
            return f"{Period(self.start, 1)}:{Period(self.end, 1)}"
        year, month = divmod(self.start, 12)
        suffix = {1: f"-{month + 1:02}", 3: f"-Q{month // 3 + 1}", 6: f"-S{month // 6 + 1}", 12: ""}[self.months]
        return f"{year:04}{suffix}"


@lru_cache(maxsize=256)
def weight_matrix(known: tuple[Period, ...], wanted: tuple[Period, ...], kind: Kind = "flow") -> Floats:
    """The weights of the `known` periods in each `wanted` one, (wanted, known). A row is zero where some are lacking.

    A period follows from its parts where they are complete, and is otherwise its own first entry in `known`.
    """
    position = {period: index for index, period in reversed(list(enumerate(known)))}

    def terms(period: Period) -> list[int]:
        needed = period.parts()[-1:] if kind == "end_of_period" else period.parts()
        parts = [terms(part) for part in needed]
        if parts and all(parts):
            return [index for part in parts for index in part]
        return [position[period]] if period in position else []

    lengths = np.array([period.months for period in known])
    matrix = np.zeros((len(wanted), len(known)))
    for row, period in zip(matrix, wanted, strict=True):
        used = terms(period)
        row[used] = lengths[used] / period.months if kind == "average" else 1
    matrix.flags.writeable = False
    return matrix


def follow_from(known: tuple[Period, ...], wanted: tuple[Period, ...], kind: Kind = "flow") -> Booleans:
    """Which `wanted` periods have a value, once the `known` ones have."""
    return np.asarray(weight_matrix(known, wanted, kind).any(axis=1))


def is_elementary(periods: tuple[Period, ...], kind: Kind = "flow") -> Booleans:
    """Which periods follow from no others in the list."""
    return np.asarray(weight_matrix(periods, periods, kind).diagonal() != 0)


def middles_of(periods: tuple[Period, ...]) -> Floats:
    return np.array([period.middle for period in periods], float)


def overlapping(rows: tuple[Period, ...], columns: tuple[Period, ...]) -> Booleans:
    """Which pairs of periods share a month, (rows, columns)."""
    starts, lengths = np.array(rows, int).reshape(-1, 2).T
    other_starts, other_lengths = np.array(columns, int).reshape(-1, 2).T
    starts_before_other_ends = starts[:, None] < other_starts + other_lengths
    ends_after_other_starts = (starts + lengths)[:, None] > other_starts
    shared: Booleans = starts_before_other_ends & ends_after_other_starts
    return shared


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
        """A window's calendar, back to its earliest base. `lags` maps each period length to its lags."""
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

    def positions_of(self, part: "Calendar") -> Integers:
        """Where the periods of a calendar stand in this one, which has them all."""
        return np.array([self.periods.index(period) for period in part.periods], np.int64)

    def marks(self, periods: Iterable[Period]) -> Booleans:
        """Which of the calendar's periods are among these."""
        given = set(periods)
        return np.array([period in given for period in self.periods], bool)

    def lay_out(self, final: Mapping[Period, float]) -> tuple[Booleans, Floats]:
        """Which periods are final, and their totals."""
        return self.marks(final), np.array([final.get(period, np.nan) for period in self.periods])
