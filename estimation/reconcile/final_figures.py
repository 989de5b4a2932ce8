"""Joining new estimates to final figures, which can no longer change."""

import math
from collections.abc import Container, Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, deviations, divide
from estimation.core.coverage import Basis
from estimation.core.denton import Sums
from estimation.core.flags import Flag, where
from estimation.core.period import Calendar, Kind, Period, follow_from, is_elementary, middles_of, weight_matrix
from estimation.core.restriction import gain_matrix, keep_positive
from estimation.reconcile.surveys import ElementaryTotals

# A final total this many standard errors from today's estimate was an error, and must not drag open totals along.
REFUTED = 5.0
# How many standard errors an open total may move so that a binding sum holds although some of its periods are final.
BEARABLE = 3.0


# One series' totals that can no longer change. An empty figure is NaN.
FinalTotals = Mapping[Period, float]


def extend(elementary: ElementaryTotals, final: FinalTotals, kind: Kind) -> ElementaryTotals:
    """Add the final totals that the window no longer estimates, since open figures may be based on them.

    Their relative errors are as large as that of the window's first total, and their correlation with it fades.
    """
    added = periods_beyond(elementary.periods, final, kind)
    if not added:
        return elementary
    old, size = len(elementary.periods), len(elementary.periods) + len(added)
    estimate, values = elementary.estimate, np.array([final[period] for period in added])
    follows, own_error = np.eye(size, old), np.zeros((size, size))
    in_time_order = sorted(np.flatnonzero(estimate.values), key=lambda index: elementary.periods[index])
    if in_time_order:
        first = in_time_order[0]
        relative_variance = estimate.variances[first] / estimate.values[first] ** 2
        persistence = _monthly_correlation(elementary, in_time_order)
        distance = np.abs(middles_of(added) - elementary.periods[first].middle)
        with_first, with_each_other = persistence**distance, persistence ** np.abs(distance[:, None] - distance)
        follows[old:, first] = with_first * values / estimate.values[first]
        given_first = with_each_other - np.outer(with_first, with_first)
        own_error[old:, old:] = relative_variance * given_first * np.outer(values, values)
    extended = estimate.mapped(follows, np.concatenate([estimate.values, values])).with_own_error(own_error)
    if estimate.linearised_at is not None:
        extended = replace(extended, linearised_at=np.concatenate([estimate.linearised_at, values]))
    beyond = replace(Basis.plain(len(added)), is_beyond_window=np.ones(len(added), bool))
    return ElementaryTotals(
        periods=elementary.periods + added,
        estimate=extended,
        basis=Basis.concatenate([elementary.basis, beyond]),
        binding=np.pad(elementary.binding, ((0, 0), (0, len(added)))),
    )


def with_final_coverage(
    elementary: ElementaryTotals,
    final: FinalTotals,
    lacked_strata: Container[Period],
    lacked_others: Container[Period] = (),
) -> ElementaryTotals:
    """A final total that `lacked_strata` when it was published goes on lacking them, for all that uses it.

    One that lacks a stratum where today's estimate has it, or the reverse, is refuted however near the two are. So
    are the `lacked_others`, where both lack strata but not the same.
    """
    basis, periods = elementary.basis, elementary.periods
    is_final = np.array([not math.isnan(final.get(period, math.nan)) for period in periods], bool)
    lacked = is_final & np.array([period in lacked_strata for period in periods], bool)
    covers_other_units = np.array([period in lacked_others for period in periods], bool)
    covers_other_units |= lacked != basis.lacks_strata
    is_refuted = covers_other_units & is_final & ~basis.is_beyond_window
    basis = replace(basis, lacks_strata=basis.lacks_strata | lacked, is_refuted=basis.is_refuted | is_refuted)
    return replace(elementary, basis=basis)


def periods_beyond(estimated: tuple[Period, ...], final: FinalTotals, kind: Kind) -> tuple[Period, ...]:
    """The periods with a final total that is no sum of the estimated ones, nor of shorter final ones."""
    added: tuple[Period, ...] = ()
    for months in sorted({period.months for period in final}):
        candidates = tuple(period for period in with_total(final) if period.months == months)
        is_sum = follow_from(estimated + added, candidates, kind)
        added += tuple(compress(candidates, ~is_sum))
    return added


def with_total(final: FinalTotals) -> tuple[Period, ...]:
    """The periods whose final figure is not an empty one."""
    return tuple(period for period, total in final.items() if not math.isnan(total))


