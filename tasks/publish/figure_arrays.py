"""A table of figures as NumPy arrays, in which figures are selected, grouped and looked up by their keys.

Pandas takes about a millisecond for each selection or merge, however small the table, and compares the texts of the
keys anew each time. Here each column of text is coded as integers once.
"""

from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from estimation.core.arrays import Booleans, Floats, Integers
from schemas.keys import ESTIMATED_SERIES, SERIES, SeriesKey

TOTAL_KEY = [*ESTIMATED_SERIES, "period"]  # of a total or a ratio, which has no base period


class FigureArrays:
    """The columns of a table of figures. A label's code is its position in `labels(column)`."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self.rows = rows
        self._coded: dict[str, tuple[Integers, list[str]]] = {}

    def numbers(self, column: str) -> Floats:
        return self.rows[column].to_numpy(float)

    def codes(self, column: str) -> Integers:
        """The code of each figure's label."""
        return self._code(column)[0]

    def labels(self, column: str) -> list[str]:
        """The distinct labels of a column."""
        return self._code(column)[1]

    def codes_of(self, column: str, labels: Iterable[str | None]) -> Integers:
        """The codes that these labels have in a column, or -1 where no figure has the label."""
        known: dict[str | None, int] = {label: code for code, label in enumerate(self.labels(column))}
        return np.array([known.get(label, -1) for label in labels], np.int64)

    def where(self, **wanted: Collection[str]) -> Booleans:
        """Which figures have one of the wanted labels in each of these columns."""
        chosen = np.ones(len(self.rows), bool)
        for column, labels in wanted.items():
            chosen &= np.array([label in labels for label in self.labels(column)], bool)[self.codes(column)]
        return chosen

    def carrying(self, flag: str) -> Booleans:
        """Which figures have this flag."""
        return self.where(flags={flags for flags in self.labels("flags") if flag in flags.split()})

    def series(self, chosen: Booleans) -> list[SeriesKey]:
        """The distinct series of the chosen figures, in the order in which they come."""
        columns = ([self.labels(name)[code] for code in self.codes(name)[chosen].tolist()] for name in SERIES)
        return [SeriesKey(*labels) for labels in dict.fromkeys(zip(*columns, strict=True))]

    def groups(self, columns: Iterable[str]) -> Integers:
        """A number for each figure, counted from zero. Figures share one if they agree in these columns."""
        numbers = np.zeros(len(self.rows), np.int64)
        for column in columns:
            if numbers.max(initial=0) > 2**31:  # the next product could overflow
                numbers = pd.factorize(numbers)[0]
            numbers = numbers * len(self.labels(column)) + self.codes(column)
        return pd.factorize(numbers)[0]

    def find(self, totals: Booleans, column: str, codes: Integers) -> Integers:
        """For each figure, the position of the one among `totals` that has its key, but `codes` in `column`, or -1."""
        # One number is left free between the groups, so that the code -1 matches nothing.
        offsets = self.groups(name for name in TOTAL_KEY if name != column) * (len(self.labels(column)) + 1)
        positions = np.flatnonzero(totals)
        seeking, found = matches(offsets + codes, (offsets + self.codes(column))[positions])
        result = np.full(len(self.rows), -1)
        result[seeking] = positions[found]
        return result

    def find_period_and_base(self, totals: Booleans) -> tuple[Integers, Integers]:
        """For each figure, the positions of its series' `totals` for its period and for its base period, or -1."""
        bases = self.codes_of("period", self.labels("base_period"))[self.codes("base_period")]
        return self.find(totals, "period", self.codes("period")), self.find(totals, "period", bases)

    def _code(self, column: str) -> tuple[Integers, list[str]]:
        if column not in self._coded:
            codes, labels = self.rows[column].array.factorize(use_na_sentinel=False)
            self._coded[column] = np.asarray(codes, np.int64), labels.tolist()
        return self._coded[column]


def matches(left: Integers, right: Integers) -> tuple[Integers, Integers]:
    """An inner join: the positions i and j of every pair with left[i] == right[j], in the order of i."""
    order = np.argsort(right, kind="stable")
    starts, ends = (np.searchsorted(right[order], left, side) for side in ("left", "right"))
    counts = ends - starts
    i = np.repeat(np.arange(len(left)), counts)
    rank_among_matches = np.arange(len(i)) - (np.cumsum(counts) - counts)[i]
    return i, order[starts[i] + rank_among_matches]
