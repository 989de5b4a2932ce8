"""Totals on the publication calendar, for a domain and for a parent."""

from collections.abc import Iterable, Mapping

import numpy as np

from estimation.arrays import Floats, Integers
from estimation.domain.alignment import ElementaryTotals
from estimation.flags import Flag, combine, where
from estimation.period import Period
from estimation.series.calendar import Calendar
from estimation.series.conflicts import EXACT, withhold, without_conflicts
from estimation.series.final_figures import extend, shift_to_final
from estimation.series.series import Series


def build_series(
    elementary: ElementaryTotals,
    calendar: Calendar,
    surveyed: tuple[Period, ...],
    final: Mapping[Period, float],
    reference: Floats | None = None,
) -> Series:
    """Sum the elementary totals to the calendar's periods, keeping the `final` totals.

    The standard estimator passes its `reference`, (A,). Its open totals stay the textbook ones, and are not shifted.
    """
    elementary = extend(elementary, final, calendar.kind)
    totals = elementary.totals
    if reference is None:
        reference = elementary.totals
        if final:
            elementary, totals = shift_to_final(
                elementary, final, _links_among(elementary.periods, calendar), calendar.kind
            )
    else:
        added_totals = elementary.totals[len(reference) :]
        reference = np.concatenate([reference, added_totals])
    weights = calendar.weights_of(elementary.periods)
    defined = weights.any(axis=1)
    is_final, final_totals = calendar.lay_out(final)
    covariance = weights @ elementary.covariance @ weights.T
    open_totals = np.where(defined, weights @ totals, np.nan)
    totals = np.where(is_final, final_totals, open_totals)
    is_surveyed = calendar.weights_of(surveyed).any(axis=1)
    series = Series(
        totals=totals,
        free=weights @ elementary.totals,
        reference=weights @ reference,
        variances=covariance.diagonal(),
        covariances=covariance[calendar.pairs[0], calendar.pairs[1]],
        flags=np.where(np.isnan(totals), Flag.NO_RESPONSE, combine(elementary.flags[:, None], weights.T != 0)),
        published=is_final | defined | is_surveyed,
    )
    return without_conflicts(series, calendar, is_final)


def _links_among(periods: tuple[Period, ...], calendar: Calendar) -> Integers:
    """The calendar's pairs that lie within `periods`, as positions there, (2, L)."""
    position = {period: index for index, period in enumerate(periods)}
    positions = np.array([position.get(period, -1) for period in calendar.periods])
    links: Integers = positions[calendar.pairs]
    return links[:, (links >= 0).all(axis=0)]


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
    )
    misses_final = np.abs(np.nansum(totals, axis=0) - final_totals) > EXACT * np.nansum(np.abs(totals), axis=0)
    lost_a_child = np.isnan(summed) & ~np.isnan(final_totals)
    lacks_a_child, _ = calendar.lay_out(dict.fromkeys(departed, 0.0))
    parent = withhold(parent, calendar, misses_final | lost_a_child | (lacks_a_child & ~is_final), is_final)
    return without_conflicts(parent, calendar, is_final)
