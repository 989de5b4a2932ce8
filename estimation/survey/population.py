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
    first_periods = np.isnan(sizes).argmin(axis=1)
    for number, known_sizes in enumerate(sizes):
        sampled, members = observed == number, strata == number
        size, is_assumed = _stratum_size(known_sizes, sampled, members, first_periods)
        flags |= where(is_assumed, Flag.ASSUMED_SIZE)
        deaths = (sampled[:, :-1] & ~members[:, 1:]).sum(axis=0)
        death_rates = divide(deaths, sampled[:, :-1].sum(axis=0))
        for period in np.flatnonzero(members.sum(axis=0) > size):
            # The stratum cannot hold them all, so those seen nearest in time stay.
            assumed = np.flatnonzero(members[:, period])
            nearest_first = assumed[np.argsort(distance[assumed, period], kind="stable")]
            leaving = nearest_first[int(size[period]) :]
            strata[leaving, period], members[leaving, period] = ABSENT, False
        stays, weights = _cohorts(size - members.sum(axis=0), death_rates)
        rows.append(np.where(stays, number, ABSENT))
        counts.append(weights)
    return np.concatenate(rows), np.concatenate(counts), flags


def _stratum_size(
    known_sizes: Floats, sampled: Booleans, members: Booleans, first_periods: Integers
) -> tuple[Floats, Booleans]:
    """One stratum's size in each period, and where that is assumed.

    A stratum that has dropped out of the extract lasts while most of its last sample does, unless a new one has
    started since and may have taken its place.
    """
    periods = np.arange(len(known_sizes))
    last_known = _nearest(~np.isnan(known_sizes)[None])[0][0]
    last_sample = sampled[:, last_known]
    most_remain = 2 * (last_sample & members).sum(axis=0) > last_sample.sum(axis=0)
    started_since = (last_known[:, None] < first_periods) & (first_periods <= periods[:, None])
    has_started = periods >= np.isnan(known_sizes).argmin()
    persists = most_remain & has_started & ~started_since.any(axis=1)
    return np.where(persists, np.nan_to_num(known_sizes[last_known]), 0), persists & np.isnan(known_sizes)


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
        survival = 0.0
        if period < periods[-1]:
            room = float(divide(sizes[period + 1], sizes[period]))
            survival = min(1 - death_rates[period], room)
        ended[:, period] = living * (1 - survival)
        living *= survival
    first, last = np.nonzero(ended)
    return (first[:, None] <= periods) & (periods <= last[:, None]), ended[first, last]
