"""One domain's factors: those that stand, and those that its open benchmarks give."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from estimation.arrays import Booleans
from estimation.denton import Factors, Sums, carry, smooth
from estimation.level.history import InForce, LevelHistory
from estimation.level.shares import SurveyScale
from estimation.level.targets import DomainContradictionError
from estimation.period import Kind, Period, overlapping
from estimation.restriction import ContradictionError


@dataclass(frozen=True)
class StandingFactors:
    factors: Factors  # carried on from the last that stands
    stands: Booleans


def standing_factors(
    periods: tuple[Period, ...], history: LevelHistory, final: tuple[Period, ...], settled: tuple[InForce, ...]
) -> StandingFactors:
    """A factor stands if its period shares a month with a final total, or with a benchmark that began in one."""
    stored, is_known = history.factors_of(periods)
    is_under_settled = overlapping(periods, tuple(one.benchmark.span for one in settled)).any(axis=1)
    stands = overlapping(periods, final).any(axis=1) | (is_under_settled & is_known)
    # After years without a figure, no final total is in reach, and the newest benchmark still tells the level.
    newest = max(settled, key=lambda one: one.benchmark.span.end, default=None)
    values = np.where(stands, stored.values, newest.ratio if newest else 1)
    return StandingFactors(Factors(carry(periods, values, stands), np.where(stands, stored.fixed, np.nan)), stands)


def smoothed_factors(
    name: str, domain: SurveyScale, standing: StandingFactors, benchmarks: list[InForce], kind: Kind
) -> Factors:
    """Each round of benchmarks is smoothed from the month at which it was taken in, on top of the rounds before."""
    factors, starts = standing.factors, np.array([period.start for period in domain.periods])
    for since in sorted({one.since for one in benchmarks}):
        known = [one for one in benchmarks if one.since <= since <= one.benchmark.span.end]
        movable = ~standing.stands & (starts >= since)
        start = replace(factors, fixed=np.where(movable, np.nan, factors.fixed))
        try:
            factors = smooth(domain.periods, domain.totals, start, movable, sums_of(known, domain.periods, kind))
        except ContradictionError as error:
            labels = ", ".join(known[row].benchmark.label for row in error.rows)
            raise DomainContradictionError(name, labels) from None
    return factors


def made_up_by(benchmarks: Iterable[InForce], periods: tuple[Period, ...], kind: Kind) -> list[InForce]:
    return [one for one in benchmarks if one.benchmark.weights_on(periods, kind) is not None]


def sums_of(benchmarks: list[InForce], periods: tuple[Period, ...], kind: Kind) -> Sums:
    """The periods must make up each of the benchmarks."""
    weights = np.array([one.benchmark.weights_on(periods, kind) for one in benchmarks], float)
    return Sums(weights.reshape(len(benchmarks), len(periods)), np.array([one.target for one in benchmarks], float))
