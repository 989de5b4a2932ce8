"""V₀, the covariance of θ₀, is a factor from the design times S. This module estimates S.

S is the covariance between periods of a stratum's units, (T, T). It is measured against the path that they have in
common, and without the unusual periods in which they have little in common.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from estimation.core.arrays import Booleans, Floats, divide, lag_matrix, row_blocks, semidefinite
from estimation.design.panel import Stratum

MIN_OVERLAP = 3
MIN_DEGREES_OF_FREEDOM = 3
# With no stratum to borrow from, a standard deviation equal to the mean is usual for businesses of one size class.
LAST_RESORT_RELATIVE_VARIANCE = 1.0


# A period is unusual if its units lie this many times as far from their usual levels as in a calm period,
UNUSUAL_FACTOR = 2.5
# and further by this much on a scale from 0 to 1, which a tenth of them reporting zero would reach,
UNUSUAL_MARGIN = 0.1
# and by more than this many units reporting zero would cause.
UNUSUAL_UNITS = 2
MIN_ANSWERS_FOR_A_LEVEL = 3


@dataclass(frozen=True)
class Dispersion:
    """A stratum's dispersion, measured on its values divided by its path."""

    path: Floats  # m, (T,): 0 in a period without respondents or with zeros only
    unusual: Booleans  # (T,): the periods that are left out of σ² and ρ
    relative_variance: float  # σ²
    degrees_of_freedom: int
    lag_correlation: Floats  # ρ(|t − s|), (T, T)
    period_variance: Floats  # (T,): NaN under two respondents
    overlap_correlation: Floats  # (T, T): NaN where the overlap is too small or does not vary

    def pooled(self) -> Floats:
        """σ² · ρ(|t − s|) · m_s · m_t, plus what the unusual periods have beyond that."""
        relative = self.relative_variance * semidefinite(self.lag_correlation)
        if self.unusual.any():
            excess = np.sqrt(np.fmax(self.period_variance - self.relative_variance, 0)) * self.unusual
            # The same shops may stay open throughout a closed season.
            correlation = np.fmax(self.overlap_correlation, np.eye(len(excess)))
            relative = relative + semidefinite(correlation * np.outer(excess, excess))
        return relative * np.outer(self.path, self.path)

    def pairwise(self) -> Floats:
        """The overlap's correlation times each period's own deviation (Example 2.1), with pooled values in gaps.

        Each pair of periods is semidefinite; the whole need not be.
        """
        variance = np.where(np.isnan(self.period_variance), self.relative_variance, self.period_variance)
        correlation = np.where(np.isnan(self.overlap_correlation), self.lag_correlation, self.overlap_correlation)
        # Respondents that all grew alike do not prove that every unit did.
        locked = (correlation > 1 - 1e-12) & ~np.eye(len(correlation), dtype=bool)
        correlation[locked] = 1 - 1 / (self.degrees_of_freedom + 2)
        deviation = np.sqrt(variance) * self.path
        return correlation * np.outer(deviation, deviation)


@dataclass(frozen=True)
class CompletePanel:
    """The moments of the units that responded in every period (Example 4.1)."""

    means: Floats  # (T,)
    covariance: Floats  # S, (T, T)


def measure_dispersions(strata: list[Stratum], known: Mapping[int, Dispersion]) -> list[Dispersion]:
    """A stratum that never has two respondents borrows the relative variance of the others.

    Those that are `known`, by their stratum's number, are not measured again.
    """
    dispersions = [known.get(stratum.number) or _measure_dispersion(stratum) for stratum in strata]
    # Such a stratum is expanded, so the small variance of calibrated residuals is no guide to it.
    lenders = [dispersion for stratum, dispersion in zip(strata, dispersions, strict=True) if not stratum.fitted.any()]
    freedom = sum(dispersion.degrees_of_freedom for dispersion in lenders)
    pooled = sum(dispersion.relative_variance * dispersion.degrees_of_freedom for dispersion in lenders)
    borrowed = pooled / freedom if freedom else LAST_RESORT_RELATIVE_VARIANCE
    return [
        dispersion if dispersion.degrees_of_freedom else replace(dispersion, relative_variance=borrowed)
        for dispersion in dispersions
    ]


def complete_panel_moments(stratum: Stratum) -> CompletePanel | None:
    """The moments of the units that always responded, or None if there are too few."""
    always_responded = stratum.responds[:, stratum.respondents > 0].all(axis=1)
    residuals = stratum.residuals[always_responded]
    if len(residuals) < MIN_OVERLAP:
        return None
    averages = residuals.mean(axis=0)
    centred = residuals - averages
    fitted_means = divide(stratum.fitted.diagonal(), stratum.sizes)
    return CompletePanel(averages + fitted_means, centred.T @ centred / (len(residuals) - 1))


def _path(stratum: Stratum, unusual: Booleans) -> Floats:
    """Chained matched-pair growth, scaled to the respondent means and kept within a factor of two of each.

    The means themselves would jump when one large unit is absent. Absolute values keep the path a scale.
    """
    sizes = np.abs(stratum.values)
    means = divide(sizes.sum(axis=0), stratum.respondents)
    chained = chain(sizes, stratum.responds, unusual)
    scale = divide(means[~unusual].sum(), chained[~unusual].sum())
    return np.clip(chained * scale, means / 2, means * 2)


