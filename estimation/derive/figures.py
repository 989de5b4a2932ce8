"""The published figures: totals, growth rates and changes, with their standard errors. The flags are derived here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimation.core.arrays import Floats, Integers, divide
from estimation.core.coverage import Basis
from estimation.core.estimate import Estimate
from estimation.core.flags import OF_LINKS, Flag, where, without
from estimation.core.period import Calendar
from estimation.reconcile.series import Series
from estimation.survey.continuing import compare_continuing
from estimation.survey.estimate import SurveyEstimate
from estimation.survey.gaps import NEGLIGIBLE
from estimation.survey.theta0 import CONTINUING_BASE, OVERLAP_BASE

ENOUGH_RESPONDENTS = 10


@dataclass(frozen=True)
class Figures:
    """One measure of one series: a figure for each period, or for each pair of periods."""

    estimates: Floats
    std_errors: Floats
    flags: Integers


@dataclass(frozen=True)
class Overlaps:
    """The continuing units of one domain or parent, in each of a survey's L links."""

    totals: Estimate  # (L, 4), and NaN without an overlap
    basis: Basis
    respondents: Integers  # in the overlap

    @classmethod
    def of(cls, survey: SurveyEstimate) -> "Overlaps":
        both = survey.basis.of_comparisons(*survey.links.T)
        basis = replace(both, remarks=without(both.remarks, OF_LINKS) | survey.link_flags)
        return cls(survey.continuing, basis, np.asarray(survey.overlaps))

    @staticmethod
    def sum(children: Sequence["Overlaps"]) -> "Overlaps":
        """A child without an overlap is left out, as a stratum without one is, and its flag says so."""
        values = np.array([child.totals.values for child in children])
        summed = np.where(np.isnan(values).all(axis=0), np.nan, np.nansum(values, axis=0))
        return Overlaps(
            totals=replace(Estimate.sum([child.totals for child in children]), values=summed),
            basis=Basis.of_all([child.basis for child in children]),
            respondents=np.sum([child.respondents for child in children], axis=0),
        )


def derive_figures(series: Series, calendar: Calendar) -> dict[str, Figures]:
    """`total` for each period; `growth` and `change` for each pair.

    The distance between a published figure and its unconstrained estimate counts as error too.
    """
    base, current = calendar.pairs
    totals, estimate = series.totals, series.estimate
    unconstrained, size = estimate.values, np.abs(totals)
    of_totals = _noting_few(series.basis, series.respondents)
    of_pairs = of_totals.of_comparisons(base, current)
    total_variance = estimate.variances + (totals - unconstrained) ** 2

    change = totals[current] - totals[base]
    change_shift = change - (unconstrained[current] - unconstrained[base])
    change_variance = estimate.variances_of_contrasts(base, current, 1.0) + change_shift**2

    growth = divide(totals[current], totals[base] * (totals[base] > 0), otherwise=np.nan) - 1
    has_reference = estimate.reference[base] > 0
    at_base, at_current = (np.where(has_reference, estimate.reference[end], totals[end]) for end in (base, current))
    contrasts = estimate.variances_of_contrasts(base, current, divide(at_current, at_base))
    unconstrained_ratio = divide(unconstrained[current], unconstrained[base])
    growth_shift = np.where(unconstrained[base] > 0, growth + 1 - unconstrained_ratio, 0)
    growth_variance = divide(contrasts, at_base**2) + growth_shift**2
    return {
        "total": _finished(totals, total_variance, size, of_totals),
        "growth": _finished(growth, growth_variance, np.abs(growth + 1), of_pairs.noting(base_flags(totals[base]))),
        "change": _finished(change, change_variance, size[current] + size[base], of_pairs),
    }


def derive_overlap_figures(overlaps: Overlaps) -> dict[tuple[str, str], Figures]:
    """The figures of each link, by estimator and measure."""
    basis = _noting_few(overlaps.basis, overlaps.respondents)
    base, overlap_base = overlaps.totals.values[:, CONTINUING_BASE], overlaps.totals.values[:, OVERLAP_BASE]
    of_growth, figures = basis.noting(base_flags(base) | base_flags(overlap_base)), {}
    for estimator, (growth, variances) in compare_continuing(overlaps.totals, relative=True).items():
        figures[estimator, "growth"] = _finished(growth, variances, 1.0, of_growth, restricted=False)
    for estimator, (change, variances) in compare_continuing(overlaps.totals, relative=False).items():
        figures[estimator, "change"] = _finished(change, variances, np.abs(base), basis, restricted=False)
    return figures


def base_flags(bases: Floats) -> Integers:
    return where(bases == 0, Flag.ZERO_BASE) | where(bases < 0, Flag.NEGATIVE_BASE)


def _noting_few(basis: Basis, respondents: Floats | Integers) -> Basis:
    return basis.noting(where((respondents < ENOUGH_RESPONDENTS) & ~basis.is_census, Flag.FEW_RESPONDENTS))


def _finished(
    estimates: Floats, variances: Floats, size: Floats | float, basis: Basis, restricted: bool = True
) -> Figures:
    """A standard error that is only rounding error becomes zero.

    That is right for a census, and for a figure that is `restricted` to an exact one. A sample that shows no
    variation, as when all its values are zero, gets no standard error at all. Nor does the census of a part, whose
    interval would claim to be certain of a figure that lacks a stratum.
    """
    std_errors, is_empty = np.sqrt(np.maximum(variances, 0)), np.isnan(estimates)
    std_errors[std_errors <= NEGLIGIBLE * size] = 0
    basis = basis.lacking_strata(basis.lacks_strata)  # what a fit or a final total has passed on ends a census too
    is_exact = basis.is_census | (restricted & ~basis.has_zero_stratum & ~basis.shows_no_variation)
    is_of_a_part = (std_errors == 0) & basis.lacks_strata & ~basis.is_benchmarked
    is_unknown = (std_errors == 0) & ~is_exact & ~is_of_a_part & ~is_empty
    std_errors[is_unknown | is_of_a_part | is_empty] = np.nan
    flags = basis.flags() & ~where(is_empty, Flag.FEW_RESPONDENTS) | where(is_unknown, Flag.NO_VARIATION)
    return Figures(estimates, std_errors, flags)
