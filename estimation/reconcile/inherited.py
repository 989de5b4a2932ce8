"""The level of totals that version 0.1.0 benchmarked. It kept no factors, so they are read off what it published."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from estimation.core.arrays import Floats
from estimation.core.denton import Factors, carry
from estimation.core.period import Kind, Period, is_elementary, weight_matrix
from estimation.reconcile.history import InForce, LevelHistory, PeriodLevel
from estimation.reconcile.surveys import ElementaryTotals

# Each factor is the median of this many on either side and itself, so that a total that was corrected since has no say.
NEIGHBOURS = 2


def with_inherited_levels(
    history: LevelHistory,
    published: Mapping[Period, float],
    benchmarked: frozenset[Period],
    elementary: ElementaryTotals,
    kind: Kind,
    has_final: bool,
) -> tuple[LevelHistory, set[Period]]:
    """Add a factor for each `benchmarked` total that has none. The set holds those that are only a neighbour's."""
    every = tuple(sorted(published))
    shortest = tuple(period for period in compress(every, is_elementary(every, kind)) if period in benchmarked)
    stored, is_known = history.factors_of(shortest)
    if is_known.all():
        return history, set()

    totals = np.array([published[period] for period in shortest])
    estimates = weight_matrix(elementary.periods, shortest, kind) @ elementary.totals
    is_measured = ~is_known & (estimates != 0) & (totals != 0)
    values = stored.values.copy()
    values[is_measured] = running_median(1 + (totals - estimates)[is_measured] / np.abs(estimates[is_measured]))
    factors = Factors(carry(shortest, values, is_known | is_measured), stored.fixed)

    survey_totals = totals / np.where(factors.slopes(totals) == 0, 1, factors.slopes(totals))
    levels = map(PeriodLevel, shortest, survey_totals.tolist(), factors.values.tolist())
    completed = replace(history, levels=(*history.levels, *compress(levels, ~is_known)))
    if not history.levels:
        in_force = tuple(_with_ratio(one, shortest, factors.values) for one in history.in_force)
        first_ratio = 1 if in_force or not has_final else float(factors.values[-1])
        completed = replace(completed, in_force=in_force, first_ratio=first_ratio)
    return completed, set(compress(shortest, ~is_known & ~is_measured))


def running_median(values: Floats) -> Floats:
    if len(values) <= NEIGHBOURS:
        return values
    mirrored = np.pad(values, NEIGHBOURS, mode="reflect")
    medians: Floats = np.median(sliding_window_view(mirrored, 2 * NEIGHBOURS + 1), axis=1)
    return medians


def _with_ratio(one: InForce, periods: tuple[Period, ...], factors: Floats) -> InForce:
    middles = [period.middle for period in periods]
    return replace(one, ratio=float(np.interp(one.benchmark.span.middle, middles, factors)))
