"""Joining new estimates to final figures, which can no longer change."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from estimation.arrays import Booleans, Floats, Integers, deviations, divide
from estimation.domain.alignment import ElementaryTotals
from estimation.flags import Flag, has, where
from estimation.period import Kind, Period, follow_from, is_elementary, weight_matrix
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
    is_final = ~np.isnan(published)
    ends = np.array([period.end for period in elementary.periods])
    in_last_final_year = is_final & (ends > ends[is_final].max(initial=0) - 12)
    published_level = np.abs(published[in_last_final_year]).sum()
    estimated_level = np.abs(elementary.totals[in_last_final_year]).sum()
    factor = float(divide(published_level, estimated_level, otherwise=1))
    return replace(
        elementary,
        totals=factor * elementary.totals,
        covariance=factor**2 * elementary.covariance,
        model_covariance=factor**2 * elementary.model_covariance,
        flags=elementary.flags | Flag.BENCHMARKED,
    )


def extend(elementary: ElementaryTotals, final: Mapping[Period, float], kind: Kind) -> ElementaryTotals:
    """Add the final totals that the window no longer estimates, since open figures may be based on them.

    Their relative errors continue those of the window's first total as a random walk.
    """
    added = _periods_beyond(elementary.periods, final, kind)
    if not added:
        return elementary
    old, size = len(elementary.periods), len(elementary.periods) + len(added)
    values = np.array([final[period] for period in added])
    follows, walk = np.eye(size, old), np.zeros((size, size))
    in_time_order = sorted(np.flatnonzero(elementary.totals), key=lambda index: elementary.periods[index])
    if in_time_order:
        first = in_time_order[0]
        distance = np.abs([period.start - elementary.periods[first].start for period in added])
        step_variance = _monthly_step_variance(elementary, in_time_order)
        follows[old:, first] = values / elementary.totals[first]
        walk[old:, old:] = step_variance * np.minimum.outer(distance, distance) * np.outer(values, values)
    return ElementaryTotals(
        periods=elementary.periods + added,
        totals=np.concatenate([elementary.totals, values]),
        covariance=follows @ elementary.covariance @ follows.T + walk,
        model_covariance=follows @ elementary.model_covariance @ follows.T + walk,
        flags=np.concatenate([elementary.flags, np.full(len(added), Flag.OUTSIDE_WINDOW, np.int64)]),
        binding=np.pad(elementary.binding, ((0, 0), (0, len(added)))),
    )


def _periods_beyond(estimated: tuple[Period, ...], final: Mapping[Period, float], kind: Kind) -> tuple[Period, ...]:
    """The periods with a final total that is no sum of the estimated ones, nor of shorter final ones."""
    added: tuple[Period, ...] = ()
    for months in sorted({period.months for period in final}):
        candidates = tuple(period for period in _with_total(final) if period.months == months)
        is_sum = follow_from(estimated + added, candidates, kind)
        added += tuple(compress(candidates, ~is_sum))
    return added


def _with_total(final: Mapping[Period, float]) -> tuple[Period, ...]:
    """A final figure may be an empty one."""
    return tuple(period for period, total in final.items() if not math.isnan(total))


def _monthly_step_variance(elementary: ElementaryTotals, in_time_order: list[np.intp]) -> float:
    """How much the relative error changes in a month. A lone total counts as independent of its neighbours."""
    first, last = in_time_order[0], in_time_order[-1]
    neighbours = np.array([in_time_order[:-1], in_time_order[1:]], int)
    steps = _relative_variances(elementary.covariance, elementary.totals, neighbours)
    months = elementary.periods[last].start - elementary.periods[first].start
    first_variance = elementary.covariance[first, first] / elementary.totals[first] ** 2
    return float(divide(steps.sum(), months, otherwise=2 * first_variance))


def shift_to_final(
    elementary: ElementaryTotals, final: Mapping[Period, float], links: Integers, kind: Kind
) -> tuple[ElementaryTotals, Floats]:
    """The elementary totals with flags added, and the totals to publish, (A,).

    Open totals take the relative shifts that minimise the squared shifts of each open total and of the growth in
    each of the `links`, (2, L), each divided by its relative variance.
    """
    totals, binding = elementary.totals, elementary.binding
    published = np.array([final.get(period, np.nan) for period in elementary.periods])
    is_final = ~np.isnan(published)
    is_open = ~is_final & (totals != 0)
    shifts = np.where(is_final, published - totals, 0)
    std_errors = np.maximum(deviations(elementary.model_covariance), deviations(elementary.covariance))
    is_refuted = np.abs(shifts) > REFUTED * std_errors + 1e-9 * np.abs(totals)
    informs = (totals != 0) & ~is_refuted & ~has(elementary.flags, Flag.OUTSIDE_WINDOW)
    informative_links = links[:, informs[links].all(axis=0)]
    shifts[is_open], covariance = _least_shifts(elementary, shifts, is_open, informative_links)

    # A final quarter still binds months that were first estimated after it was published.
    final_periods = tuple(compress(_with_total(final), is_elementary(_with_total(final), kind)))
    final_sums = weight_matrix(elementary.periods, final_periods, kind)
    final_gaps = np.array([final[period] for period in final_periods]) - final_sums @ totals

    def shifts_that_keep(fixed_sums: Floats) -> Floats:
        """The nearest shifts that meet each final total and leave the `fixed_sums` as they are."""
        sums = np.vstack([final_sums, fixed_sums])
        gaps = np.concatenate([final_gaps, np.zeros(len(fixed_sums))])
        adjusted = shifts.copy()
        adjusted[is_open] += gain_matrix(covariance, sums[:, is_open]) @ (gaps - sums @ shifts)
        return adjusted

    covers_final = binding[:, is_final].any(axis=1)
    keeping_open_sums, keeping_all_sums = shifts_that_keep(binding[~covers_final]), shifts_that_keep(binding)
    is_bearable = (np.abs(keeping_all_sums - keeping_open_sums) <= BEARABLE * std_errors).all()
    shifts = keeping_all_sums if is_bearable else keeping_open_sums

    is_unmet = np.abs(binding @ shifts) > 1e-9 * np.abs(binding) @ np.abs(totals)
    flags = elementary.flags | where(is_refuted, Flag.REFUTED_FINAL)
    flags |= where(binding[is_unmet].any(axis=0), Flag.BENCHMARK_NOT_MET)
    return replace(elementary, flags=flags), np.where(is_final, published, totals + shifts)


def _least_shifts(
    elementary: ElementaryTotals, shifts: Floats, is_open: Booleans, links: Integers
) -> tuple[Floats, Floats]:
    """The open totals' absolute shifts, and the inverse of the penalty on moving them further."""
    # A census keeps its totals: they get almost no variance, and links without variance get no weight.
    total_variances = np.maximum(divide(elementary.model_covariance.diagonal(), elementary.totals**2), 1e-24)
    link_variances = _relative_variances(elementary.model_covariance, elementary.totals, links)
    larger_end = total_variances[links].max(axis=0)
    link_weights = divide(larger_end > 1e-20, np.maximum(link_variances, 1e-8 * larger_end))

    identity = np.eye(len(total_variances))
    differences = identity[links[1]] - identity[links[0]]
    penalty = np.diag(1 / total_variances) + (differences.T * link_weights) @ differences
    inverse = np.linalg.inv(penalty[np.ix_(is_open, is_open)])
    relative_shifts = -inverse @ penalty[is_open] @ divide(shifts, elementary.totals)
    open_totals = elementary.totals[is_open]
    return relative_shifts * open_totals, inverse * np.outer(open_totals, open_totals)


def _relative_variances(covariance: Floats, totals: Floats, links: Integers) -> Floats:
    base, current = links
    relative = divide(covariance, np.outer(totals, totals))
    variances: Floats = np.maximum(relative[base, base] + relative[current, current] - 2 * relative[base, current], 0)
    return variances
