"""(5.1) for many totals at once: each takes a share of a gap in proportion to its weight.

With weights in the place of V₀, restrictions that share no total are solved apart, so the time grows with the number
of totals and no faster.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from estimation.core.arrays import Booleans, Floats, divide
from estimation.core.restriction import REDUNDANT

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
    """K = W R′ (R W R′)⁻¹ for a diagonal W. It passes over restrictions that are redundant, or cannot be met.

    Restrictions that share no total with each other, such as those of a thousand regions, are solved one by one.
    What they leave of the others is a small system.
    """

    def __init__(self, matrix: sparse.csr_array, weights: Floats) -> None:
        self._cross = (matrix * weights).T.tocsr()
        self._cross.eliminate_zeros()
        covariance = (matrix @ self._cross).tocsr()  # R W R′
        self._is_apart = _share_no_total(covariance)
        self._inverse_apart = divide(self._is_apart, covariance.diagonal())
        self._coupling = covariance[~self._is_apart] * self._inverse_apart
        remaining = (covariance[~self._is_apart] - self._coupling @ covariance).tocsr()[:, ~self._is_apart]
        self._inverse_remaining = _generalised_inverse(remaining, covariance.diagonal()[~self._is_apart])

    def __matmul__(self, gaps: Floats) -> Floats:
        """The moves that close the `gaps`, which are (m,), or (m, M) for loadings."""
        of_remaining = self._inverse_remaining @ (gaps[~self._is_apart] - self._coupling @ gaps)
        multipliers = (gaps.T * self._inverse_apart).T - self._coupling.T @ of_remaining
        multipliers[~self._is_apart] = of_remaining
        moves: Floats = self._cross @ multipliers
        return moves


def _share_no_total(covariance: sparse.csr_array) -> Booleans:
    """The restrictions that touch fewer others than any that they touch."""
    rows, columns = covariance.nonzero()
    count = covariance.shape[0]
    ranks = np.bincount(rows, minlength=count) * count + np.arange(count)
    return np.asarray(np.bincount(rows, ranks[columns] < ranks[rows], count) == 0)


def _generalised_inverse(covariance: sparse.csr_array, uncancelled: Floats) -> sparse.csr_array:
    """Invert block by block. A direction is redundant if it is weak beside the `uncancelled` variances."""
    if not len(uncancelled):
        return covariance
    _, labels = connected_components(covariance, directed=False)
    order = np.argsort(labels, kind="stable")
    dense, scale, blocks = covariance.toarray(), 1 / np.sqrt(uncancelled), []
    for rows in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        eigenvalues, vectors = np.linalg.eigh(dense[np.ix_(rows, rows)] * np.outer(scale[rows], scale[rows]))
        vectors *= scale[rows, None]
        blocks.append((vectors * divide(eigenvalues > REDUNDANT, eigenvalues)) @ vectors.T)
    back = np.argsort(order)
    inverse: sparse.csr_array = sparse.csr_array(sparse.block_diag(blocks))[back][:, back]
    return inverse


@dataclass(frozen=True)
class Solution:
    """The totals once their gaps are closed, with the gains that closed them."""

    totals: Floats
    gains: list[Gain]  # of the tiers that were used, in their order
    is_unmet: Booleans  # (m,)

    def errors(self, loadings: Floats, matrix: sparse.csr_array) -> Floats:
        """The loadings of the new totals, from those of the old, (p, M)."""
        for gain in self.gains:
            loadings = loadings - gain @ (matrix @ loadings)
        return loadings


def close_gaps(totals: Floats, equations: Equations, tiers: Sequence[Floats], protected: Booleans) -> Solution:
    """Each tier of weights closes what those before it could not. A `protected` total stops at zero."""
    gains: list[Gain] = []
    rounding = ROUNDING / 100 * (equations.sizes(totals) @ abs(equations.matrix).sign())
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
