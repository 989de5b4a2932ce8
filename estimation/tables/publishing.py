"""What a table's series have in common, by either estimator: categories beside final figures, and ratios' terms."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from estimation.core.estimate import Estimate
from estimation.core.flags import Flag, where
from estimation.core.period import Calendar, Period
from estimation.reconcile.final_figures import FinalTotals
from estimation.reconcile.series import EXACT, Series, leave_empty
from schemas.keys import SeriesKey


@dataclass(frozen=True)
class SeriesSet:
    """What one estimator gives for one domain."""

    series: dict[SeriesKey, Series] = field(default_factory=dict)
    # Under each ratio's key, the totals of its numerator and then those of its denominator.
    ratio_terms: dict[SeriesKey, Estimate] = field(default_factory=dict)


def ratio_terms(x: Estimate | None, y: Estimate | None, periods: int) -> Estimate:
    """Both terms of a ratio as one estimate. A domain that lacks one adds nothing to its parents' total of it."""
    return Estimate.stack([Estimate.exact(np.zeros(periods)) if term is None else term for term in (x, y)])


def with_zeros(final: FinalTotals, siblings_final: Sequence[Period]) -> dict[Period, float]:
    """Where a breakdown was published without a category, the others made up the whole."""
    return dict(sorted((dict.fromkeys(siblings_final, 0.0) | with_numbers(final)).items()))


def with_numbers(final: FinalTotals) -> dict[Period, float]:
    return {period: total for period, total in final.items() if not np.isnan(total)}


def as_a_category(
    series: Series, whole: Series, calendar: Calendar, final: FinalTotals, siblings_final: Sequence[Period]
) -> Series:
    """A category is empty where its whole is, and where it has come too late for a period that is final."""
    is_final, own = calendar.lay_out(final)
    is_late = calendar.marks(siblings_final) & np.isnan(own) & ((series.estimate.values != 0) | is_final)
    lacks_a_whole = np.isnan(whole.totals) & np.isnan(own)
    claims_certainty = (series.estimate.variances == 0) & ~series.basis.is_census
    is_unseen = claims_certainty & ((whole.estimate.variances > 0) | (series.totals == 0))
    stays_empty = is_final & np.isnan(own)
    basis = replace(series.basis, shows_no_variation=series.basis.shows_no_variation | is_unseen)
    series = replace(
        series,
        totals=np.where(lacks_a_whole | stays_empty, np.nan, series.totals),
        basis=basis.noting(where(stays_empty, Flag.COMPOSITION_CHANGED)).replaced(lacks_a_whole, whole.basis),
        published=is_final | (whole.published & (series.published | lacks_a_whole)),
    )
    return leave_empty(series, calendar, is_late, is_final)


def not_adding_up(whole: Series, parts: Sequence[Series], calendars: Sequence[Calendar]) -> list[Period]:
    """Final totals from before the parts were named need not add up, nor then a longer period that holds them.

    `calendars` has that of the whole, and then those of the parts.
    """
    calendar, *of_parts = calendars
    by_period = (
        dict(zip(own.periods, part.totals.tolist(), strict=True)) for part, own in zip(parts, of_parts, strict=True)
    )
    values = np.array([calendar.lay_out(totals)[1] for totals in by_period])
    differs = np.abs(values.sum(axis=0) - whole.totals) > EXACT * np.abs(values).sum(axis=0)
    return list(compress(calendar.periods, differs))
