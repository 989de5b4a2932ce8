"""The errors of benchmarked totals. A parent's benchmark ties those of its domains together."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from estimation.arrays import Booleans, Floats, divide, without_cancelled
from estimation.denton import Factors, Sums, smooth, total_gain
from estimation.level.factors import made_up_by, sums_of
from estimation.level.history import InForce, OutsideTotal
from estimation.level.targets import OWN_ERROR, SurveyScale
from estimation.period import Kind
from estimation.restriction import ContradictionError, whitening


@dataclass(frozen=True)
class Benchmarked:
    free: SurveyScale  # as estimated without regard to final figures
    is_estimated: Booleans  # or else a final total from before the window
    factors: Factors
    published: Floats
    in_force: tuple[InForce, ...]


@dataclass(frozen=True)
class LevelErrors:
    """With J parents' benchmarks, the covariance of a sum of domains is Σ own + (Σ tied)² − (Σ explained)²."""

    free: Floats  # the totals that the same benchmarks would give if nothing were final, (A,)
    own: Floats  # their covariance before any parent's benchmark, (A, A)
    tied: Floats  # (A, J)
    explained: Floats  # (A, J)

    @property
    def covariance(self) -> Floats:
        covariance = self.own + self.tied @ self.tied.T - self.explained @ self.explained.T
        return without_cancelled(covariance, self.own.diagonal())


@dataclass(frozen=True)
class _AfterOwn:
    """One domain after its own benchmarks, with its sums for the J of the parents; zero where it has no share."""

    free: Floats
    covariance: Floats
    weights: Floats  # (J, A)
    response: Floats  # how its totals move with the multiplier of each parent's benchmark, (A, J)


def level_errors(family: Mapping[str, Benchmarked], kind: Kind) -> dict[str, LevelErrors]:
    """(5.2) for the benchmarked sums, carried to the totals by Denton's gain."""
    usable = _usable(family, kind)
    of_parents = sorted({one.benchmark for name, own in usable.items() for one in own if one.benchmark.owner != name})
    after_own = {name: _after_own(name, domain, usable[name], of_parents, kind) for name, domain in family.items()}

    gap_covariance = np.diag([benchmark.std_error**2 for benchmark in of_parents]).astype(float)
    for domain in after_own.values():
        gap_covariance += domain.weights @ domain.response
    _, whitener = whitening(gap_covariance, np.eye(len(of_parents)))

    def errors_of(domain: _AfterOwn) -> LevelErrors:
        explained = domain.covariance @ domain.weights.T @ whitener
        return LevelErrors(domain.free, domain.covariance, explained - domain.response @ whitener, explained)

    return {name: errors_of(domain) for name, domain in after_own.items()}


def _usable(family: Mapping[str, Benchmarked], kind: Kind) -> dict[str, list[InForce]]:
    """A parent's benchmark counts only while it is met, given, and within the reach of each of its domains."""
    unusable = set()
    for name, domain in family.items():
        in_reach = made_up_by(domain.in_force, domain.free.periods, kind)
        for one in domain.in_force:
            if one not in in_reach or not one.is_met or (one.is_withdrawn and one.benchmark.owner != name):
                unusable.add(one.benchmark)
    return {name: [one for one in own.in_force if one.benchmark not in unusable] for name, own in family.items()}


def _after_own(
    name: str, domain: Benchmarked, usable: list[InForce], of_parents: list[OutsideTotal], kind: Kind
) -> _AfterOwn:
    periods, weights = domain.free.periods, sums_of(usable, domain.free.periods, kind).weights
    factors = _free_factors(domain, weights) if usable else domain.factors
    free, slopes = factors.applied_to(domain.free.totals), factors.slopes(domain.free.totals)
    covariance = domain.free.covariance * np.outer(slopes, slopes)
    if not usable:
        no_share = np.zeros((len(of_parents), len(periods)))
        return _AfterOwn(free, covariance + _error_of_carried_level(domain, free), no_share, no_share.T)

    covariance += OWN_ERROR * np.diag(covariance.diagonal())
    spread = total_gain(periods, free, weights)  # (A, m)
    is_own = np.array([one.benchmark.owner == name for one in usable])
    variances = np.diag([one.benchmark.std_error**2 for one in usable])[np.ix_(is_own, is_own)]
    before = weights @ covariance @ weights.T
    _, whitener = whitening(before[np.ix_(is_own, is_own)] + variances, np.eye(len(variances)))
    gain = spread @ before[:, is_own] @ whitener @ whitener.T  # (A, own)
    remaining = np.eye(len(periods)) - gain @ weights[is_own]
    covariance = remaining @ covariance @ remaining.T + gain @ variances @ gain.T

    after = without_cancelled(weights @ covariance @ weights.T, before.diagonal())
    picks = np.array([[one.benchmark == other for one in usable] for other in of_parents], float)
    picks = picks.reshape(len(of_parents), len(usable))
    return _AfterOwn(free, covariance, picks @ weights, spread @ after @ picks.T)


def _free_factors(domain: Benchmarked, weights: Floats) -> Factors:
    """The smoothest path through the published sums, without a final month to start from."""
    size = len(domain.published)
    start = replace(domain.factors, values=np.full(size, domain.factors.values.mean()))
    sums = Sums(weights, weights @ domain.published)
    with suppress(ContradictionError):
        return smooth(domain.free.periods, domain.free.totals, start, np.ones(size, bool), sums)
    return domain.factors


def _error_of_carried_level(domain: Benchmarked, free: Floats) -> Floats:
    """The factor holds the survey's error in a year long past, taken to be as large as in the window's first."""
    if (domain.factors.values == 1).all():
        return np.zeros((len(free), len(free)))
    starts = np.array([period.start for period in domain.free.periods])
    first_year = domain.is_estimated & (starts < starts[domain.is_estimated].min(initial=starts.max()) + 12)
    variance = domain.free.covariance[np.ix_(first_year, first_year)].sum()
    return divide(variance, np.abs(domain.free.totals[first_year]).sum() ** 2) * np.outer(free, free)
