"""The population's strata over time: renamed labels, reclassifications, and a population rebuilt from its sample.

Without a frame, the survivors are estimated as Lowerre does, his (11).
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, divide, from_first_to_last
from estimation.core.flags import Flag, where
from estimation.design.panel import ABSENT, TAKE_ALL_SHARE

# Most movers leave the sample unseen, so a small share need be seen.
SEEN_MOVING = 0.01
# The sample's turnover is unusual from this many standard deviations above its median.
UNUSUAL_TURNOVER = 3
# The strata's sizes jump if Σ |ΔN| / √N is over this many times its median, plus 1.
SIZE_JUMP = 3
# The share of a stratum that must pass to one other label, and of that label which must come from it.
# Where no label comes or goes, a mere majority may be units that have grown, so nearly all must.
WHEN_LABELS_CHANGE, AMONG_THE_SAME_LABELS = 0.5, 0.9


@dataclass(frozen=True)
class RebuiltPopulation:
    """A population in the arrays of a `Panel`. The sampled units come first."""

    strata: Integers
    counts: Floats
    guessed: Booleans
    remarks: Integers  # (T,)


def rebuild_population(observed: Integers, alive: Booleans, sizes: Floats, magnitudes: Floats) -> RebuiltPopulation:
    """The population of a survey without a frame. Its unsampled units leave a stratum at the sample's rate.

    `observed`, (n, T), is each sampled unit's stratum in the periods when it was sampled; `alive`, (n, T), says when
    it was in the population; `sizes`, (H, T), is NaN where a stratum has no sampled unit; `magnitudes`, (n,), are the
    sizes of the units' answers, and 0 without any.
    """
    starts, periods = np.flatnonzero(reclassifications(observed, sizes)), sizes.shape[1]
    spans = [slice(start, end) for start, end in pairwise([0, *starts, periods])]
    last_seen_in = np.where(alive, _where_last_seen(observed), ABSENT)
    # From one reclassification to the next, a unit is where it was seen in that time. Beyond, it may have moved.
    placed = np.where(alive, np.hstack([_where_last_seen(observed[:, span]) for span in spans]), ABSENT)
    strata = np.full(observed.shape, ABSENT)
    rows, counts, remarks = [strata], [np.ones(len(strata))], np.zeros(periods, np.int64)
    _, distance = _nearest(observed != ABSENT)
    for number in range(len(sizes)):
        sampled, members = observed == number, placed == number
        size, is_assumed = _stratum_size(sizes, number, sampled, last_seen_in == number)
        remarks |= where(is_assumed, Flag.ASSUMED_SIZE)
        may_have_stayed = (last_seen_in == number) & (placed == ABSENT)
        seen_before_and_after, doubt = from_first_to_last(sampled), distance.astype(float)
        if (seen_before_and_after & members).sum() > TAKE_ALL_SHARE * size.sum() or is_assumed.any():
            members = (members | may_have_stayed) & ~_known_to_be_out(sampled, size)
            # A unit's odds of still being take-all grow with its size, and halve with each period of silence.
            doubt -= np.log2(np.maximum(magnitudes, np.finfo(float).tiny))[:, None]
        else:
            members |= _guess_stayers(sampled, members, may_have_stayed, spans)
        _keep_the_likeliest(members, size, order=(doubt, ~seen_before_and_after, ~sampled))
        strata[members] = number
        deaths = (sampled[:, :-1] & ~members[:, 1:]).sum(axis=0)
        stays, weights = _cohorts(size - members.sum(axis=0), divide(deaths, sampled[:, :-1].sum(axis=0)))
        rows.append(np.where(stays, number, ABSENT))
        counts.append(weights)
    population = np.concatenate(rows)
    guessed = np.zeros(population.shape, bool)
    guessed[: len(strata)] = (strata != ABSENT) & (placed == ABSENT)
    return RebuiltPopulation(population, np.concatenate(counts), guessed, remarks)


def _where_last_seen(observed: Integers) -> Integers:
    """The stratum in which each unit was last seen, or before its first sighting, next seen."""
    return np.take_along_axis(observed, _nearest(observed != ABSENT)[0], axis=1)


def _guess_stayers(sampled: Booleans, members: Booleans, candidates: Booleans, spans: list[slice]) -> Booleans:
    """Units that were out of the sample at a reclassification stay as often as those that were in it, (n, T)."""
    guessed = members.copy()
    forwards = [(earlier.stop - 1, later) for earlier, later in pairwise(spans)]
    backwards = [(later.start, earlier) for earlier, later in pairwise(spans)][::-1]
    for edge, span in forwards + backwards:
        stayed = sampled[:, edge] & members[:, span].any(axis=1)
        rate = divide(stayed.sum(), sampled[:, edge].sum())
        unseen = np.flatnonzero(guessed[:, edge] & ~sampled[:, edge] & candidates[:, span].any(axis=1))
        # Every so many of them, in an order that has nothing to do with their values.
        chosen = unseen[np.diff(np.floor(rate * np.arange(len(unseen) + 1) + 0.5)) > 0]
        guessed[chosen, span] |= candidates[chosen, span]
    return guessed


def _known_to_be_out(sampled: Booleans, size: Floats) -> Booleans:
    """A period in which the whole stratum is seen shuts out the other units until they are seen again, (n, T)."""
    is_shut_out = ~sampled & (sampled.sum(axis=0) >= size)
    times_shut_out = is_shut_out.cumsum(axis=1)
    sighting, _ = _nearest(sampled)
    out: Booleans = is_shut_out | (times_shut_out != np.take_along_axis(times_shut_out, sighting, axis=1))
    return out


def _keep_the_likeliest(members: Booleans, size: Floats, order: tuple[Floats | Booleans, ...]) -> None:
    """Cut `members`, (n, T), where the stratum cannot hold them all. The last array of `order` decides first."""
    for period in np.flatnonzero(members.sum(axis=0) > size):
        assumed = np.flatnonzero(members[:, period])
        likeliest_first = assumed[np.lexsort([key[assumed, period] for key in order])]
        members[likeliest_first[int(size[period]) :], period] = False


def _stratum_size(sizes: Floats, number: int, sampled: Booleans, members: Booleans) -> tuple[Floats, Booleans]:
    """One stratum's size in each period, and where that is assumed.

    A stratum that has dropped out of the extract lasts while most of its last sample does, unless it may have passed
    into others: a new one has started since, or they have grown by half its size.
    """
    known_sizes, first_periods = sizes[number], np.isnan(sizes).argmin(axis=1)
    periods = np.arange(len(known_sizes))
    last_known = _nearest(~np.isnan(known_sizes)[None])[0][0]
    last_sample = sampled[:, last_known]
    most_remain = 2 * (last_sample & members).sum(axis=0) > last_sample.sum(axis=0)
    started_since = (last_known[:, None] < first_periods) & (first_periods <= periods[:, None])
    has_started = periods >= first_periods[number]
    others_grew = np.nansum(sizes - sizes[:, last_known], axis=0) > known_sizes[last_known] / 2
    persists = most_remain & has_started & ~started_since.any(axis=1) & ~others_grew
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


def stratum_of_labels(labels: Integers) -> Integers:
    """The stratum that each of H labels stands for in each period, (H, T). `labels` is (k, T), and −1 for none."""
    count, periods = int(labels.max(initial=0)) + 1, labels.shape[1]
    strata = np.repeat(np.arange(count)[:, None], periods, axis=1)
    by_period = np.ascontiguousarray(labels.T)
    live = np.flatnonzero((by_period != ABSENT).any(axis=1))
    for before, now in pairwise(live):
        renamings = _renamings(by_period[before], by_period[now], count)
        if not renamings:
            continue
        current = strata[:, before].copy()
        for old, new in renamings:
            # A swap, so that no two labels ever share a stratum.
            current[current == strata[old, before]], current[new] = current[new], strata[old, before]
        strata[:, now:] = current[:, None]
    return strata


def relabelled(labels: Integers, strata: Integers) -> Integers:
    """The `strata`, (H, T), that the `labels`, (k, T), stand for."""
    if (strata == np.arange(len(strata))[:, None]).all():
        return labels
    return np.where(labels == ABSENT, ABSENT, np.take_along_axis(strata, labels, axis=0))


def _renamings(before: Integers, now: Integers, count: int) -> list[tuple[int, int]]:
    """The old and the new label of each stratum that is renamed between two periods."""
    stays = (before != ABSENT) & (now != ABSENT)
    moves = stays & (before != now)
    if not moves.any():
        return []
    used_before, used_now = (np.bincount(labels + 1, minlength=count + 1)[1:] > 0 for labels in (before, now))
    keeps_labels = np.array_equal(used_before, used_now)
    needed = AMONG_THE_SAME_LABELS if keeps_labels else WHEN_LABELS_CHANGE
    pairs, flows = np.unique(before[moves] * count + now[moves], return_counts=True)
    old, new = np.divmod(pairs, count)
    leaving, arriving = np.bincount(before[stays])[old], np.bincount(now[stays])[new]
    is_renaming = flows > needed * np.maximum(leaving, arriving)
    return list(zip(old[is_renaming].tolist(), new[is_renaming].tolist(), strict=True))
