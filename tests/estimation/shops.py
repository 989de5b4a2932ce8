"""Simulated shops, and rotating samples of them."""

import numpy as np

from estimation import Panel

MONTHS = 25


def turnover(random, sizes, drift=0.04, noise=0.06, months=MONTHS):
    shape = (len(sizes), months)
    return np.asarray(sizes, float)[:, None] * np.exp(
        random.normal(0, drift, shape).cumsum(axis=1) + random.normal(0, noise, shape)
    )


def rotate(random, strata, sample):
    """Who responds, if each stratum's sample renews itself in three years, and a tenth of it is silent."""
    place, selected = random.random(len(strata)), np.zeros(strata.shape, bool)
    for stratum in range(strata.max() + 1):
        speed = sample / max((strata[:, 0] == stratum).sum(), 1) / 36
        for month in range(strata.shape[1]):
            members = np.flatnonzero(strata[:, month] == stratum)
            selected[members[np.argsort((place[members] - speed * month) % 1)[:sample]], month] = True
    return selected & (random.random(strata.shape) > 0.1)


def panel_of(strata, values, responds, **more):
    return Panel(strata, np.where(responds, values, np.nan), **more)


def growth(totals, covariance, lag, month=-1):
    """A growth rate and its standard error."""
    pair = [month - lag, month]
    slope = np.array([-totals[month] / totals[month - lag], 1]) / totals[month - lag]
    return totals[month] / totals[month - lag] - 1, np.sqrt(slope @ covariance[np.ix_(pair, pair)] @ slope)
