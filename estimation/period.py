"""Calendar periods: months, quarters, semesters and years."""

import re
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from estimation.arrays import Booleans

Month = int  # a month of the calendar, counted from January of year 0; `months` is always a length
LENGTHS = (1, 3, 6, 12)
_LABEL = re.compile(r"(\d{4})(?:-(0[1-9]|1[0-2])|-Q([1-4])|-S([12]))?")


class Period(NamedTuple):
    """A run of `months` months from month `start`, which is year × 12 + month − 1."""

    start: Month
    months: int

    @classmethod
    def parse(cls, label: str) -> Self:
        """Read `2024-03`, `2024-Q1`, `2024-S1` or `2024`."""
        match = _LABEL.fullmatch(label)
        if not match:
            raise ValueError(f"expected a period such as 2024-03, 2024-Q1, 2024-S1 or 2024, found {label!r}")
        year, month, quarter, semester = match.groups()
        months = 1 if month else 3 if quarter else 6 if semester else 12
        number_in_year = int(month or quarter or semester or 1)
        return cls(int(year) * 12 + (number_in_year - 1) * months, months)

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

    def shifted(self, periods: int) -> Self:
        return type(self)(self.start + periods * self.months, self.months)

    def parts(self) -> list[Self]:
        """The periods of the next shorter kind that make up this one; none for a month."""
        if self.months <= 1:
            return []
        next_shorter = LENGTHS[LENGTHS.index(self.months) - 1]
        return self.between(self.start, self.end, next_shorter)

    def __str__(self) -> str:
        year, month = divmod(self.start, 12)
        suffix = {1: f"-{month + 1:02}", 3: f"-Q{month // 3 + 1}", 6: f"-S{month // 6 + 1}", 12: ""}[self.months]
        return f"{year:04}{suffix}"


@lru_cache(maxsize=256)
def sum_matrix(known: tuple[Period, ...], wanted: tuple[Period, ...]) -> Booleans:
    """Which `known` periods add up to each `wanted` one, (wanted, known). A row is empty where none do.

    A period is the sum of its parts where they are complete, and otherwise its own first entry in `known`.
    """
    position = {period: index for index, period in reversed(list(enumerate(known)))}

    def terms(period: Period) -> list[int]:
        parts = [terms(part) for part in period.parts()]
        if parts and all(parts):
            return [index for part in parts for index in part]
        return [position[period]] if period in position else []

    matrix = np.zeros((len(wanted), len(known)), bool)
    for row, period in zip(matrix, wanted, strict=True):
        row[terms(period)] = True
    matrix.flags.writeable = False
    return matrix


def overlapping(rows: tuple[Period, ...], columns: tuple[Period, ...]) -> Booleans:
    """Which pairs of periods share a month, (rows, columns)."""
    starts, lengths = np.array(rows, int).reshape(-1, 2).T
    other_starts, other_lengths = np.array(columns, int).reshape(-1, 2).T
    starts_before_other_ends = starts[:, None] < other_starts + other_lengths
    ends_after_other_starts = (starts + lengths)[:, None] > other_starts
    shared: Booleans = starts_before_other_ends & ends_after_other_starts
    return shared