def _monthly_correlation(elementary: ElementaryTotals, in_time_order: list[np.intp]) -> float:
    """The correlation of relative errors a month apart. A lone total counts as independent of its neighbours."""
    if len(in_time_order) < 2:
        return 0
    neighbours = np.array([in_time_order[:-1], in_time_order[1:]], int)
    steps = _relative_variances(elementary.estimate.covariance, elementary.totals, neighbours)
    levels = divide(elementary.estimate.variances, elementary.totals**2)[neighbours].sum(axis=0)
    between_neighbours = max(1 - float(divide(steps.sum(), levels.sum())), 0)
    months = elementary.periods[in_time_order[-1]].start - elementary.periods[in_time_order[0]].start
    return float(between_neighbours ** (len(steps) / max(months, 1)))


def shift_to_final(
    elementary: ElementaryTotals, final: FinalTotals, calendar: Calendar, benchmarks: Sums | None = None
) -> tuple[ElementaryTotals, Floats]:
    """The elementary totals with what the join has found of their basis, and the totals to publish, (A,).

    Open totals take the relative shifts that minimise the squared shifts of each open total and of the growth in
    each of the calendar's pairs, each divided by its relative variance. A factor on a total does not change its
    relative shift, so this is a join on the survey's scale. Binding restrictions and `benchmarks` go on holding.
    """
    estimate, basis, totals = elementary.estimate, elementary.basis, elementary.totals
    published = np.array([final.get(period, np.nan) for period in elementary.periods])
    is_final = ~np.isnan(published)
    is_open = ~is_final & (totals != 0)
    shifts = np.where(is_final, published - totals, 0)
    by_model = deviations(estimate.model_covariance)
    # A partial frame's reported error includes how far its final factors are off, which must not excuse a mistake.
    std_errors = np.where(basis.is_raised, by_model, np.maximum(by_model, estimate.std_errors))
    is_refuted = np.abs(shifts) > REFUTED * std_errors + 1e-9 * np.abs(totals)
    is_refuted |= basis.is_refuted
    informs = (totals != 0) & ~is_refuted & ~basis.is_beyond_window
    links = calendar.pairs_among(elementary.periods)
    shifts[is_open], covariance = _least_shifts(elementary, shifts, is_open, links[:, informs[links].all(axis=0)])
    shifted = np.where(is_final, published, totals + shifts)

    # A final quarter still binds months that were first estimated after it was published.
    final_periods = tuple(compress(with_total(final), is_elementary(with_total(final), calendar.kind)))
    final_totals = np.array([final[period] for period in final_periods], float)
    final_sums = Sums(weight_matrix(elementary.periods, final_periods, calendar.kind), final_totals)
    binding = Sums(elementary.binding, elementary.binding @ totals).plus(benchmarks or Sums.none(len(totals)))
    covers_final = np.asarray(binding.weights[:, is_final].any(axis=1))
    joined = _nearest(shifted, covariance, is_open, final_sums.plus(binding.only(~covers_final)))
    if covers_final.any():
        keeping_all = _nearest(shifted, covariance, is_open, final_sums.plus(binding))
        is_bearable = (np.abs(keeping_all - joined) <= BEARABLE * std_errors).all()
        joined = keeping_all if is_bearable else joined

    not_met = where(binding.weights[~binding.are_met_by(joined)].any(axis=0), Flag.BENCHMARK_NOT_MET)
    return replace(elementary, basis=replace(basis, is_refuted=is_refuted).noting(not_met)), joined


def _nearest(totals: Floats, covariance: Floats, is_open: Booleans, sums: Sums) -> Floats:
    """The totals that meet the sums with the least move of the open ones. `covariance` is of those alone."""
    weights = sums.weights[:, is_open]
    if not weights.any():
        return totals

    def solve(current: Floats, scale: Floats) -> Floats:
        gain = gain_matrix(covariance * np.outer(scale[is_open], scale[is_open]), weights)
        moved = current.copy()
        moved[is_open] += gain @ sums.gaps(current)
        return moved

    nearest = keep_positive(totals, is_open & (totals >= 0).all(), solve)
    return totals if nearest is None else nearest


def _least_shifts(
    elementary: ElementaryTotals, shifts: Floats, is_open: Booleans, links: Integers
) -> tuple[Floats, Floats]:
    """The open totals' absolute shifts, and the inverse of the penalty on moving them further."""
    # A census keeps its totals: they get almost no variance, and links without variance get no weight.
    total_variances = np.maximum(divide(elementary.estimate.model_covariance.diagonal(), elementary.totals**2), 1e-24)
    link_variances = _relative_variances(elementary.estimate.model_covariance, elementary.totals, links)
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
