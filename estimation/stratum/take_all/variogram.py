"""How a unit wanders from its usual level: a variogram, fitted as noise plus drift plus its own seasons."""

import numpy as np

from estimation.arrays import Booleans, Floats, divide, lag_matrix
from estimation.stratum.v0.unit_covariance import LAST_RESORT_RELATIVE_VARIANCE

REWEIGHTINGS = 3
# Without any noise a prediction would follow one neighbour blindly.
LEAST_NOISE_SHARE = 0.02
# Units that have always grown alike do not prove that the absent one did: it is given an error of 0.1%.
LEAST_VARIANCE = 1e-6


def fit_variogram(relative: Floats, counted: Booleans, weights: Floats, seasons: list[int]) -> Floats:
    """Half the variance of z_t − z_s, (T, T), from the `counted` cells of z, (u, T). `seasons` are cycles' lengths."""
    periods = relative.shape[1]
    lags, every_lag = lag_matrix(periods), np.arange(1, periods)
    z = relative * counted
    weighted = weights[:, None] * z
    half_squares = (weighted * z).T @ counted - weighted.T @ z
    pairs = np.bincount(lags.ravel(), ((weights[:, None] * counted).T @ counted).ravel())[1:]
    observed = np.maximum(divide(np.bincount(lags.ravel(), half_squares.ravel())[1:], pairs), LEAST_VARIANCE)
    if not pairs.any():
        return np.where(lags > 0, LAST_RESORT_RELATIVE_VARIANCE, 0)
    noise, drift = np.ones(periods - 1), every_lag / periods
    shapes = np.array([noise, drift, *(every_lag % season > 0 for season in seasons)])
    # Short lags decide most predictions, so they weigh most.
    fitted = _fit_mixture(shapes, observed, pairs / every_lag)
    by_lag = np.concatenate([[0], fitted + LEAST_NOISE_SHARE * fitted[0]])
    by_pair: Floats = by_lag[lags]
    return by_pair


def _fit_mixture(shapes: Floats, observed: Floats, weights: Floats) -> Floats:
    """The sum of the `shapes`, none of them negative, with the least weighted squares of relative errors."""
    from scipy.optimize import nnls  # slow to import, and a complete response never needs it

    fitted: Floats = np.full(len(observed), np.average(observed, weights=weights))
    for _ in range(REWEIGHTINGS):
        scale = np.sqrt(weights / weights.sum()) / fitted
        coefficients, _ = nnls((shapes * scale).T, observed * scale)
        fitted = np.maximum(coefficients @ shapes, LEAST_VARIANCE)
    return fitted
