"""Withholding new totals that cannot be made to add up with final ones, as after a change of surveys or domains."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from estimation.arrays import Booleans, Floats
from estimation.flags import Flag, without
from estimation.period import LENGTHS, Period
from estimation.series.calendar import Calendar
from estimation.series.series import Series

EXACT = 1e-10


def keep_out_of(
    series: Series, calendar: Calendar, final: Mapping[Period, float], whole: Mapping[Period, float]
) -> Series:
    """A domain that is new to a period whose `whole` is final would no longer add up to it, and stays empty there."""
    is_final, own = calendar.lay_out(final)
    _, of_whole = calendar.lay_out(whole)
    is_new = ~np.isnan(of_whole) & np.isnan(own) & (series.free != 0)
    return withhold(series, calendar, is_new, is_final)


def without_conflicts(series: Series, calendar: Calendar, is_final: Booleans) -> Series:
    """Withhold around each total that does not follow from its months, its quarters or its semesters."""
    if not is_final.any():
        return series
    # The shortest first, so that one quarter's conflict does not take the rest of its year along.
    for length in LENGTHS[1:]:
        series = withhold(series, calendar, _conflicts(series.totals, calendar, length), is_final)
    return series


def _conflicts(totals: Floats, calendar: Calendar, length: int) -> Booleans:
    conflicts = np.zeros(len(totals), bool)
    for part_length in LENGTHS[: LENGTHS.index(length)]:
        is_part = (calendar.lengths == part_length) & ~np.isnan(totals)
        weights, parts = calendar.weights_of(tuple(compress(calendar.periods, is_part))), totals[is_part]
        differs = np.abs(weights @ parts - totals) > EXACT * weights @ np.abs(parts)
        conflicts |= weights.any(axis=1) & differs
    return np.where(calendar.lengths == length, conflicts, False)


def withhold(series: Series, calendar: Calendar, periods: Booleans, is_final: Booleans) -> Series:
    """Empty each total that holds one of the `periods`, or lies within a final one of them. Final totals stand."""
    if not periods.any():
        return series
    holds_one = calendar.contains @ periods
    lies_within_one = (periods & is_final) @ calendar.contains & ~is_final
    affected = holds_one | lies_within_one
    withheld_flags = without(series.flags, Flag.NO_RESPONSE | Flag.MISSING_CHILD) | Flag.COMPOSITION_CHANGED
    return replace(
        series,
        totals=np.where(affected & ~is_final, np.nan, series.totals),
        flags=np.where(affected, withheld_flags, series.flags),
    )
