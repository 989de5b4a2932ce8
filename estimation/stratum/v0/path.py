"""The movement that a group of units has in common, and the periods in which they have little in common."""

import numpy as np

from estimation.arrays import Booleans, Floats, divide, row_blocks

# A period is unusual if its units lie this many times as far from their usual levels as in a calm period,
UNUSUAL_FACTOR = 2.5
# and further by this much on a scale from 0 to 1, which a tenth of them reporting zero would reach,
UNUSUAL_MARGIN = 0.1
# and by more than this many units reporting zero would cause.
UNUSUAL_UNITS = 2
MIN_ANSWERS_FOR_A_LEVEL = 3


def chain(sizes: Floats, responds: Booleans, unusual: Booleans) -> Floats:
    """Matched-pair growth of `sizes`, (n, T), chained on an arbitrary scale. It is 0 where they all are.

    An unusual period hangs on the nearest ordinary one, and the chain steps over it.
    """
    is_live = np.asarray(sizes.any(axis=0))
    ordinary, aside = np.flatnonzero(is_live & ~unusual), np.flatnonzero(is_live & unusual)
    logs = np.full(len(is_live), -np.inf)
    if not len(ordinary):
        return np.asarray(is_live, float)
    nearest = ordinary[np.abs(aside[:, None] - ordinary).argmin(axis=1)]
    before, after = np.concatenate([ordinary[:-1], nearest]), np.concatenate([ordinary[1:], aside])
    matched_before = (sizes[:, before] * responds[:, after]).sum(axis=0)
    matched_after = (sizes[:, after] * responds[:, before]).sum(axis=0)
    growth = np.log(divide(matched_after, matched_before * (matched_after > 0), otherwise=1))
    steps, to_aside = np.split(growth, [len(ordinary) - 1])
    logs[ordinary] = np.concatenate([[0], np.cumsum(steps)])
    logs[aside] = logs[nearest] + to_aside
    chained: Floats = np.exp(logs - logs.max())
    return chained


def unusual_periods(sizes: Floats, responds: Booleans) -> Booleans:
    """Where many units are far from their usual share of the whole, as in a lockdown or a closed season, (T,).

    It counts units rather than squaring their distances, so a period is judged by its many and not by its largest.
    """
    has_level = (responds.sum(axis=1) >= MIN_ANSWERS_FOR_A_LEVEL) & sizes.any(axis=1)
    sizes, responds = sizes[has_level], responds[has_level]
    respondents, is_live = responds.sum(axis=0), np.asarray(sizes.any(axis=0))
    if not is_live.any():
        return is_live
    # A ratio of sums, so that the open season decides however long the closed one is.
    usual_shares = sizes.sum(axis=1) / ((sizes > 0) @ divide(sizes.sum(axis=0), respondents))
    own_factors = sizes / usual_shares[:, None]
    common_factor = _mean_without_a_spike(own_factors)
    distances = (_distances(own_factors[rows], common_factor) * responds[rows] for rows in row_blocks(len(sizes)))
    distance = divide(sum(of_units.sum(axis=0) for of_units in distances), respondents)
    calm = np.sort(distance[is_live])[is_live.sum() // 8]  # a season may be closed for ten months of twelve
    margin = np.maximum(UNUSUAL_MARGIN, divide(UNUSUAL_UNITS, respondents))
    unusual: Booleans = (distance > UNUSUAL_FACTOR * calm) & (distance > calm + margin)
    return unusual


def _distances(own_factors: Floats, common_factor: Floats) -> Floats:
    """On a scale from 0 to 1."""
    return divide(np.abs(own_factors - common_factor), own_factors + common_factor)


def _mean_without_a_spike(factors: Floats) -> Floats:
    """Of each period's positive `factors`, (n, T), with the largest cut back to the next, if there is one."""
    two_largest = np.sort(factors, axis=0)[-2:]
    limit = np.where(two_largest > 0, two_largest, np.inf).min(axis=0)
    return divide(np.minimum(factors, limit).sum(axis=0), (factors > 0).sum(axis=0))
