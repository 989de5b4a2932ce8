"""A population rebuilt from a sample and its strata's sizes, with survivors estimated as Lowerre does, his (11)."""

import numpy as np

from estimation.arrays import Booleans, Floats, Integers, divide
from estimation.flags import Flag, where
from estimation.survey.panel import ABSENT


def rebuild_population(observed: Integers, alive: Booleans, sizes: Floats) -> tuple[Integers, Floats, Integers]:
    """`Panel.strata` and `Panel.counts` for a survey without a frame, and flags for each period.

    `observed`, (n, T), is each sampled unit's stratum in the periods when it was sampled; `alive`, (n, T), says when
    it was in the population; `sizes`, (H, T), is NaN where a stratum has no sampled unit. Out of the sample, a unit
    is taken to be in the stratum where it was last or next seen. The unsampled units die at the sample's rate.
    """
    nearest, distance = _nearest(observed != ABSENT)
    strata = np.where(alive, np.take_along_axis(observed, nearest, axis=1), ABSENT)
    rows, counts, flags = [strata], [np.ones(len(strata))], np.zeros(strata.shape[1], np.int64)
    periods, starts = np.arange(strata.shape[1]), np.isnan(sizes).argmin(axis=1)
    for number, known in enumerate(sizes):
        sampled, members = observed == number, strata == number
        source = _nearest(~np.isnan(known)[None])[0][0]
        # A stratum that has dropped out of the extract lasts while most of its last sample does, unless a new one
        # has started since and may have taken its place.
        persists = 2 * (sampled[:, source] & members).sum(axis=0) > sampled[:, source].sum(axis=0)
        persists &= (periods >= starts[number]) & ~((source[:, None] < starts) & (starts <= periods[:, None])).any(
            axis=1
        )
        size = np.where(persists, np.nan_to_num(known[source]), 0)
        flags |= where(persists & np.isnan(known), Flag.ASSUMED_SIZE)
        death_rates = divide((sampled[:, :-1] & ~members[:, 1:]).sum(axis=0), sampled[:, :-1].sum(axis=0))
        for period in np.flatnonzero(members.sum(axis=0) > size):
            # The stratum cannot hold them all, so those seen nearest in time stay.
            assumed = np.flatnonzero(members[:, period])
            leaving = assumed[np.argsort(distance[assumed, period], kind="stable")[int(size[period]) :]]
            strata[leaving, period], members[leaving, period] = ABSENT, False
        stays, weights = _cohorts(size - members.sum(axis=0), death_rates)
        rows.append(np.where(stays, number, ABSENT))
        counts.append(weights)
    return np.concatenate(rows), np.concatenate(counts), flags


def _nearest(known: Booleans) -> tuple[Integers, Integers]:
    """For each cell, the last known column of its row, or else the first; and how far off that is."""
    columns = np.arange(known.shape[1])
    last = np.maximum.accumulate(np.where(known, columns, -1), axis=1)
    nearest = np.where(last >= 0, last, known.argmax(axis=1)[:, None])
    return nearest, np.abs(nearest - columns)


def _cohorts(sizes: Floats, death_rates: Floats) -> tuple[Booleans, Floats]:
    """Stays, (k, T), and how many units make each, such that each period has its size."""
    periods = np.arange(len(sizes))
    living, ended = np.zeros(len(sizes)), np.zeros((len(sizes), len(sizes)))
    for period in periods:
        living[period] = max(sizes[period] - living.sum(), 0)
        room = (
            min(1 - death_rates[period], float(divide(sizes[period + 1], sizes[period]))) if period < periods[-1] else 0
        )
        ended[:, period] = living * (1 - room)
        living *= room
    first, last = np.nonzero(ended)
    return (first[:, None] <= periods) & (periods <= last[:, None]), ended[first, last]
