"""Array types, and the numerical helpers that most modules need."""

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]
BLOCK_ROWS = 2048


# An eigenvalue of the correlations below this is rounding error.
NEGLIGIBLE_EIGENVALUE = 1e-10
# A sum counts as zero up to this share of its terms' absolute sum. That covers a register that rounds its values.
# Nothing is lost: n respondents estimate so small a sum with a relative standard error of over 20 / √n.
CANCELLED_SHARE = 0.05


def divide(numerator: ArrayLike, denominator: ArrayLike, otherwise: float = 0.0) -> Floats:
    """The quotient, with `otherwise` where the denominator is zero."""
    top, bottom = np.asarray(numerator), np.asarray(denominator)
    if bottom.all():
        return np.asarray(np.divide(top, bottom, dtype=float))
    quotient = np.full(np.broadcast(top, bottom).shape, otherwise, dtype=float)
    np.divide(top, bottom, out=quotient, where=bottom != 0)
    return quotient


def constant(value: float, shape: tuple[int, ...]) -> Floats:
    """An array that takes no memory, and cannot be written to."""
    return np.broadcast_to(float(value), shape)


def only_where(is_kept: Booleans, values: Floats) -> Floats:
    """The kept values, with NaN in the place of all others."""
    return np.where(is_kept, values, np.nan) if is_kept.any() else constant(np.nan, values.shape)


def row_blocks(rows: int) -> list[slice]:
    """Slices for a sum over units. A large stratum's arrays of units by means would take gigabytes at once."""
    return [slice(start, start + BLOCK_ROWS) for start in range(0, max(rows, 1), BLOCK_ROWS)]


def deviations(covariance: Floats) -> Floats:
    """The standard deviations on a covariance matrix's diagonal, where rounding may have left a negative zero."""
    roots: Floats = np.sqrt(np.abs(covariance.diagonal()))
    return roots


def without_cancelled(covariance: Floats, uncancelled: Floats) -> Floats:
    """A variance that is rounding error beside what it was before becomes zero, and so do its covariances."""
    remains = np.abs(covariance.diagonal()) > 1e-12 * uncancelled
    return covariance * np.outer(remains, remains)


def middle_values(rows: Floats) -> tuple[Floats, Floats]:
    """The two values in the middle of each row, passing over NaN. They are one and the same for an odd count."""
    ordered, count = np.sort(rows, axis=1), (~np.isnan(rows)).sum(axis=1)
    every = np.arange(len(rows))
    return ordered[every, (count - 1) // 2], ordered[every, count // 2]


def from_first_to_last(marks: Booleans) -> Booleans:
    """The cells of each row from its first mark to its last."""
    spanned: Booleans = np.maximum.accumulate(marks, axis=1) & np.maximum.accumulate(marks[:, ::-1], axis=1)[:, ::-1]
    return spanned


def lag_matrix(periods: int) -> Integers:
    """|t − s|, (T, T)."""
    every = np.arange(periods)
    lags: Integers = np.abs(every[:, None] - every)
    return lags


def semidefinite(covariance: Floats) -> Floats:
    """Drop the negative eigenvalues of the correlations, and keep the variances."""
    deviation = deviations(covariance)
    scale = np.outer(deviation, deviation)
    correlation = divide(covariance, scale)
    with suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(correlation + 1e-12 * np.eye(len(scale)))
        return covariance
    eigenvalues, vectors = np.linalg.eigh(correlation)
    clipped = (vectors * np.maximum(eigenvalues, 0)) @ vectors.T
    excess = deviations(clipped)
    return divide(clipped, np.outer(excess, excess)) * scale


def square_root(covariance: Floats, scale: Floats | None = None) -> Floats:
    """Loadings, (T, T), with this covariance. Column t is the source that belongs most to period t.

    Negative eigenvalues are dropped, and so is whatever is rounding error beside the standard deviations in `scale`.
    """
    scale = deviations(covariance) if scale is None else scale
    eigenvalues, vectors = np.linalg.eigh(divide(covariance, np.outer(scale, scale)))
    roots = np.sqrt(np.where(eigenvalues > NEGLIGIBLE_EIGENVALUE, eigenvalues, 0))
    loadings: Floats = scale[:, None] * (vectors * roots) @ vectors.T
    return loadings


def rescaling(actual: Floats, wanted: Floats) -> Floats:
    """The matrix that takes errors with the `actual` covariance to errors with the `wanted` one."""
    scale = deviations(actual)
    inverse = np.linalg.pinv(divide(square_root(actual), scale[:, None]), rcond=1e-6, hermitian=True)
    matrix: Floats = square_root(wanted, scale) @ (inverse * divide(1, scale))
    return matrix


def with_covariance(loadings: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The `loadings`, (T, M), and those on T sources of their own, which together give exactly this covariance."""
    shown = loadings @ loadings.T
    scale = np.maximum(deviations(shown), deviations(covariance))
    own = square_root(covariance - shown, scale)
    together = shown + own @ own.T
    if (np.abs(together - covariance) <= 100 * NEGLIGIBLE_EIGENVALUE * np.outer(scale, scale)).all():
        return loadings, own
    shrinking = rescaling(together, covariance)
    return shrinking @ loadings, shrinking @ own


def sums_to_zero(terms: Floats) -> Booleans:
    """The terms run along the first axis, and one that is unknown is passed over. Zeros alone sum to zero too."""
    total, absolute_total = np.nansum(terms, axis=0), np.nansum(np.abs(terms), axis=0)
    return np.asarray(np.abs(total) <= CANCELLED_SHARE * absolute_total)
