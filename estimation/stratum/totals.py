"""Standard and aligned totals with their covariances, for a stratum or for a sum of strata."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from estimation.arrays import Floats, Integers, row_blocks


@dataclass(frozen=True)
class Totals:
    standard: Floats  # (T,)
    standard_covariance: Floats  # (T, T), meaningful pair by pair
    standard_reference: Floats  # where standard growth is linearised, (T,)
    aligned: Floats  # (T,)
    model_covariance: Floats  # (5.2), (T, T): steady, so later gains are taken from it
    influence: Floats  # √α · u_i, (n, T)
    remainder: Floats  # the part of the reported covariance that the respondents' influence does not show, (T, T)

    @classmethod
    def zeros(cls, units: int, periods: int) -> Self:
        vector, matrix = np.zeros(periods), np.zeros((periods, periods))
        return cls(vector, matrix, vector, vector, matrix, np.zeros((units, periods)), matrix)

    @classmethod
    def predicted(cls, totals: Floats, covariance: Floats, units: int) -> Self:
        """Totals whose error comes from a model, and from no respondent's influence."""
        return cls(totals, covariance, totals, totals, covariance, np.zeros((units, len(totals))), covariance)

    @property
    def covariance(self) -> Floats:
        """The reported covariance of the aligned totals, (T, T)."""
        return self.influence.T @ self.influence + self.remainder

    def plus(self, stratum: "Totals", rows: Integers) -> "Totals":
        """The sum with an independent stratum, whose respondents are these `rows` of ours."""
        # Summing a unit's influence over its strata before squaring carries the covariance of movers.
        influence = self.influence.copy()
        for block in row_blocks(len(rows)):
            influence[rows[block]] += stratum.influence[block]
        return Totals(
            self.standard + stratum.standard,
            self.standard_covariance + stratum.standard_covariance,
            self.standard_reference + stratum.standard_reference,
            self.aligned + stratum.aligned,
            self.model_covariance + stratum.model_covariance,
            influence,
            self.remainder + stratum.remainder,
        )

    def mapped(self, matrix: Floats) -> "Totals":
        return Totals(
            matrix @ self.standard,
            matrix @ self.standard_covariance @ matrix.T,
            matrix @ self.standard_reference,
            matrix @ self.aligned,
            matrix @ self.model_covariance @ matrix.T,
            self.influence @ matrix.T,
            matrix @ self.remainder @ matrix.T,
        )

    def with_aligned_of(self, other: "Totals") -> "Totals":
        return replace(
            other,
            standard=self.standard,
            standard_covariance=self.standard_covariance,
            standard_reference=self.standard_reference,
        )

    def with_extra_variance(self, variance: Floats) -> Self:
        return self.with_extra_covariance(np.diag(variance))

    def with_extra_covariance(self, extra: Floats) -> Self:
        return replace(
            self,
            standard_covariance=self.standard_covariance + extra,
            model_covariance=self.model_covariance + extra,
            remainder=self.remainder + extra,
        )
