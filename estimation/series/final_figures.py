"""Joining new estimates to final figures, which can no longer change."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from estimation.arrays import Booleans, Floats, Integers, deviations, divide
from estimation.domain.alignment import ElementaryTotals
from estimation.flags import Flag, where
from estimation.period import Period, sum_matrix
from estimation.restriction import gain_matrix

# A final total this many standard errors from today's estimate was an error, and must not drag open totals along.
REFUTED = 5.0
# How many standard errors an open total may move so that a benchmark holds although some of its periods are final.
BEARABLE = 3.0


def keep_level(elementary: ElementaryTotals, final: Mapping[Period, float]) -> ElementaryTotals:
    """Carry on the level of benchmarked final totals once the benchmark has left the window.

    The factor is that of the last final year. The relative errors stay the survey's own, which errs on the wide side.
    """
    published = np.array([final.get(period, np.nan) for period in elementary.periods])
    ends = np.array([period.end for period in elementary.periods]) * ~np.isnan(published)
    recent = (ends > 0) & (ends > ends.max(initial=0) - 12)
    factor = float(divide(np.abs(published[recent]).sum(), np.abs(elementary.totals[recent]).sum(), otherwise=1))
    return replace(
        elementary,
        totals=factor * elementary.totals,
        covariance=factor**2 * elementary.covariance,
        model_covariance=factor**2 * elementary.model_covariance,
        flags=elementary.flags | Flag.BENCHMARKED,
    )


def extend(elementary: ElementaryTotals, final: Mapping[Period, float]) -> ElementaryTotals:
    """Add the final totals that the window no longer estimates, since open figures may be based on them.

    Their relative errors continue those of the window's first total as a random walk.
    """
    added: tuple[Period, ...] = ()
    for months in sorted({period.months for period in final}):
        candidates = tuple(period for period, total in final.items() if period.months == months and total == total)
        reached = sum_matrix(elementary.periods + added, candidates)
        added += tuple(period for period, terms in zip(candidates, reached, strict=True) if not terms.any())
    if not added:
        return elementary
    old, values = len(elementary.periods), np.array([final[period] for period in added])
    follows, walk = np.eye(old + len(added), old), np.zeros((old + len(added),) * 2)
    order = sorted(np.flatnonzero(elementary.totals), key=lambda index: elementary.periods[index])
    if order:
        starts = np.array([elementary.periods[index].start for index in order])
        step = _relative_variances(elementary.covariance, elementary.totals, np.array([order[:-1], order[1:]], int))
        first_variance = elementary.covariance[order[0], order[0]] / elementary.totals[order[0]] ** 2
        monthly = float(divide(step.sum(), starts[-1] - starts[0], otherwise=2 * first_variance))
        distance = np.abs([period.start - starts[0] for period in added])
        follows[old:, order[0]] = values / elementary.totals[order[0]]
        walk[old:, old:] = monthly * np.minimum.outer(distance, distance) * np.outer(values, values)
    return ElementaryTotals(
        periods=elementary.periods + added,
        totals=np.concatenate([elementary.totals, values]),
        covariance=follows @ elementary.covariance @ follows.T + walk,
        model_covariance=follows @ elementary.model_covariance @ follows.T + walk,
        flags=np.concatenate([elementary.flags, np.full(len(added), Flag.OUTSIDE_WINDOW, np.int64)]),
        binding=np.pad(elementary.binding, ((0, 0), (0, len(added)))),
    )


def shift_to_final(
    elementary: ElementaryTotals, final: Mapping[Period, float], links: Integers
) -> tuple[ElementaryTotals, Floats]:
    """The elementary totals with flags added, and the totals to publish, (A,).

    Open totals take the relative shifts that minimise the squared shifts of each open total and of the growth in
    each of the `links`, (2, L), each divided by its relative variance.
    """
    published = np.array([final.get(period, np.nan) for period in elementary.periods])
    is_final = ~np.isnan(published)
    shifts = np.where(is_final, published - elementary.totals, 0)
    std_errors = np.maximum(deviations(elementary.model_covariance), deviations(elementary.covariance))
    refuted = np.abs(shifts) > REFUTED * std_errors + 1e-9 * np.abs(elementary.totals)
    is_open = ~is_final & (elementary.totals != 0)
    informs = (elementary.totals != 0) & ~refuted & (elementary.flags & Flag.OUTSIDE_WINDOW == 0)
    shifts[is_open], covariance = _least_shifts(elementary, shifts, is_open, links[:, informs[links].all(axis=0)])

    def meeting(sums: Floats, gaps: Floats) -> Floats:
        adjusted = shifts.copy()
        adjusted[is_open] += gain_matrix(covariance, sums[:, is_open]) @ (gaps - sums @ shifts)
        return adjusted

    # A final quarter still binds months that were first estimated after it was published.
    wholes = tuple(period for period, total in final.items() if total == total)
    sums = sum_matrix(elementary.periods, wholes).astype(float)
    gaps = np.array([final[period] for period in wholes]) - sums @ elementary.totals
    straddles = elementary.binding[:, is_final].any(axis=1)
    required, every = (
        meeting(np.vstack([sums, binding]), np.concatenate([gaps, np.zeros(len(binding))]))
        for binding in (elementary.binding[~straddles], elementary.binding)
    )
    shifts = every if (np.abs(every - required) <= BEARABLE * std_errors).all() else required
    unmet = np.abs(elementary.binding @ shifts) > 1e-9 * np.abs(elementary.binding) @ np.abs(elementary.totals)
    flags = where(refuted, Flag.REFUTED_FINAL) | where(elementary.binding[unmet].any(axis=0), Flag.BENCHMARK_NOT_MET)
    return replace(elementary, flags=elementary.flags | flags), np.where(
        is_final, published, elementary.totals + shifts
    )


def _least_shifts(
    elementary: ElementaryTotals, shifts: Floats, is_open: Booleans, links: Integers
) -> tuple[Floats, Floats]:
    """The open totals' absolute shifts, and the inverse of the penalty on moving them further."""
    # A census keeps its totals: they get almost no variance, and links without variance get no weight.
    own = np.maximum(divide(elementary.model_covariance.diagonal(), elementary.totals**2), 1e-24)
    linked = _relative_variances(elementary.model_covariance, elementary.totals, links)
    weights = divide(own[links].max(axis=0) > 1e-20, np.maximum(linked, 1e-8 * own[links].max(axis=0)))
    differences = np.eye(len(own))[links[1]] - np.eye(len(own))[links[0]]
    penalty = np.diag(1 / own) + (differences.T * weights) @ differences
    inverse = np.linalg.inv(penalty[np.ix_(is_open, is_open)])
    totals = elementary.totals[is_open]
    relative = -inverse @ penalty[is_open] @ divide(shifts, elementary.totals)
    return relative * totals, inverse * np.outer(totals, totals)


def _relative_variances(covariance: Floats, totals: Floats, links: Integers) -> Floats:
    base, current = links
    relative = divide(covariance, np.outer(totals, totals))
    variances: Floats = np.maximum(relative[base, base] + relative[current, current] - 2 * relative[base, current], 0)
    return variances
