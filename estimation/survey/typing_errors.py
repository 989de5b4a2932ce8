"""Values that lie hundreds of times above or below the unit's usual level, as when the unit of money is mistaken."""

import numpy as np

from estimation.arrays import Booleans, Floats, Integers, middle_values

# Well under a thousand, because the true value may itself be a third, or three times, the usual one.
THOUSANDFOLD = 300
MIN_UNITS_FOR_A_PERIOD = 3


def usual_levels(values: Floats, groups: Integers) -> Floats:
    """Each unit's median size, (n,), passing over zeros and NaN in `values`, (n, T).

    Of two middle values it takes the one nearer to the unit's group, so that two answers can tell which is wrong.
    """
    levels: Floats = np.exp(_usual_logs(_logs(values), groups))
    return levels


def far_from(values: Floats, levels: Floats) -> Booleans:
    far: Booleans = np.abs(_logs(values) - np.log(levels)) >= np.log(THOUSANDFOLD)
    return far


def stand_ins(values: Floats, groups: Integers) -> Floats:
    """What the unit would usually have answered in the place of each suspect value, and NaN elsewhere, (n, T).

    A value is not suspect if most other units moved as far in that period.
    """
    levels = usual_levels(values, groups)
    is_suspect = far_from(values, levels[:, None])
    if not is_suspect.any():
        return np.full(values.shape, np.nan)
    departures = _logs(values) - np.log(levels)[:, None]
    departures[(~np.isnan(departures)).sum(axis=1) < 2] = np.nan  # a lone answer is its own level
    has_enough_units = (~np.isnan(departures)).sum(axis=0) >= MIN_UNITS_FOR_A_PERIOD
    period_factors = np.exp(np.where(has_enough_units, _middle_nearest(departures.T, 0.0), 0))
    expected = np.outer(levels, period_factors)
    return np.where(is_suspect & far_from(values, expected), np.sign(values) * expected, np.nan)


def _logs(values: Floats) -> Floats:
    logs: Floats = np.log(np.where(values == 0, np.nan, np.abs(values)))
    return logs


def _usual_logs(logs: Floats, groups: Integers) -> Floats:
    lower, upper = middle_values(logs)
    typical = np.zeros(len(logs))
    # The choice matters only where the two lie far apart.
    is_torn = upper - lower > np.log(THOUSANDFOLD) / 2
    for group in np.unique(groups[is_torn]):
        typical[groups == group] = np.nanmedian(logs[groups == group])
    return np.where(is_torn, _middle_nearest(logs, typical), (lower + upper) / 2)


def _middle_nearest(rows: Floats, target: Floats | float) -> Floats:
    """Of each row's two middle values, the one nearer to `target`. A tie goes to the lower, whatever the rounding."""
    lower, upper = middle_values(rows)
    return np.where(np.abs(upper - target) < np.abs(lower - target) - 1e-9, upper, lower)