def _measure_dispersion(stratum: Stratum) -> Dispersion:
    unusual = unusual_periods(np.abs(stratum.values), stratum.responds)
    path = _path(stratum, unusual)
    responds = (stratum.responds & (path > 0)).astype(float)
    scaled = stratum.residuals * divide(1, path)
    centred = scaled - responds * divide(scaled.sum(axis=0), stratum.respondents)
    # Equal values leave rounding error, which must not pass for dispersion.
    centred[np.abs(centred) < 1e-13] = 0

    # Entry [s, t] concerns period s's values in the overlap of s and t.
    overlap = responds.T @ responds
    sums, per_unit = centred.T @ responds, divide(1, overlap)
    squares = np.maximum((centred**2).T @ responds - sums**2 * per_unit, 0)
    products = centred.T @ centred - sums * sums.T * per_unit
    freedom = np.maximum(overlap - 1, 0)

    ordinary = np.outer(~unusual, ~unusual)
    pooled_freedom = freedom * ordinary
    variance = float(divide((squares * ordinary).trace(), pooled_freedom.trace()))
    varies = (overlap >= MIN_OVERLAP) & (np.minimum(squares, squares.T) > 1e-12 * variance)
    correlation = np.clip(divide(products, np.sqrt(squares * squares.T) * varies, otherwise=np.nan), -1, 1)
    return Dispersion(
        path=path,
        unusual=unusual,
        relative_variance=variance,
        degrees_of_freedom=int(pooled_freedom.trace()),
        lag_correlation=_lag_correlation((squares - products) * ordinary, pooled_freedom, variance),
        period_variance=divide(squares.diagonal(), freedom.diagonal(), otherwise=np.nan),
        overlap_correlation=correlation,
    )


def _lag_correlation(half_squared_differences: Floats, freedom: Floats, variance: float) -> Floats:
    """ρ(l) = 1 − γ(l) / 2σ², where γ(l) is the variance of differences at lag l, pooled over all pairs."""
    periods, lags = np.arange(len(freedom)), lag_matrix(len(freedom))
    lag_freedom = np.bincount(lags.ravel(), freedom.ravel())
    half_gamma = divide(np.bincount(lags.ravel(), half_squared_differences.ravel()), lag_freedom)
    relative_gamma = divide(half_gamma, variance * (lag_freedom > 0), otherwise=1)
    correlation = np.clip(1 - relative_gamma, 0, 1)
    correlation[0] = 1
    # Each pair of periods was counted twice. Lag 1 copies nothing, since ρ(0) = 1 would claim growth without error.
    is_measured = (lag_freedom >= 2 * MIN_DEGREES_OF_FREEDOM) | (periods <= 1)
    last_measured_lag = np.maximum.accumulate(periods * is_measured)
    by_pair: Floats = correlation[last_measured_lag][lags]
    return by_pair


def chain(sizes: Floats, responds: Booleans, unusual: Booleans) -> Floats:
    """Matched-pair growth of `sizes`, (n, T), chained on an arbitrary scale. It is 0 where they all are.

    An unusual period hangs on the nearest ordinary one, and the chain steps over it.
    """
    is_live = np.asarray(sizes.any(axis=0))
    ordinary, aside = np.flatnonzero(is_live & ~unusual), np.flatnonzero(is_live & unusual)
    logs = np.full(len(is_live), -np.inf)
    if not len(ordinary):
        return np.asarray(is_live, float)
    nearest = ordinary[np.abs(aside[:, None] - ordinary).argmin(axis=1)]
    before, after = np.concatenate([ordinary[:-1], nearest]), np.concatenate([ordinary[1:], aside])
    matched_before = (sizes[:, before] * responds[:, after]).sum(axis=0)
    matched_after = (sizes[:, after] * responds[:, before]).sum(axis=0)
    growth = np.log(divide(matched_after, matched_before * (matched_after > 0), otherwise=1))
    steps, to_aside = np.split(growth, [len(ordinary) - 1])
    logs[ordinary] = np.concatenate([[0], np.cumsum(steps)])
    logs[aside] = logs[nearest] + to_aside
    chained: Floats = np.exp(logs - logs.max())
    return chained


def unusual_periods(sizes: Floats, responds: Booleans) -> Booleans:
    """Where many units are far from their usual share of the whole, as in a lockdown or a closed season, (T,).

    It counts units rather than squaring their distances, so a period is judged by its many and not by its largest.
    """
    has_level = (responds.sum(axis=1) >= MIN_ANSWERS_FOR_A_LEVEL) & sizes.any(axis=1)
    sizes, responds = sizes[has_level], responds[has_level]
    respondents, is_live = responds.sum(axis=0), np.asarray(sizes.any(axis=0))
    if not is_live.any():
        return is_live
    # A ratio of sums, so that the open season decides however long the closed one is.
    usual_shares = sizes.sum(axis=1) / ((sizes > 0) @ divide(sizes.sum(axis=0), respondents))
    own_factors = sizes / usual_shares[:, None]
    common_factor = _mean_without_a_spike(own_factors)
    distances = (_distances(own_factors[rows], common_factor) * responds[rows] for rows in row_blocks(len(sizes)))
    distance = divide(sum(of_units.sum(axis=0) for of_units in distances), respondents)
    calm = np.sort(distance[is_live])[is_live.sum() // 8]  # a season may be closed for ten months of twelve
    margin = np.maximum(UNUSUAL_MARGIN, divide(UNUSUAL_UNITS, respondents))
    unusual: Booleans = (distance > UNUSUAL_FACTOR * calm) & (distance > calm + margin)
    return unusual


def _distances(own_factors: Floats, common_factor: Floats) -> Floats:
    """How far each unit's factor is from the common one, on a scale from 0 to 1."""
    return divide(np.abs(own_factors - common_factor), own_factors + common_factor)


def _mean_without_a_spike(factors: Floats) -> Floats:
    """The mean of each period's positive `factors`, (n, T), with the largest cut back to the next."""
    two_largest = np.sort(factors, axis=0)[-2:]
    limit = np.where(two_largest > 0, two_largest, np.inf).min(axis=0)
    return divide(np.minimum(factors, limit).sum(axis=0), (factors > 0).sum(axis=0))
