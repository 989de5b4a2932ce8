"""Values that lie hundreds of times above or below the unit's usual level, as when the unit of money is mistaken."""

import numpy as np

from estimation.arrays import Booleans, Floats, Integers, middle_values

# Well under a thousand, because the true value may itself be a third, or three times, the usual one.
THOUSANDFOLD = 300
# The same beside its group's median, of which a unit's true level may be a tenth.
STANDS_OUT = 100
MIN_UNITS_TO_COMPARE = 3
# With no more answers than this, even a unit that may be a giant has not proved its size.
FEW_ANSWERS = 2
# If more than this share of a group, and more than two units, stand out, it is the others that are dormant.
RARE = 0.1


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
    """By median polish, (T,). It starts from the periods, since a unit may have been seen in one season only."""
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
    """Of each row's two middle values, the one nearer to `target`. A tie goes to the lower, whatever the rounding."""
    lower, upper = middle_values(rows)
    return np.where(np.abs(upper - target) < np.abs(lower - target) - 1e-9, upper, lower)
