"""Series that follow from others: a parent is a sum of estimates, and a ratio is a mapping of two."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from estimation.core.arrays import divide
from estimation.core.coverage import Basis
from estimation.core.estimate import Estimate
from estimation.core.flags import Flag, where
from estimation.core.period import Calendar, Period
from estimation.core.restriction import CANCELLED
from estimation.derive.figures import base_flags
from estimation.reconcile.final_figures import FinalTotals
from estimation.reconcile.series import EXACT, Series, leave_empty, without_conflicts


def sum_series(
    children: list[Series], calendar: Calendar, final: FinalTotals, departed: Iterable[Period] = ()
) -> Series:
    """A parent, which waits for each child's figure.

    `departed` lists the periods with a final total of a child that is no longer estimated.
    """
    totals = np.array([child.totals for child in children])
    summed = totals.sum(axis=0)
    is_final, final_totals = calendar.lay_out(final)
    parent_totals = np.where(is_final, final_totals, summed)
    missing_child = where(np.isnan(summed) | np.isnan(parent_totals), Flag.MISSING_CHILD)
    parent = Series(
        totals=parent_totals,
        estimate=Estimate.sum([child.estimate for child in children]),
        basis=Basis.of_all([child.basis for child in children]).noting(missing_child),
        published=is_final | np.all([child.published for child in children], axis=0),
        respondents=np.sum([child.respondents for child in children], axis=0),
    )
    misses_final = np.abs(np.nansum(totals, axis=0) - final_totals) > EXACT * np.nansum(np.abs(totals), axis=0)
    lost_a_child = np.isnan(summed) & ~np.isnan(final_totals)
    lacks_a_child = calendar.marks(departed) & ~is_final
    parent = leave_empty(parent, calendar, misses_final | lost_a_child | lacks_a_child, is_final)
    return without_conflicts(parent, calendar, is_final)


def ratio_series(x: Series, y: Series, terms: Estimate) -> Series:
    """x over y. Its error is that of (x − R·y) / y, as in Cochran's ratio estimator.

    `terms` is the estimate of both together: the P totals of x, and then those of y.
    """
    ratios = divide(x.totals, y.totals * (y.totals > 0), otherwise=np.nan)
    slopes, size = np.nan_to_num(ratios), len(ratios)
    residuals = terms.mapped(np.hstack([np.eye(size), -np.diag(slopes)]))
    uncancelled = np.abs(terms.variances[:size]) + slopes**2 * np.abs(terms.variances[size:])
    remains = residuals.variances > 1000 * CANCELLED * uncancelled
    scale = np.nan_to_num(divide(remains, y.totals * (y.totals > 0)))
    unconstrained = np.where(y.estimate.values > 0, divide(x.estimate.values, y.estimate.values), slopes)

    basis = Basis.of_all([x.basis, y.basis]).noting(base_flags(y.totals))
    # Respondents that all have the same ratio do not prove that every unit has.
    is_unvaried = ~remains & (uncancelled > 0) & ~basis.is_census
    return Series(
        totals=ratios,
        estimate=replace(residuals.scaled(scale, unconstrained), linearised_at=slopes),
        basis=replace(basis, shows_no_variation=basis.shows_no_variation | is_unvaried),
        published=x.published & y.published,
        respondents=np.minimum(x.respondents, y.respondents),
    )
