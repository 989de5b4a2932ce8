"""Which unit is in which category when."""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import Booleans, Floats, Integers, divide


@dataclass(frozen=True)
class Categories:
    count: int  # K
    codes: Integers  # (k, T): from 0; a unit that is not in the population has its nearest

    @classmethod
    def of(cls, codes: Integers, count: int) -> "Categories":
        """`codes` are −1 while a unit is not in the population."""
        periods = np.arange(codes.shape[1])
        last_known = np.maximum.accumulate(np.where(codes >= 0, periods, -1), axis=1)
        nearest = np.where(last_known >= 0, last_known, (codes >= 0).argmax(axis=1)[:, None])
        return cls(count, np.maximum(np.take_along_axis(codes, nearest, axis=1), 0))

    def sums(self, amounts: Floats | Booleans, rows: Integers | None = None) -> Floats:
        """(K, T), of the amounts of the units in `rows`, or else of the first so many."""
        codes = self.codes[: len(amounts)] if rows is None else self.codes[rows]
        periods = codes.shape[1]
        cells = codes.astype(np.int64) * periods + np.arange(periods)
        sums = np.bincount(cells.ravel(), amounts.ravel(), self.count * periods)
        return sums.reshape(self.count, periods).astype(float)

    def largest(self, amounts: Floats, rows: Integers) -> Floats:
        """(K, T)."""
        largest = np.zeros((self.count, self.codes.shape[1]))
        np.maximum.at(largest, (self.codes[rows], np.arange(largest.shape[1])), np.abs(amounts))
        return largest


def shares_of(*sizes: Floats) -> Floats:
    """Each category's share, (K, T), in the first of these `sizes` that is not all zero in the period."""
    shares = np.zeros(sizes[0].shape)
    for size in reversed(sizes):
        shares = np.where(size.any(axis=0), divide(np.abs(size), np.abs(size).sum(axis=0)), shares)
    return shares
