"""The error of a prediction that no answer can check."""

import numpy as np
from numpy.typing import ArrayLike

from estimation.core.arrays import Floats, lag_matrix

# Of a value that is predicted from a register's size or imputed by the office. Source: docs/special-cases.md.
ASSUMED_RELATIVE_VARIANCE = 0.25**2
# Most of such an error lasts, and fades slowly. The rest is new in each period.
LASTING_SHARE, PERSISTENCE = 0.95, 0.975


def lasting_correlation(lags: ArrayLike) -> Floats:
    correlation: Floats = LASTING_SHARE * PERSISTENCE ** np.asarray(lags, float)
    return correlation


def assumed_covariance(deviations: Floats) -> Floats:
    """The covariance of a sum of independent predictions with these standard deviations, (k, T)."""
    covariance: Floats = deviations.T @ deviations * _correlation(deviations.shape[1])
    return covariance


def assumed_covariances(deviations: Floats) -> Floats:
    """The covariance of each of those predictions by itself, (k, T, T)."""
    covariances: Floats = deviations[:, :, None] * deviations[:, None, :] * _correlation(deviations.shape[1])
    return covariances


def _correlation(periods: int) -> Floats:
    return lasting_correlation(lag_matrix(periods)) + (1 - LASTING_SHARE) * np.eye(periods)
