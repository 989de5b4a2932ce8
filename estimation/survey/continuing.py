"""The overlap and composite estimators for the continuing units: Knottnerus (2.3), (2.4) and (4.1) to (4.4)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimation.core.arrays import Floats, divide
from estimation.survey.theta0 import CONTINUING, CONTINUING_BASE, OVERLAP, OVERLAP_BASE, Means


@dataclass(frozen=True)
class Continuing:
    """For each of L links, four totals of the continuing units, in the order of `Means.columns`.

    All three arrays add up over strata and over domains, and may have further leading axes.
    """

    totals: Floats  # (L, 4)
    reference: Floats  # where growth is linearised, (L, 4)
    covariance: Floats  # (L, 4, 4)

    @classmethod
    def zeros(cls, links: int) -> Self:
        return cls(np.zeros((links, 4)), np.zeros((links, 4)), np.zeros((links, 4, 4)))

    @classmethod
    def of_stratum(cls, means: Means, unit_covariance: Floats, reference: Floats, links: int) -> Self:
        """Zeros for the links in which the stratum has no overlap. `reference`, (J,), holds means."""
        is_published = means.links < links  # the stratum's bridges come after the survey's links
        numbers, four_means = means.links[is_published], means.columns[is_published]
        rows, columns = four_means[:, :, None], four_means[:, None, :]
        sizes = means.sizes[four_means]
        blocks = means.factors[rows, columns] * unit_covariance[means.periods[rows], means.periods[columns]]
        stratum = cls.zeros(links)
        stratum.totals[numbers] = sizes * means.estimates[four_means]
        stratum.reference[numbers] = sizes * reference[four_means]
        stratum.covariance[numbers] = sizes[:, :, None] ** 2 * blocks
        return stratum

    def plus(self, other: Self) -> Self:
        return type(self)(
            self.totals + other.totals, self.reference + other.reference, self.covariance + other.covariance
        )

    def compare(self, relative: bool) -> dict[str, tuple[Floats, Floats]]:
        """Estimates and variances by estimator: growth if `relative`, else change. Growth needs a positive base."""
        # The last axis now has two entries: all continuing respondents, and the overlap.
        base, current = self.totals[..., 0::2], self.totals[..., 1::2]
        estimates = current - base
        if relative:
            estimates = divide(estimates, base * (base > 0), otherwise=np.nan)
        gradient = self._gradient(relative)
        moments = gradient @ self.covariance @ gradient.swapaxes(-1, -2)
        standard, overlap = estimates[..., 0], estimates[..., 1]
        standard_variance, overlap_variance, covariance = moments[..., 0, 0], moments[..., 1, 1], moments[..., 0, 1]

        difference_variance = standard_variance + overlap_variance - 2 * covariance
        can_differ = difference_variance > 1e-12 * (standard_variance + overlap_variance)
        weight = divide(overlap_variance - covariance, difference_variance * can_differ)  # k of (4.4)
        composite = overlap + weight * (standard - overlap)
        composite_variance = overlap_variance - weight * (overlap_variance - covariance)
        return {"overlap": (overlap, overlap_variance), "composite": (composite, composite_variance)}

    def _gradient(self, relative: bool) -> Floats:
        """Of the standard and the overlap estimate to the four totals, (L, 2, 4)."""
        shape = self.totals.shape[:-1]
        slope, scale = np.ones((*shape, 2)), np.ones((*shape, 1))
        if relative:
            slope = divide(self.reference[..., 1::2], self.reference[..., 0::2], otherwise=np.nan)
            scale = divide(1, self.reference[..., :1], otherwise=np.nan)
        gradient = np.zeros((*shape, 2, 4))
        gradient[..., 0, CONTINUING_BASE], gradient[..., 0, CONTINUING] = -slope[..., 0], 1
        gradient[..., 1, OVERLAP_BASE], gradient[..., 1, OVERLAP] = -slope[..., 1], 1
        gradient *= scale[..., None]
        return gradient
