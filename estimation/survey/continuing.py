"""The overlap and composite estimators for the continuing units: Knottnerus (2.3), (2.4) and (4.1) to (4.4).

Both follow from four totals of each link, in the order of `Means.columns`. Those add up over strata and domains.
"""

import numpy as np

from estimation.core.arrays import Floats, divide
from estimation.core.estimate import Estimate
from estimation.survey.stratum import StratumMoments
from estimation.survey.theta0 import CONTINUING, CONTINUING_BASE, OVERLAP, OVERLAP_BASE


def continuing_totals(moments: StratumMoments, links: int) -> Estimate:
    """The four totals of each of the survey's L links, (L, 4). They are zero where the stratum has no overlap."""
    means = moments.means
    is_published = means.links < links  # the stratum's bridges come after the survey's links
    numbers, four_means = means.links[is_published], means.columns[is_published]
    rows, columns = four_means[:, :, None], four_means[:, None, :]
    sizes = means.sizes[four_means]
    blocks = means.factors[rows, columns] * moments.pair_covariance[means.periods[rows], means.periods[columns]]
    totals, reference, covariance = np.zeros((links, 4)), np.zeros((links, 4)), np.zeros((links, 4, 4))
    totals[numbers] = sizes * means.estimates[four_means]
    reference[numbers] = sizes * moments.reference[four_means]
    covariance[numbers] = sizes[:, :, None] ** 2 * blocks
    return Estimate(totals, covariance, linearised_at=reference)


def compare_continuing(totals: Estimate, relative: bool) -> dict[str, tuple[Floats, Floats]]:
    """Estimates and variances by estimator: growth if `relative`, else change. Growth needs a positive base."""
    # The last axis now has two entries: all continuing respondents, and the overlap.
    base, current = totals.values[:, 0::2], totals.values[:, 1::2]
    estimates = current - base
    if relative:
        estimates = divide(estimates, base * (base > 0), otherwise=np.nan)
    gradient = _gradient(totals.reference, relative)
    moments = gradient @ totals.covariance @ gradient.swapaxes(-1, -2)
    standard, overlap = estimates.T
    standard_variance, overlap_variance, covariance = moments[:, 0, 0], moments[:, 1, 1], moments[:, 0, 1]

    difference_variance = standard_variance + overlap_variance - 2 * covariance
    can_differ = difference_variance > 1e-12 * (standard_variance + overlap_variance)
    weight = divide(overlap_variance - covariance, difference_variance * can_differ)  # k of (4.4)
    composite = overlap + weight * (standard - overlap)
    composite_variance = overlap_variance - weight * (overlap_variance - covariance)
    return {"overlap": (overlap, overlap_variance), "composite": (composite, composite_variance)}


def _gradient(reference: Floats, relative: bool) -> Floats:
    """The derivative of the standard and the overlap estimate to the four totals, (L, 2, 4)."""
    slope, scale = np.ones((len(reference), 2)), np.ones((len(reference), 1))
    if relative:
        slope = divide(reference[:, 1::2], reference[:, 0::2], otherwise=np.nan)
        scale = divide(1, reference[:, :1], otherwise=np.nan)
    gradient = np.zeros((len(reference), 2, 4))
    gradient[:, 0, CONTINUING_BASE], gradient[:, 0, CONTINUING] = -slope[:, 0], 1
    gradient[:, 1, OVERLAP_BASE], gradient[:, 1, OVERLAP] = -slope[:, 1], 1
    gradient *= scale[..., None]
    return gradient
