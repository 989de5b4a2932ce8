"""A series on the publication calendar. A new total that cannot add up with final ones is left empty."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers
from estimation.core.coverage import Basis
from estimation.core.estimate import Estimate
from estimation.core.flags import Flag, without
from estimation.core.period import LENGTHS, Calendar, Period
from estimation.reconcile.final_figures import FinalTotals
from estimation.reconcile.surveys import ElementaryTotals

EXACT = 1e-10


@dataclass(frozen=True)
class Series:
    """The totals or ratios of one domain or parent in the P periods of a calendar."""

    totals: Floats  # as published, and NaN where undefined
    # Unconstrained by final figures, with the covariance of any two periods. It is 0 where a total is undefined.
    estimate: Estimate
    basis: Basis
    published: Booleans  # the period has a figure, if only an empty one
    respondents: Floats  # infinite where the window does not tell

    def __getitem__(self, periods: Integers) -> "Series":
        """The series on a calendar that has only these periods."""
        return Series(**{name: own[periods] for name, own in vars(self).items()})


def build_series(
    elementary: ElementaryTotals, totals: Floats, calendar: Calendar, surveyed: tuple[Period, ...], final: FinalTotals
) -> Series:
    """The series of the elementary `totals` to publish, (A,), on the calendar. The `final` totals stand."""
    weights = calendar.weights_of(elementary.periods)
    defined = np.asarray(weights.any(axis=1))
    is_final, final_totals = calendar.lay_out(final)
    calendar_totals = np.where(is_final, final_totals, np.where(defined, weights @ totals, np.nan))
    uncancelled = (weights @ elementary.estimate.std_errors) ** 2
    estimate = elementary.estimate.without_workings().mapped(weights).without_cancelled(uncancelled)

    basis = elementary.basis.of_sums(weights != 0)
    # The months of a partial frame are no census, but their sum is one if the slower survey is.
    is_exact = (estimate.variances == 0) & (uncancelled > 0) & ~basis.is_benchmarked
    basis = replace(basis, is_census=basis.is_census | (is_exact & basis.is_raised))
    series = Series(
        totals=calendar_totals,
        estimate=estimate,
        basis=basis.replaced(np.isnan(calendar_totals), Basis.plain(len(weights), Flag.NO_RESPONSE)),
        published=is_final | defined | calendar.weights_of(surveyed).any(axis=1),
        respondents=np.full(len(weights), np.inf),
    )
    return without_conflicts(series, calendar, is_final)


def keep_out_of(series: Series, calendar: Calendar, final: FinalTotals, whole: FinalTotals) -> Series:
    """A domain that is new to a period whose `whole` is final would no longer add up to it, and stays empty there."""
    is_final, own = calendar.lay_out(final)
    _, of_whole = calendar.lay_out(whole)
    is_new = ~np.isnan(of_whole) & np.isnan(own) & (series.estimate.values != 0)
    return leave_empty(series, calendar, is_new, is_final)


def without_conflicts(series: Series, calendar: Calendar, is_final: Booleans) -> Series:
    """Leave empty what lies around each total that does not follow from its months, its quarters or its semesters."""
    if not is_final.any():
        return series
    # The shortest first, so that one quarter's conflict does not take the rest of its year along.
    for length in LENGTHS[1:]:
        series = leave_empty(series, calendar, _conflicts(series.totals, calendar, length), is_final)
    return series


def _conflicts(totals: Floats, calendar: Calendar, length: int) -> Booleans:
    conflicts = np.zeros(len(totals), bool)
    for part_length in LENGTHS[: LENGTHS.index(length)]:
        is_part = (calendar.lengths == part_length) & ~np.isnan(totals)
        weights, parts = calendar.weights_of(tuple(compress(calendar.periods, is_part))), totals[is_part]
        differs = np.abs(weights @ parts - totals) > EXACT * weights @ np.abs(parts)
        conflicts |= weights.any(axis=1) & differs
    return np.where(calendar.lengths == length, conflicts, False)


def leave_empty(series: Series, calendar: Calendar, periods: Booleans, is_final: Booleans) -> Series:
    """Empty each total that holds one of the `periods`, or lies within a final one of them. Final totals stand."""
    if not periods.any():
        return series
    holds_one = calendar.contains @ periods
    lies_within_one = (periods & is_final) @ calendar.contains & ~is_final
    affected = holds_one | lies_within_one
    remarks = without(series.basis.remarks, Flag.NO_RESPONSE | Flag.MISSING_CHILD) | Flag.COMPOSITION_CHANGED
    return replace(
        series,
        totals=np.where(affected & ~is_final, np.nan, series.totals),
        basis=replace(series.basis, remarks=np.where(affected, remarks, series.basis.remarks)),
    )


def respondents_behind(calendar: Calendar, surveys: Iterable[tuple[tuple[Period, ...], Floats | Integers]]) -> Floats:
    """The respondents behind each total, (P,), from each survey's periods and counts. Beyond them, it is infinite.

    A longer period is as weak as the weakest of its parts, and as strong as the strongest survey that makes it up.
    """
    most = np.full(len(calendar.periods), np.nan)
    for periods, respondents in surveys:
        counts = calendar.weights_of(periods) != 0
        fewest = np.where(counts, respondents, np.inf).min(axis=1)
        most = np.fmax(most, np.where(counts.any(axis=1), fewest, np.nan))
    return np.where(np.isnan(most), np.inf, most)
