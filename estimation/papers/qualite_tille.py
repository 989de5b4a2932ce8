"""Differences and quotients of totals from two overlapping simple random samples: Qualité and Tillé (2008).

In the estimators, `earlier` is x and `later` is y, each (n,): one entry a unit, NaN where it was not observed.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from estimation.core.arrays import Booleans, Floats
from estimation.papers.common import (
    ScalarEstimate,
    checked_array,
    checked_covariance,
    checked_pair,
    require_between,
    require_count,
    require_divisor,
    require_positive,
    require_units,
    sample_covariance,
)


def difference_variance(
    unit_covariance: ArrayLike, population_size: int, *, earlier_size: float, later_size: float, expected_overlap: float
) -> float:
    """The true variance (1) of the difference of the two expansion totals.

    `unit_covariance` is the population's S of (x, y), shaped (2, 2), and `expected_overlap` is E(n_C). For the variance
    of the common-portion estimator (section 2.2.1), give 1 / E(1 / n_C) for all three sizes.
    """
    spread = checked_covariance("unit_covariance", unit_covariance, 2)
    covariance = _total_factors(population_size, earlier_size, later_size, expected_overlap) * spread
    return max(_quadratic(covariance, 1), 0.0)


def coordination_gain(correlation: float, overlap_share: float, sampling_fraction: float = 0.0) -> float:
    """The variance of a difference over that from independent samples: G = 1 − ρq, equation (2).

    (2) assumes equal variances and sample sizes, and a large population. With f = `sampling_fraction` the overlap
    that independent samples have by chance is discounted, which gives the exact 1 − ρ(q − f) / (1 − f).
    """
    require_between("correlation", correlation, -1, 1)
    require_between("overlap_share", overlap_share, 0, 1)
    require_between("sampling_fraction", sampling_fraction, 0, 1 / (2 - overlap_share))
    if sampling_fraction == 1:
        raise ValueError("expected a sampling_fraction below 1, found a census, which has no variance; pass a sample's")
    return 1 - correlation * (overlap_share - sampling_fraction) / (1 - sampling_fraction)


def estimate_difference(
    earlier: ArrayLike, later: ArrayLike, population_size: int, *, expected_overlap: float | None = None
) -> ScalarEstimate:
    """Δ̂ = Ŷ₂ − X̂₁, with the variance (4), or (3) if the design's `expected_overlap`, E(n_C), is given.

    `earlier` and `later` are (n,), NaN where not observed. Both variances are unbiased, and both can be negative.
    """
    values, observed = _checked_samples(earlier, later, population_size)
    first, second = population_size * values.mean(axis=0, where=observed)
    covariance = _total_covariance(values, observed, population_size, expected_overlap)
    return ScalarEstimate(float(second - first), _quadratic(covariance, 1))


def estimate_common_difference(earlier: ArrayLike, later: ArrayLike, population_size: int) -> ScalarEstimate:
    """Δ̂_C = N(ȳ_C − x̄_C) from the units observed twice, with its unbiased variance (section 2.2).

    `earlier` and `later` are (n,), NaN where not observed.
    """
    values, observed = _checked_samples(earlier, later, population_size)
    changes = np.diff(values[observed.all(axis=1)])
    require_units("the overlap", len(changes), 2)
    variance = population_size**2 * (1 / len(changes) - 1 / population_size) * changes.var(ddof=1)
    return ScalarEstimate(float(population_size * changes.mean()), float(variance))


def estimate_quotient(
    earlier: ArrayLike,
    later: ArrayLike,
    population_size: int,
    *,
    expected_overlap: float | None = None,
    outlier_weights: ArrayLike | None = None,
    auxiliaries: ArrayLike | None = None,
    auxiliary_totals: ArrayLike | None = None,
) -> ScalarEstimate:
    """Q̂ = Ŷ₂ / X̂₁ in one stratum, with the linearised variance of section 4 and (7). It can be negative.

    `earlier` and `later` are (n,), NaN where not observed. `outlier_weights` is u, (n, 2), from 0 to 1 and treated as
    fixed. `auxiliaries` is z, (n, 2), and `auxiliary_totals`, (2,), its known totals; they turn both totals into the
    ratio estimates of section 6.2. In each, the earlier period comes first, and unobserved entries are ignored.
    """
    values, observed = _checked_samples(earlier, later, population_size)
    if (auxiliaries is None) != (auxiliary_totals is None):
        raise ValueError("expected auxiliaries and auxiliary_totals together, found only one; pass both or neither")
    weights = np.ones_like(values)
    if outlier_weights is not None:
        weights = _checked_where_observed("outlier_weights", outlier_weights, observed)
        require_between("outlier weight", weights.min(), 0, 1)
        require_between("outlier weight", weights.max(), 0, 1)
    residuals = weights * values
    totals = population_size * residuals.mean(axis=0, where=observed)
    if auxiliaries is not None and auxiliary_totals is not None:
        sizes = weights * _checked_where_observed("auxiliaries", auxiliaries, observed)
        known = checked_array("auxiliary_totals", auxiliary_totals, (2,))
        estimated = population_size * sizes.mean(axis=0, where=observed)
        require_positive("auxiliary total", known.min())
        require_positive("weighted sample total of the auxiliary", estimated.min())
        slopes = totals / estimated
        # Calibration scales a total by known / estimated, and its error with it.
        residuals = (residuals - slopes * sizes) * known / estimated
        totals = slopes * known
    require_divisor("total in the earlier period", totals[0])
    quotient = float(totals[1] / totals[0])
    covariance = _total_covariance(residuals, observed, population_size, expected_overlap)
    return ScalarEstimate(quotient, _quadratic(covariance, quotient) / float(totals[0]) ** 2)


def _checked_samples(earlier: ArrayLike, later: ArrayLike, population_size: int) -> tuple[Floats, Booleans]:
    values, observed = checked_pair(earlier, later)
    require_units("each sample", observed.sum(axis=0).min(), 2)
    require_count("population_size", population_size, observed.any(axis=1).sum())
    return values, observed


def _checked_where_observed(name: str, values: ArrayLike, observed: Booleans) -> Floats:
    table = checked_array(name, values, observed.shape, gaps=True)
    return checked_array(f"{name} for every observed value", np.where(observed, table, 0), observed.shape)


def _total_factors(population_size: int, earlier_size: float, later_size: float, overlap: float) -> Floats:
    """N²(n_jk / (n_j n_k) − 1/N), shaped (2, 2). An expected overlap is no set of units, so it is written out."""
    require_count("population_size", population_size, 1)
    require_between("earlier_size", earlier_size, 1, population_size)
    require_between("later_size", later_size, 1, population_size)
    fewest, most = max(0, earlier_size + later_size - population_size), min(earlier_size, later_size)
    require_between("expected_overlap", overlap, fewest * (1 - 1e-12), most * (1 + 1e-12))
    sizes = np.array([earlier_size, later_size], dtype=float)
    shared = np.array([[earlier_size, overlap], [overlap, later_size]])
    factors: Floats = population_size**2 * (shared / np.outer(sizes, sizes) - 1 / population_size)
    return factors


def _total_covariance(values: Floats, observed: Booleans, population_size: int, expected: float | None) -> Floats:
    """The estimated covariance of (X̂₁, Ŷ₂), shaped (2, 2)."""
    first, second = observed.sum(axis=0).tolist()
    common = values[observed.all(axis=1)]
    overlap = len(common) if expected is None else expected
    factors = _total_factors(population_size, first, second, overlap)
    spread = np.diag(values.var(axis=0, ddof=1, where=observed))
    # For independent samples Sxy drops out, so they need no overlap.
    if not math.isclose(overlap * population_size, first * second):
        require_units("the overlap", len(common), 2)
        spread[0, 1] = spread[1, 0] = sample_covariance(common)[0, 1]
    covariance: Floats = factors * spread
    return covariance


def _quadratic(covariance: Floats, slope: float) -> float:
    """The variance of Ŷ₂ − slope·X̂₁. What cancels to rounding error is zero, so a negative result is a real one."""
    positive = covariance[1, 1] + slope**2 * covariance[0, 0]
    variance = float(positive - 2 * slope * covariance[0, 1])
    return 0.0 if -1e-12 * positive < variance < 0 else variance
