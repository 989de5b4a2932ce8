"""The published figures: totals, and the growth rates and changes that derive from them, with standard errors."""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import Floats, Integers, divide
from estimation.flags import Flag, of_comparison, where
from estimation.series.calendar import Calendar
from estimation.series.totals import Series
from estimation.survey.gaps import NEGLIGIBLE


@dataclass(frozen=True)
class Figures:
    estimates: Floats
    std_errors: Floats
    flags: Integers


def derive_figures(series: Series, calendar: Calendar) -> dict[str, Figures]:
    """`total` for each period; `growth` and `change` for each pair. A variance includes the square of any shift."""
    base, current = calendar.pairs
    totals, free, variances = series.totals, series.free, series.variances
    size = np.abs(totals)
    flags = of_comparison(series.flags[current], series.flags[base])

    def pair_variance(slope: Floats | float) -> Floats:
        return np.asarray(variances[current] + slope**2 * variances[base] - 2 * slope * series.covariances)

    change = totals[current] - totals[base]
    change_variance = pair_variance(1.0) + (change - (free[current] - free[base])) ** 2
    growth = divide(totals[current], totals[base] * (totals[base] > 0), otherwise=np.nan) - 1
    reference = np.where(series.reference > 0, series.reference, totals)
    slope = divide(np.where(series.reference[base] > 0, series.reference[current], totals[current]), reference[base])
    growth_shift = np.where(free[base] > 0, growth + 1 - divide(free[current], free[base]), 0)
    growth_variance = divide(pair_variance(slope), reference[base] ** 2) + growth_shift**2
    return {
        "total": finish_figures(totals, variances + (totals - free) ** 2, size, series.flags),
        "growth": finish_figures(growth, growth_variance, np.abs(growth + 1), flags | base_flags(totals[base])),
        "change": finish_figures(change, change_variance, size[current] + size[base], flags),
    }


def base_flags(bases: Floats) -> Integers:
    return where(bases == 0, Flag.ZERO_BASE) | where(bases < 0, Flag.NEGATIVE_BASE)


def finish_figures(
    estimates: Floats, variances: Floats, size: Floats | float, flags: Integers, restricted: bool = True
) -> Figures:
    """A standard error that is only rounding error becomes zero.

    That is right for a census, and for a figure that is `restricted` to an exact one. A sample that shows no
    variation, as when all its values are zero, gets no standard error at all.
    """
    std_errors = np.sqrt(np.maximum(variances, 0))
    std_errors[std_errors <= NEGLIGIBLE * size] = 0
    is_exact = (flags & Flag.CENSUS > 0) | (restricted & (flags & Flag.ZERO_STRATUM == 0))
    blind = (std_errors == 0) & ~is_exact & ~np.isnan(estimates)
    std_errors[blind | np.isnan(estimates)] = np.nan
    return Figures(estimates, std_errors, flags | where(blind, Flag.NO_VARIATION))
