"""Growth and change from the moments of two overlapping samples: Knottnerus (2014), sections 2, 4 and 5."""

import math
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from estimation.core.arrays import Floats, divide
from estimation.core.restriction import RestrictedEstimate, restrict, restrict_nonlinear
from estimation.papers.common import (
    ScalarEstimate,
    checked_covariance,
    checked_pair,
    closed_factors,
    propagate,
    require_between,
    require_count,
    require_divisor,
    require_units,
    sample_covariance,
    without_negative_variances,
)


@dataclass(frozen=True, kw_only=True)
class OverlapMoments:
    """Two overlapping simple random samples from one closed population: x is earlier and y later."""

    population_size: int  # N
    earlier_size: int  # n₁₂, the overlap included
    later_size: int  # n₂₃, the overlap included
    overlap_size: int  # n₂
    earlier_mean: float  # x̄₁₂
    later_mean: float  # ȳ₂₃
    overlap_earlier_mean: float  # x̄₂
    overlap_later_mean: float  # ȳ₂
    earlier_variance: float  # an estimate of S²x
    later_variance: float  # an estimate of S²y
    covariance: float  # an estimate of Sxy

    def __post_init__(self) -> None:
        require_count("overlap_size", self.overlap_size, 1)
        require_count("earlier_size", self.earlier_size, self.overlap_size)
        require_count("later_size", self.later_size, self.overlap_size)
        require_count("population_size", self.population_size, self.earlier_size + self.later_size - self.overlap_size)
        checked_covariance("variances and covariance", _unit_covariance(self), 2)
        for period, size, mean, overlap_mean in (
            ("earlier", self.earlier_size, self.earlier_mean, self.overlap_earlier_mean),
            ("later", self.later_size, self.later_mean, self.overlap_later_mean),
        ):
            require_between(f"{period}_mean", mean)
            require_between(f"overlap_{period}_mean", overlap_mean)
            if size == self.overlap_size and not math.isclose(mean, overlap_mean):
                raise ValueError(
                    f"expected equal means where the {period} sample is the overlap, found {mean} and {overlap_mean}; "
                    "check the sizes and the means"
                )

    @classmethod
    def from_samples(
        cls,
        earlier: ArrayLike,
        later: ArrayLike,
        population_size: int,
        *,
        covariance: Literal["overlap", "pairwise"] = "overlap",
    ) -> Self:
        """The moments of `earlier` and `later`, each (n,): one entry a unit, NaN where it was not observed.

        `overlap` takes the variances and the covariance from the overlap (Example 4.1). `pairwise` takes each
        variance from its own sample and only the correlation from the overlap (Example 2.1).
        """
        if covariance not in ("overlap", "pairwise"):
            raise ValueError(f"expected covariance 'overlap' or 'pairwise', found {covariance!r}; choose one of them")
        values, observed = checked_pair(earlier, later)
        overlap = values[observed.all(axis=1)]
        require_units("the overlap", len(overlap), 2)
        first, second = values[observed[:, 0], 0], values[observed[:, 1], 1]
        spread = sample_covariance(overlap)
        if covariance == "pairwise":
            own = np.array([first.var(ddof=1), second.var(ddof=1)])
            spread = spread * np.sqrt(divide(own, np.diag(spread)).prod())
            np.fill_diagonal(spread, own)
        return cls(
            population_size=population_size,
            earlier_size=len(first),
            later_size=len(second),
            overlap_size=len(overlap),
            earlier_mean=float(first.mean()),
            later_mean=float(second.mean()),
            overlap_earlier_mean=float(overlap[:, 0].mean()),
            overlap_later_mean=float(overlap[:, 1].mean()),
            earlier_variance=float(spread[0, 0]),
            later_variance=float(spread[1, 1]),
            covariance=float(spread[0, 1]),
        )


@dataclass(frozen=True)
class EstimatorComparison:
    """Three estimates of one growth rate or change."""

    standard: ScalarEstimate  # from both whole samples
    overlap: ScalarEstimate  # from the overlap alone
    composite: ScalarEstimate  # (4.1)
    weight: float  # k, the standard estimate's share in the composite, (4.4); 0 where the two coincide
    covariance: float  # between the standard and the overlap estimate, (4.3)


