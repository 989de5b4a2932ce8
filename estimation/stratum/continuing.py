"""The overlap and composite estimators for the continuing units: Knottnerus (2.3), (2.4) and (4.1) to (4.4)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimation.arrays import Floats, divide
from estimation.stratum.theta0 import CONTINUING, CONTINUING_BASE, OVERLAP, OVERLAP_BASE, Means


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

    def add_stratum(self, means: Means, unit_covariance: Floats, reference: Floats) -> None:
        rows, columns = means.columns[:, :, None], means.columns[:, None, :]
        sizes = means.sizes[means.columns]
        blocks = means.factors[rows, columns] * unit_covariance[means.periods[rows], means.periods[columns]]
        self.totals[means.links] += sizes * means.estimates[means.columns]
        self.reference[means.links] += sizes * reference[means.columns]
        self.covariance[means.links] += sizes[:, :, None] ** 2 * blocks

    def compare(self, relative: bool) -> dict[str, tuple[Floats, Floats]]:
        """Estimates and variances by estimator: growth if `relative`, else change. Growth needs a positive base."""
        base, current = self.totals[..., 0::2], self.totals[..., 1::2]
        slope, scale = np.ones(base.shape), np.ones((*base.shape[:-1], 1))
        estimates = current - base
        if relative:
            estimates = divide(estimates, base * (base > 0), otherwise=np.nan)
            slope = divide(self.reference[..., 1::2], self.reference[..., 0::2], otherwise=np.nan)
            scale = divide(1, self.reference[..., :1], otherwise=np.nan)
        gradient = np.zeros((*base.shape, 4))
        gradient[..., 0, CONTINUING_BASE], gradient[..., 1, OVERLAP_BASE] = -slope[..., 0], -slope[..., 1]
        gradient[..., 0, CONTINUING] = gradient[..., 1, OVERLAP] = 1
        gradient *= scale[..., None]
        moments = gradient @ self.covariance @ gradient.swapaxes(-1, -2)
        standard, overlap, both = moments[..., 0, 0], moments[..., 1, 1], moments[..., 0, 1]
        difference = standard + overlap - 2 * both
        weight = divide(overlap - both, difference * (difference > 1e-12 * (standard + overlap)))  # k of (4.4)
        composite = estimates[..., 1] + weight * (estimates[..., 0] - estimates[..., 1])
        return {"overlap": (estimates[..., 1], overlap), "composite": (composite, overlap - weight * (overlap - both))}
