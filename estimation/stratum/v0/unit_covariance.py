"""S, the covariance between periods of a stratum's units, estimated in three ways. All are shaped (T, T)."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.arrays import Floats, divide, semidefinite
from estimation.stratum.answers import Stratum

MIN_OVERLAP = 3
MIN_DEGREES_OF_FREEDOM = 3
# With no stratum to borrow from, a standard deviation equal to the mean is usual for businesses of one size class.
LAST_RESORT_RELATIVE_VARIANCE = 1.0


@dataclass(frozen=True)
class Dispersion:
    """A stratum's dispersion, measured on its values divided by its path."""

    path: Floats  # m, (T,): 0 in a period without respondents or with zeros only
    relative_variance: float  # σ²
    degrees_of_freedom: int
    lag_correlation: Floats  # ρ(|t − s|), (T, T)
    period_variance: Floats  # (T,): NaN under two respondents
    overlap_correlation: Floats  # (T, T): NaN where the overlap is too small or does not vary

    def pooled(self) -> Floats:
        """σ² · ρ(|t − s|) · m_s · m_t."""
        return self.relative_variance * semidefinite(self.lag_correlation) * np.outer(self.path, self.path)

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


def measure_dispersions(strata: list[Stratum]) -> list[Dispersion]:
    """A stratum that never has two respondents borrows the relative variance of the others."""
    dispersions = [_measure_dispersion(stratum) for stratum in strata]
    freedom = sum(dispersion.degrees_of_freedom for dispersion in dispersions)
    pooled = sum(dispersion.relative_variance * dispersion.degrees_of_freedom for dispersion in dispersions)
    borrowed = pooled / freedom if freedom else LAST_RESORT_RELATIVE_VARIANCE
    return [
        dispersion if dispersion.degrees_of_freedom else replace(dispersion, relative_variance=borrowed)
        for dispersion in dispersions
    ]


def complete_panel_moments(stratum: Stratum) -> CompletePanel | None:
    """None if there are too few such units."""
    always_responded = stratum.responds[:, stratum.respondents > 0].all(axis=1)
    residuals = stratum.residuals[always_responded]
    if len(residuals) < MIN_OVERLAP:
        return None
    averages = residuals.mean(axis=0)
    centred = residuals - averages
    fitted_means = divide(stratum.fitted.diagonal(), stratum.sizes)
    return CompletePanel(averages + fitted_means, centred.T @ centred / (len(residuals) - 1))


def _path(stratum: Stratum) -> Floats:
    """Chained matched-pair growth, scaled to the respondent means and kept within a factor of two of each.

    The means themselves would jump when one large unit is absent. Absolute values keep the path a scale.
    """
    size = np.abs(stratum.values)
    means = divide(size.sum(axis=0), stratum.respondents)
    live = np.flatnonzero(means > 0)
    path = np.zeros(len(means))
    if len(live):
        before, after = live[:-1], live[1:]
        matched_before = (size[:, before] * stratum.responds[:, after]).sum(axis=0)
        matched_after = (size[:, after] * stratum.responds[:, before]).sum(axis=0)
        growth = divide(matched_after, matched_before * (matched_after > 0), otherwise=1)
        chain = np.concatenate([[0], np.cumsum(np.log(growth))])
        chain = np.exp(chain - chain.max())
        path[live] = np.clip(chain * means.sum() / chain.sum(), means[live] / 2, means[live] * 2)
    return path


def _measure_dispersion(stratum: Stratum) -> Dispersion:
    path = _path(stratum)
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

    variance = float(divide(squares.trace(), freedom.trace()))
    varies = (overlap >= MIN_OVERLAP) & (np.minimum(squares, squares.T) > 1e-12 * variance)
    correlation = np.clip(divide(products, np.sqrt(squares * squares.T) * varies, otherwise=np.nan), -1, 1)
    return Dispersion(
        path=path,
        relative_variance=variance,
        degrees_of_freedom=int(freedom.trace()),
        lag_correlation=_lag_correlation(squares - products, freedom, variance),
        period_variance=divide(squares.diagonal(), freedom.diagonal(), otherwise=np.nan),
        overlap_correlation=correlation,
    )


def _lag_correlation(half_squared_differences: Floats, freedom: Floats, variance: float) -> Floats:
    """ρ(l) = 1 − γ(l) / 2σ², where γ(l) is the variance of differences at lag l, pooled over all pairs."""
    periods = np.arange(len(freedom))
    lags = np.abs(periods[:, None] - periods)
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
