"""Totals on the publication calendar, for a domain and for a parent."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from estimation.arrays import Booleans, Floats, Integers
from estimation.domain.alignment import ElementaryTotals
from estimation.flags import Flag, combine, where, without
from estimation.period import Period
from estimation.series.calendar import Calendar
from estimation.series.final_figures import extend, shift_to_final


@dataclass(frozen=True)
class Series:
    """One domain's totals. All moments are 0 where a total is undefined, and add up over domains."""

    totals: Floats  # as published, NaN where undefined, (P,)
    free: Floats  # as estimated without regard to final figures, (P,)
    reference: Floats  # where growth is linearised, (P,)
    variances: Floats  # (P,)
    covariances: Floats  # (K,)
    flags: Integers  # (P,)
    published: Booleans  # (P,): the period has a figure, if only an empty one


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
    return Series(
        totals=totals,
        free=weights @ elementary.totals,
        reference=weights @ reference,
        variances=covariance.diagonal(),
        covariances=covariance[calendar.pairs[0], calendar.pairs[1]],
        flags=np.where(np.isnan(totals), Flag.NO_RESPONSE, combine(elementary.flags[:, None], weights.T != 0)),
        published=is_final | defined | is_surveyed,
    )


def _links_among(periods: tuple[Period, ...], calendar: Calendar) -> Integers:
    """The calendar's pairs that lie within `periods`, as positions there, (2, L)."""
    position = {period: index for index, period in enumerate(periods)}
    positions = np.array([position.get(period, -1) for period in calendar.periods])
    links: Integers = positions[calendar.pairs]
    return links[:, (links >= 0).all(axis=0)]


def keep_out_of(
    series: Series, calendar: Calendar, final: Mapping[Period, float], whole: Mapping[Period, float]
) -> Series:
    """A domain that is new to a period whose `whole` is final would no longer add up to it, and stays empty there."""
    is_final, own = calendar.lay_out(final)
    _, of_whole = calendar.lay_out(whole)
    is_new = ~np.isnan(of_whole) & np.isnan(own) & (series.free != 0)
    return _withhold(series, calendar, is_new, keep=is_final)


def _withhold(series: Series, calendar: Calendar, periods: Booleans, keep: Booleans) -> Series:
    """Empty each total that holds one of the `periods`, since it would break a sum that is final. `keep` is exempt."""
    affected = calendar.contains @ periods
    withheld_flags = without(series.flags, Flag.NO_RESPONSE | Flag.MISSING_CHILD) | Flag.COMPOSITION_CHANGED
    return replace(
        series,
        totals=np.where(affected & ~keep, np.nan, series.totals),
        flags=np.where(affected, withheld_flags, series.flags),
    )


def sum_series(children: list[Series], calendar: Calendar, final: Mapping[Period, float]) -> Series:
    """A parent, which waits for each child's figure. The children's samples are independent."""
    totals = np.array([child.totals for child in children])
    summed = totals.sum(axis=0)
    is_final, final_totals = calendar.lay_out(final)
    flags = combine(np.array([child.flags for child in children]))
    parent = Series(
        totals=np.where(is_final, final_totals, summed),
        free=np.sum([child.free for child in children], axis=0),
        reference=np.sum([child.reference for child in children], axis=0),
        variances=np.sum([child.variances for child in children], axis=0),
        covariances=np.sum([child.covariances for child in children], axis=0),
        flags=flags | where(np.isnan(summed), Flag.MISSING_CHILD),
        published=is_final | np.all([child.published for child in children], axis=0),
    )
    misses_final = np.abs(np.nansum(totals, axis=0) - final_totals) > 1e-10 * np.nansum(np.abs(totals), axis=0)
    lost_a_child = np.isnan(summed) & ~np.isnan(final_totals)
    return _withhold(parent, calendar, misses_final | lost_a_child, keep=is_final)
