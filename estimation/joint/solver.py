"""(5.1) for many totals at once: each takes a share of a gap in proportion to its weight.

With weights in the place of V₀, restrictions that share no total are solved apart, so the time grows with the number
of totals and no faster.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from estimation.arrays import Booleans, Floats, divide
from estimation.restriction import whitening

# A gap of this share of its terms is rounding error.
ROUNDING = 1e-12
MAX_ROUNDS = 30


@dataclass(frozen=True)
class Equations:
    """m restrictions on p totals."""

    matrix: sparse.csr_array  # R, (m, p)
    targets: Floats  # c, (m,)

    def only(self, kept: Booleans) -> "Equations":
        return Equations(self.matrix[kept], self.targets[kept])

    def gaps(self, totals: Floats, tolerance: float = ROUNDING) -> Floats:
        """c − Rθ, and zero where that is within the `tolerance`."""
        gaps = self.targets - self.matrix @ totals
        return np.where(np.abs(gaps) > tolerance * self.sizes(totals), gaps, 0)

    def sizes(self, totals: Floats) -> Floats:
        sizes: Floats = abs(self.matrix) @ np.abs(totals) + np.abs(self.targets)
        return sizes


class Gain:
    """K = W R′ (R W R′)⁻¹ for a diagonal W. It passes over restrictions that are redundant, or cannot be met."""

    def __init__(self, matrix: sparse.csr_array, weights: Floats) -> None:
        self._cross = (matrix * weights).T.tocsr()
        self._cross.eliminate_zeros()
        covariance = (matrix @ self._cross).tocsr()
        _, labels = connected_components(covariance, directed=False)
        stands_alone = np.bincount(labels)[labels] == 1
        self._inverse_alone = divide(stands_alone, covariance.diagonal())
        self._together = []
        for label in np.unique(labels[~stands_alone]):
            rows = np.flatnonzero(labels == label)
            _, whitener = whitening(covariance[rows][:, rows].toarray(), np.eye(len(rows)))
            self._together.append((rows, whitener))

    def __matmul__(self, gaps: Floats) -> Floats:
        """`gaps` is (m,), or (m, M) for loadings."""
        multipliers = (gaps.T * self._inverse_alone).T
        for rows, whitener in self._together:
            multipliers[rows] = whitener @ (whitener.T @ gaps[rows])
        moves: Floats = self._cross @ multipliers
        return moves


@dataclass(frozen=True)
class Solution:
    totals: Floats
    gains: list[Gain]  # of the tiers that were used, in their order
    is_unmet: Booleans  # (m,)

    def errors(self, loadings: Floats, matrix: sparse.csr_array) -> Floats:
        """Those of the new totals, from those of the old, (p, M)."""
        for gain in self.gains:
            loadings = loadings - gain @ (matrix @ loadings)
        return loadings


def close_gaps(totals: Floats, equations: Equations, tiers: Sequence[Floats], protected: Booleans) -> Solution:
    """Each tier of weights closes what those before it could not. A `protected` total stops at zero."""
    gains: list[Gain] = []
    rounding = ROUNDING / 100 * (equations.sizes(totals) @ (equations.matrix != 0))
    for weights in tiers:
        if gains and not equations.gaps(totals, 10 * ROUNDING).any():
            break
        if weights.any() and len(equations.targets):
            gains.append(gain := Gain(equations.matrix, weights))
            for _ in range(MAX_ROUNDS):
                totals = _moved(totals, equations, gain, rounding * (weights > 0))
                is_negative = protected & (totals < 0)
                if not is_negative.any():
                    break
                totals, weights = np.where(is_negative, 0, totals), np.where(is_negative, 0, weights)
                gain = Gain(equations.matrix, weights)
    return Solution(totals, gains, equations.gaps(totals, 50 * ROUNDING) != 0)


def _moved(totals: Floats, equations: Equations, gain: Gain, rounding: Floats) -> Floats:
    once = totals + gain @ equations.gaps(totals)
    twice = once + gain @ equations.gaps(once)  # for the last digits
    # What has cancelled is zero, or it could never add up to a whole that is.
    return np.where(np.abs(twice) <= rounding, 0, twice)
