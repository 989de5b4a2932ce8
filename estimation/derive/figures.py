"""The published figures: totals, and the growth rates and changes that derive from them, with standard errors."""

from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import Floats, Integers, divide
from estimation.core.flags import Flag, has, of_comparison, where, with_not_asked, without
from estimation.core.period import Calendar
from estimation.reconcile.series import Series, if_few_respondents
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
    total_flags = series.flags | if_few_respondents(series.respondents, series.flags)
    flags = of_comparison(total_flags[current], total_flags[base])

    def pair_variance(slope: Floats | float) -> Floats:
        """Of the total less `slope` times its base."""
        return np.asarray(variances[current] + slope**2 * variances[base] - 2 * slope * series.covariances)

    total_variance = variances + (totals - free) ** 2

    change = totals[current] - totals[base]
    change_shift = change - (free[current] - free[base])
    change_variance = pair_variance(1.0) + change_shift**2

    positive_base = totals[base] * (totals[base] > 0)
    growth = divide(totals[current], positive_base, otherwise=np.nan) - 1
    has_reference = series.reference[base] > 0
    reference_base = np.where(has_reference, series.reference[base], totals[base])
    reference_current = np.where(has_reference, series.reference[current], totals[current])
    slope = divide(reference_current, reference_base)
    growth_shift = np.where(free[base] > 0, growth + 1 - divide(free[current], free[base]), 0)
    growth_variance = divide(pair_variance(slope), reference_base**2) + growth_shift**2
    return {
        "total": finish_figures(totals, total_variance, size, total_flags),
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
    variation, as when all its values are zero, gets no standard error at all. Nor does the census of a part, whose
    interval would claim to be certain of a figure that lacks a stratum.
    """
    std_errors = np.sqrt(np.maximum(variances, 0))
    std_errors[std_errors <= NEGLIGIBLE * size] = 0
    flags = with_not_asked(flags, has(flags, Flag.NOT_ASKED))
    is_exact = has(flags, Flag.CENSUS) | (restricted & ~has(flags, Flag.ZERO_STRATUM | Flag.NO_VARIATION))
    is_of_a_part = (std_errors == 0) & has(flags, Flag.NOT_ASKED) & ~has(flags, Flag.BENCHMARKED)
    blind = (std_errors == 0) & ~is_exact & ~is_of_a_part & ~np.isnan(estimates)
    std_errors[blind | is_of_a_part | np.isnan(estimates)] = np.nan
    flags = np.where(np.isnan(estimates), without(flags, Flag.FEW_RESPONDENTS), flags)
    return Figures(estimates, std_errors, without(flags, Flag.NO_VARIATION) | where(blind, Flag.NO_VARIATION))