def compare_growth(
    moments: OverlapMoments, *, ratio: float | None = None, earlier_mean: float | None = None
) -> EstimatorComparison:
    """The growth rate g = G − 1: standard by (2.1) and (2.2), overlap by (2.3) and (2.4), composite by (4.1) to (4.4).

    The variances are linearised at G = `ratio` and X̄ = `earlier_mean`. Both default to the overlap's (Example 4.1).
    """
    require_divisor("earlier_mean", moments.earlier_mean)
    overlap_ratio = _overlap_ratio(moments)
    ratio = overlap_ratio if ratio is None else ratio
    earlier_mean = moments.overlap_earlier_mean if earlier_mean is None else earlier_mean
    require_between("ratio", ratio)
    require_between("earlier_mean", earlier_mean)
    require_divisor("earlier_mean", earlier_mean)
    slopes = np.array([[-ratio, 1, 0, 0], [0, 0, -ratio, 1]]) / earlier_mean
    standard_ratio = moments.later_mean / moments.earlier_mean
    return _compare(standard_ratio - 1, overlap_ratio - 1, propagate(_mean_covariance(moments), slopes))


def compare_change(moments: OverlapMoments) -> EstimatorComparison:
    """The change in the mean, D̄ = Ȳ − X̄, in the same three ways (Example 4.2)."""
    return _compare(
        moments.later_mean - moments.earlier_mean,
        moments.overlap_later_mean - moments.overlap_earlier_mean,
        propagate(_mean_covariance(moments), [[-1, 1, 0, 0], [0, 0, -1, 1]]),
    )


def align_change(moments: OverlapMoments) -> RestrictedEstimate:
    """θ = (change D̄, later mean Ȳ, earlier mean X̄) such that D̄ = Ȳ − X̄, by (5.1) to (5.3) (Example 5.1)."""
    initial = [moments.overlap_later_mean - moments.overlap_earlier_mean, moments.later_mean, moments.earlier_mean]
    covariance = propagate(_mean_covariance(moments), [[0, 0, -1, 1], [0, 1, 0, 0], [1, 0, 0, 0]])
    return without_negative_variances(restrict(initial, covariance, [1, -1, 1]))


def align_growth(moments: OverlapMoments, *, iterate: bool = True) -> RestrictedEstimate:
    """θ = (ratio G = 1 + g, later mean Ȳ, earlier mean X̄) such that Ȳ = G·X̄, by (5.5) (Example 5.2).

    Without `iterate` this is the first step, which leaves the restriction slightly open.
    """
    ratio, level = _overlap_ratio(moments), moments.overlap_earlier_mean
    slopes = np.array([[0, 0, -ratio / level, 1 / level], [0, 1, 0, 0], [1, 0, 0, 0]])
    result = restrict_nonlinear(
        [ratio, moments.later_mean, moments.earlier_mean],
        propagate(_mean_covariance(moments), slopes),
        lambda theta: theta[1] - theta[0] * theta[2],
        lambda theta: [-theta[2], 1, -theta[0]],
        iterate=iterate,
    )
    return without_negative_variances(result)


def _overlap_ratio(moments: OverlapMoments) -> float:
    require_divisor("overlap_earlier_mean", moments.overlap_earlier_mean)
    return moments.overlap_later_mean / moments.overlap_earlier_mean


def _unit_covariance(moments: OverlapMoments) -> Floats:
    return np.array([[moments.earlier_variance, moments.covariance], [moments.covariance, moments.later_variance]])


def _mean_covariance(moments: OverlapMoments) -> Floats:
    """The covariance of (x̄₁₂, ȳ₂₃, x̄₂, ȳ₂), shaped (4, 4)."""
    patterns = np.array([[1, 0, 0, 0], [1, 1, 1, 1], [0, 1, 0, 0]], dtype=bool)
    overlap = moments.overlap_size
    sizes = np.array([moments.earlier_size - overlap, overlap, moments.later_size - overlap], dtype=int)
    factors = closed_factors(np.repeat(patterns, sizes, axis=0), moments.population_size)
    return factors * np.tile(_unit_covariance(moments), (2, 2))


def _compare(standard: float, overlap: float, covariance: Floats) -> EstimatorComparison:
    # The composite is the restriction estimator for "both are equal", so its gain is the weight (4.4).
    composite = restrict([standard, overlap], covariance, [1, -1])
    return EstimatorComparison(
        standard=ScalarEstimate(standard, float(covariance[0, 0])),
        overlap=ScalarEstimate(overlap, float(covariance[1, 1])),
        composite=ScalarEstimate(float(composite.estimate[1]), max(float(composite.covariance[1, 1]), 0.0)),
        weight=0.0 - float(composite.gain[1, 0]),
        covariance=float(covariance[0, 1]),
    )
