"""Outliers: supplied factors (Qualité and Tillé 5.2), the surprise stratum (their 6.1) and winsorisation."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from estimation.arrays import Booleans, Floats, Integers, divide
from estimation.flags import Flag, where
from estimation.method import Method
from estimation.survey.calibration import calibrate, calibration_groups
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
    keeps weight 1 and stays out of the sums. `limit` is L. Without an auxiliary x, the prediction is the mean.
    """
    y, a, g, x, tuning = np.broadcast_arrays(
        *(np.asarray(array, dtype=float) for array in (values, design_weights, calibration_factors, auxiliary, limit))
    )
    if not np.isfinite([y, a, g, x, tuning]).all() or (tuning < 0).any():
        raise ValueError("expected finite values, weights and auxiliaries, and a limit of at least zero")
    weights = a * g
    represents_others = weights > 1
    counted = a * represents_others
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
    weights, per_stratum = np.ones(panel.values.shape), method.calibration == "stratum"
    if method.winsorisation is not None:
        n, values = len(weights), np.nan_to_num(panel.values)
        first_fit = calibrate(panel, method.estimator, per_stratum, exempt)
        for members in calibration_groups(panel, per_stratum or first_fit.fitted is None, exempt):
            fitted = np.zeros(weights.shape) if first_fit.fitted is None else first_fit.fitted[:n] * members[:n]
            predictor = np.where(fitted.any(axis=0), fitted, 1)
            design_weights = panel.design_weights * members[:n]
            weights *= winsorise(values, design_weights, method.winsorisation, first_fit.factors, predictor)
    if panel.outlier_weights is not None:
        weights = np.where(np.isnan(panel.outlier_weights), weights, panel.outlier_weights)
    flags = where(((weights != 1) & panel.responds).any(axis=0), Flag.OUTLIER_WEIGHTED)
    return replace(panel, values=panel.values * weights), flags
