"""The same units under a new label are the same stratum."""

from itertools import pairwise

import numpy as np

from estimation.arrays import Integers
from estimation.survey.panel import ABSENT

# The share of a stratum that must pass to one other label, and of that label which must come from it.
# Where no label comes or goes, a mere majority may be units that have grown, so nearly all must.
WHEN_LABELS_CHANGE, AMONG_THE_SAME_LABELS = 0.5, 0.9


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
    """`labels`, (k, T), turned into the `strata`, (H, T), that they stand for."""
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
