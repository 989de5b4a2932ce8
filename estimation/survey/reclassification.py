"""When units were classed anew, as far as a sample without a frame shows it."""

import numpy as np

from estimation.arrays import Booleans, Floats, Integers, divide
from estimation.survey.panel import ABSENT

# Most movers leave the sample unseen, so a small share need be seen.
SEEN_MOVING = 0.01
# The sample's turnover is unusual from this many standard deviations above its median.
UNUSUAL_TURNOVER = 3
# The strata's sizes jump if Σ |ΔN| / √N is over this many times its median, plus 1.
SIZE_JUMP = 3


def reclassifications(observed: Integers, sizes: Floats) -> Booleans:
    """The periods, (T,), in which sampled units are seen to move, sizes jump, or they change along with the sample."""
    if observed.shape[1] < 2:
        return np.zeros(observed.shape[1], bool)
    before, now = observed[:, :-1], observed[:, 1:]
    seen_twice = (before != ABSENT) & (now != ABSENT)
    seen_moving = (seen_twice & (before != now)).sum(axis=0)
    has_movers = seen_moving > SEEN_MOVING * seen_twice.sum(axis=0)

    shifts = np.nansum(divide(np.abs(np.diff(sizes)), np.sqrt(sizes[:, 1:])), axis=0)
    sizes_jump = shifts > SIZE_JUMP * np.median(shifts) + 1
    turnover = _turnover(observed != ABSENT)
    usual = np.median(turnover)
    sample_changes = turnover > usual + UNUSUAL_TURNOVER * np.sqrt(usual + 1)
    return np.concatenate([[False], has_movers | sizes_jump | (sample_changes & (shifts > 0))])


def _turnover(sampled: Booleans) -> Integers:
    """How many units are replaced for good from each period to the next, (T − 1,)."""
    sampled, periods = sampled[sampled.any(axis=1)], sampled.shape[1]
    arrivals = np.bincount(sampled.argmax(axis=1), minlength=periods)[1:]
    departures = np.bincount(sampled[:, ::-1].argmax(axis=1), minlength=periods)[:0:-1]
    # Units that merely fail to respond at one end of the window raise only one of the two.
    return np.minimum(arrivals, departures)
