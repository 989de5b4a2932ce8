"""Outliers: supplied factors (Qualité and Tillé 5.2), the surprise stratum (their 6.1) and winsorisation."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from estimation.arrays import Floats, Integers, divide
from estimation.flags import Flag, where
from estimation.method import Estimator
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


def treat_outliers(
    panel: Panel, estimator: Estimator, per_stratum: bool, limit: float | None, surprise_stratum: int
) -> tuple[Panel, Integers]:
    """The panel with surprises in a stratum of their own and each value times its outlier weight; and the flags."""
    flags = np.zeros(panel.values.shape[1], np.int64)
    if panel.surprise is not None:
        moves = panel.surprise & panel.responds
        strata = panel.strata.copy()
        strata[: len(moves)][moves] = surprise_stratum
        panel = replace(panel, strata=strata)
        flags |= where(moves.any(axis=0), Flag.SURPRISE_STRATUM)
    if limit is None and panel.outlier_weights is None:
        return panel, flags
    weights = np.ones(panel.values.shape)
    if limit is not None:
        n = len(weights)
        first_fit = calibrate(panel, estimator, per_stratum, surprise_stratum)
        for members in calibration_groups(panel, per_stratum or first_fit.fitted is None, surprise_stratum):
            fitted = np.zeros(weights.shape) if first_fit.fitted is None else first_fit.fitted[:n] * members[:n]
            predictor = np.where(fitted.any(axis=0), fitted, 1)
            design_weights = panel.design_weights * members[:n]
            weights *= winsorise(np.nan_to_num(panel.values), design_weights, limit, first_fit.factors, predictor)
    if panel.outlier_weights is not None:
        weights = np.where(np.isnan(panel.outlier_weights), weights, panel.outlier_weights)
    flags |= where(((weights != 1) & panel.responds).any(axis=0), Flag.OUTLIER_WEIGHTED)
    return replace(panel, values=panel.values * weights), flags
