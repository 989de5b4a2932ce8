"""Outliers: supplied factors (Qualité and Tillé 5.2), the surprise stratum (their 6.1) and winsorisation."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from estimation.arrays import Booleans, Floats, Integers, divide
from estimation.flags import Flag, where
from estimation.method import Method
from estimation.survey.calibration import calibrate, calibration_groups
from estimation.survey.cancelling import sums_to_zero
from estimation.survey.panel import Panel


def winsorise(
    values: ArrayLike,
    design_weights: ArrayLike,
    limit: ArrayLike,
    calibration_factors: ArrayLike = 1.0,
    auxiliary: ArrayLike = 1.0,
) -> Floats:
    """One-sided outlier weights for the units of one group, which run along the first axis.

    With w = a·g, a value y above the cut-off k = x·Σay/Σax + L/(w − 1) counts as k + (y − k)/w. A unit with w ≤ 1
    keeps weight 1 and stays out of the sums. `limit` is L. Without an auxiliary x, or if Σax is zero, the prediction
    is the mean.
    """
    y, a, g, x, tuning = np.broadcast_arrays(
        *(np.asarray(array, dtype=float) for array in (values, design_weights, calibration_factors, auxiliary, limit))
    )
    if not np.isfinite([y, a, g, x, tuning]).all() or (tuning < 0).any():
        raise ValueError("expected finite values, weights and auxiliaries, and a limit of at least zero")
    weights = a * g
    represents_others = weights > 1
    counted = a * represents_others
    x = np.where(sums_to_zero(counted * x), 1, x)
    prediction = x * divide((counted * y).sum(axis=0), (counted * x).sum(axis=0))
    cut_off = prediction + divide(tuning, weights - 1)
    is_outlier = represents_others & (y > cut_off) & (y > 0)
    return np.where(is_outlier, divide(cut_off + divide(y - cut_off, weights), y), 1.0)


def separate_surprises(panel: Panel, surprises: Booleans, surprise_stratum: int) -> Panel:
    """The panel with these answers, (n, T), in a stratum of their own, where each stands for itself."""
    if not surprises.any():
        return panel
    strata = panel.strata.copy()
    strata[: len(surprises)][surprises] = surprise_stratum
    return replace(panel, strata=strata)


def weigh_outliers(panel: Panel, method: Method, exempt: Collection[int]) -> tuple[Panel, Integers]:
    """The panel with each value times its outlier weight, and the flags. The `exempt` strata are not winsorised."""
    if method.winsorisation is None and panel.outlier_weights is None:
        return panel, np.zeros(panel.values.shape[1], np.int64)
    weights = np.ones(panel.values.shape)
    if method.winsorisation is not None:
        weights = _winsorising_weights(panel, method, method.winsorisation, exempt)
    if panel.outlier_weights is not None:
        weights = np.where(np.isnan(panel.outlier_weights), weights, panel.outlier_weights)
    flags = where(((weights != 1) & panel.responds).any(axis=0), Flag.OUTLIER_WEIGHTED)
    return replace(panel, values=panel.values * weights), flags


def _winsorising_weights(panel: Panel, method: Method, limit: float, exempt: Collection[int]) -> Floats:
    """Around the fit of each calibration group. Where expansion is used, around the mean of each stratum."""
    n, values, per_stratum = len(panel.values), np.nan_to_num(panel.values), method.calibration == "stratum"
    first_fit = calibrate(panel, method.estimator, per_stratum, exempt)
    weights, is_fitted = np.ones(values.shape), np.zeros(values.shape, bool)
    if first_fit.fitted is not None:
        fitted = first_fit.fitted[:n]
        for members in calibration_groups(panel, per_stratum, exempt):
            in_fitted_group = members[:n] & (fitted * members[:n]).any(axis=0)
            weights *= winsorise(values, panel.design_weights * in_fitted_group, limit, first_fit.factors, fitted)
            is_fitted |= in_fitted_group
    for members in calibration_groups(panel, per_stratum=True, exempt=exempt):
        weights *= winsorise(values, panel.design_weights * (members[:n] & ~is_fitted), limit, first_fit.factors)
    return weights
