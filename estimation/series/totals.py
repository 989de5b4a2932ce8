"""Totals on the publication calendar, for a domain and for a parent."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from estimation.arrays import Floats, deviations, without_cancelled
from estimation.domain.alignment import ElementaryTotals
from estimation.flags import Flag, combine, has, where
from estimation.period import Period
from estimation.restriction import REDUNDANT
from estimation.series.calendar import Calendar
from estimation.series.conflicts import EXACT, withhold, without_conflicts
from estimation.series.series import Series, Ties


def build_series(
    elementary: ElementaryTotals,
    totals: Floats,
    calendar: Calendar,
    surveyed: tuple[Period, ...],
    final: Mapping[Period, float],
    reference: Floats | None = None,
) -> Series:
    """From the elementary `totals` to publish, (A,), to the calendar's periods. The `final` totals stand.

    `elementary` holds the totals as estimated without regard to final figures. Growth is linearised at those, or at
    the `reference`.
    """
    weights = calendar.weights_of(elementary.periods)
    defined = weights.any(axis=1)
    is_final, final_totals = calendar.lay_out(final)
    uncancelled = (weights @ deviations(elementary.covariance)) ** 2
    covariance = without_cancelled(weights @ elementary.covariance @ weights.T, uncancelled)
    open_totals = np.where(defined, weights @ totals, np.nan)
    calendar_totals = np.where(is_final, final_totals, open_totals)
    is_surveyed = calendar.weights_of(surveyed).any(axis=1)
    flags = combine(elementary.flags[:, None], weights.T != 0)
    # The months of a partial frame are no census, but their sum is one if the slower survey is.
    is_exact = (covariance.diagonal() == 0) & (uncancelled > 0) & ~has(flags, Flag.BENCHMARKED)
    flags |= where(is_exact & has(flags, Flag.PARTIAL_FRAME), Flag.CENSUS)
    series = Series(
        totals=calendar_totals,
        free=weights @ elementary.totals,
        reference=weights @ (elementary.totals if reference is None else reference),
        variances=covariance.diagonal(),
        covariances=covariance[calendar.pairs[0], calendar.pairs[1]],
        flags=np.where(np.isnan(calendar_totals), Flag.NO_RESPONSE, flags),
        published=is_final | defined | is_surveyed,
        respondents=np.full(len(calendar.periods), np.inf),
    )
    return without_conflicts(series, calendar, is_final)


def with_ties(parent: Series, calendar: Calendar, ties: list[Ties]) -> Series:
    """A parent's moments, once a benchmark has made its domains' errors depend on each other."""
    if not ties:
        return parent
    variances = parent.variances + np.sum([tie.variances for tie in ties], axis=0)
    covariances = parent.covariances + np.sum([tie.covariances for tie in ties], axis=0)
    remains = variances > REDUNDANT * parent.variances
    return replace(parent, variances=variances * remains, covariances=covariances * remains[calendar.pairs].all(axis=0))


def sum_series(
    children: list[Series], calendar: Calendar, final: Mapping[Period, float], departed: Iterable[Period] = ()
) -> Series:
    """A parent, which waits for each child's figure. The children's samples are independent.

    `departed` lists the periods with a final total of a child that is no longer estimated.
    """
    totals = np.array([child.totals for child in children])
    summed = totals.sum(axis=0)
    is_final, final_totals = calendar.lay_out(final)
    flags = combine(np.array([child.flags for child in children]))
    parent_totals = np.where(is_final, final_totals, summed)
    parent = Series(
        totals=parent_totals,
        free=np.sum([child.free for child in children], axis=0),
        reference=np.sum([child.reference for child in children], axis=0),
        variances=np.sum([child.variances for child in children], axis=0),
        covariances=np.sum([child.covariances for child in children], axis=0),
        flags=flags | where(np.isnan(summed) | np.isnan(parent_totals), Flag.MISSING_CHILD),
        published=is_final | np.all([child.published for child in children], axis=0),
        respondents=np.sum([child.respondents for child in children], axis=0),
    )
    misses_final = np.abs(np.nansum(totals, axis=0) - final_totals) > EXACT * np.nansum(np.abs(totals), axis=0)
    lost_a_child = np.isnan(summed) & ~np.isnan(final_totals)
    lacks_a_child, _ = calendar.lay_out(dict.fromkeys(departed, 0.0))
    parent = withhold(parent, calendar, misses_final | lost_a_child | (lacks_a_child & ~is_final), is_final)
    return without_conflicts(parent, calendar, is_final)
