"""Square roots of covariance matrices."""

import numpy as np

from estimation.arrays import Floats, deviations, divide

# An eigenvalue of the correlations below this is rounding error.
NEGLIGIBLE = 1e-10


def square_root(covariance: Floats, scale: Floats | None = None) -> Floats:
    """Loadings, (T, T), with this covariance. Column t is the source that belongs most to period t.

    Negative eigenvalues are dropped, and so is whatever is rounding error beside the standard deviations in `scale`.
    """
    scale = deviations(covariance) if scale is None else scale
    eigenvalues, vectors = np.linalg.eigh(divide(covariance, np.outer(scale, scale)))
    roots = np.sqrt(np.where(eigenvalues > NEGLIGIBLE, eigenvalues, 0))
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
    if (np.abs(together - covariance) <= 100 * NEGLIGIBLE * np.outer(scale, scale)).all():
        return loadings, own
    shrinking = rescaling(together, covariance)
    return shrinking @ loadings, shrinking @ own
