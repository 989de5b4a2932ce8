"""Outliers: supplied factors (Qualité and Tillé 5.2), the surprise stratum (their 6.1) and winsorisation.

A value hundreds of times above or below its unit's usual level, as when the unit of money is mistaken, is suspect. It
counts in its own period, and screening keeps it from informing any other.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from estimation.core.arrays import Booleans, Floats, Integers, constant, divide, middle_values, only_where, sums_to_zero
from estimation.core.flags import Flag, where
from estimation.design.panel import Panel
from estimation.survey.calibration import calibrate, calibration_groups
from estimation.survey.method import Method

# Well under a thousand, because the true value may itself be a third, or three times, the usual one.
THOUSANDFOLD = 300
# The same beside its group's median, of which a unit's true level may be a tenth.
STANDS_OUT = 100
MIN_UNITS_TO_COMPARE = 3
# With no more answers than this, even a unit that may be a giant has not proved its size.
FEW_ANSWERS = 2
# If more than this share of a group, and more than two units, stand out, it is the others that are dormant.
RARE = 0.1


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
    """The panel with each value times its outlier weight, and the remarks. The `exempt` strata are not winsorised."""
    if method.winsorisation is None and panel.outlier_weights is None:
        return panel, np.zeros(panel.values.shape[1], np.int64)
    weights = np.ones(panel.values.shape)
    if method.winsorisation is not None:
        weights = _winsorising_weights(panel, method, method.winsorisation, exempt)
    if panel.outlier_weights is not None:
        weights = np.where(np.isnan(panel.outlier_weights), weights, panel.outlier_weights)
    remarks = where(((weights != 1) & panel.responds).any(axis=0), Flag.OUTLIER_WEIGHTED)
    return replace(panel, values=panel.values * weights), remarks


def _winsorising_weights(panel: Panel, method: Method, limit: float, exempt: Collection[int]) -> Floats:
    """The weights that winsorise around each calibration group's fit, or under expansion each stratum's mean."""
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


@dataclass(frozen=True)
class Screening:
    """Which answers may inform other periods, and with what value. All arrays are (n, T)."""

    in_take_all: Booleans
    is_surprise: Booleans
    is_suspect: Booleans
    stand_ins: Floats  # for the suspect values, and NaN elsewhere
    evidence: Floats  # what each answer tells of its unit's size, and NaN for a suspect one


def screen(panel: Panel, take_all: list[int]) -> Screening:
    units, periods = panel.values.shape
    in_take_all = np.isin(panel.strata[:units], take_all)
    is_surprise = panel.responds & (False if panel.surprise is None else panel.surprise)
    weights = constant(1, (units, periods))
    if panel.outlier_weights is not None:
        weights = np.nan_to_num(panel.outlier_weights, nan=1)

    last_answers = (panel.responds * np.arange(periods)).argmax(axis=1)
    last_strata = panel.strata[np.arange(units), last_answers]
    usual = stand_ins(panel.values * weights, groups=last_strata, may_be_giant=np.asarray(in_take_all.any(axis=1)))
    # A value that the office has marked or weighted down has been looked at.
    is_suspect = ~np.isnan(usual) & ~is_surprise & (weights == 1)

    # In a sampled stratum, an outlier weight says how many others a value stands for, unless it mends a typing error.
    corrects_the_value = (in_take_all & ~is_surprise) | (weights * THOUSANDFOLD <= 1)
    evidence = panel.values
    if panel.outlier_weights is not None or is_suspect.any():
        evidence = np.where(is_suspect, np.nan, panel.values * np.where(corrects_the_value, weights, 1))
    return Screening(
        in_take_all=in_take_all,
        is_surprise=is_surprise,
        is_suspect=is_suspect,
        stand_ins=only_where(is_suspect, usual),
        evidence=evidence,
    )


def usual_levels(values: Floats, groups: Integers, may_be_giant: Booleans | bool = True) -> Floats:
    """Each unit's median size, (n,), passing over zeros and NaN in `values`, (n, T).

    A newcomer may never have answered rightly, so a level that lies far above those of its group gives way to theirs.
    """
    logs = _logs(values)
    lower, upper = middle_values(logs)
    answers = (~np.isnan(logs)).sum(axis=1)
    _, group = np.unique(groups, return_inverse=True)
    compared = np.bincount(group, answers > 0).astype(np.int64)
    typical = _group_medians(lower, group, compared)[group]
    # Of two middle values that lie far apart, the one nearer to the group is right.
    is_torn = upper - lower > np.log(THOUSANDFOLD) / 2
    own = np.where(is_torn, _middle_nearest(logs, typical), (lower + upper) / 2)
    has_proved_its_size = may_be_giant & ((answers > FEW_ANSWERS) | (answers >= answers.max(initial=0)))
    stands_out = own - typical >= np.log(STANDS_OUT)
    is_rare = (compared >= MIN_UNITS_TO_COMPARE) & (np.bincount(group, stands_out) <= np.maximum(RARE * compared, 2))
    supposed = np.minimum(typical, own - np.log(1000))
    levels: Floats = np.exp(np.where(stands_out & is_rare[group] & ~has_proved_its_size, supposed, own))
    return levels


def far_from(values: Floats, levels: Floats) -> Booleans:
    far: Booleans = np.abs(_logs(values) - np.log(levels)) >= np.log(THOUSANDFOLD)
    return far


def stand_ins(values: Floats, groups: Integers, may_be_giant: Booleans | bool = True) -> Floats:
    """What the unit would usually have answered in the place of each suspect value, and NaN elsewhere, (n, T).

    A value is not suspect if most other units moved as far in that period, as in a closed season.
    """
    is_suspect = far_from(values, usual_levels(values, groups, may_be_giant)[:, None])
    if not is_suspect.any():
        return np.full(values.shape, np.nan)
    factors = _period_factors(_logs(values))
    expected = np.outer(usual_levels(values / factors, groups, may_be_giant), factors)
    return np.where(is_suspect & far_from(values, expected), np.sign(values) * expected, np.nan)


def _period_factors(logs: Floats) -> Floats:
    """Each period's factor by median polish, (T,). It starts from the periods, as a unit may know one season only."""
    has_enough_units = (~np.isnan(logs)).sum(axis=0) >= MIN_UNITS_TO_COMPARE
    if not has_enough_units.any():
        return np.ones(logs.shape[1])
    medians, _ = middle_values(logs.T)
    effects = np.where(has_enough_units, medians - np.median(medians[has_enough_units]), 0)
    levels, _ = middle_values(logs - effects)
    factors: Floats = np.exp(np.where(has_enough_units, _middle_nearest((logs - levels[:, None]).T, 0.0), 0))
    return factors


def _logs(values: Floats) -> Floats:
    logs: Floats = np.log(np.where(values == 0, np.nan, np.abs(values)))
    return logs


def _group_medians(logs: Floats, group: Integers, known: Integers) -> Floats:
    """Each group's lower median of the `logs`, (n,), of which it has `known` that are not NaN."""
    members = np.bincount(group)
    middles = members.cumsum() - members + np.maximum(known - 1, 0) // 2
    medians: Floats = logs[np.lexsort([logs, group])][middles]
    return medians


def _middle_nearest(rows: Floats, target: Floats | float) -> Floats:
    """The nearer to `target` of each row's two middle values. A tie goes to the lower, whatever the rounding."""
    lower, upper = middle_values(rows)
    return np.where(np.abs(upper - target) < np.abs(lower - target) - 1e-9, upper, lower)
