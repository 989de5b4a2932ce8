"""The errors of benchmarked totals. A parent's benchmark ties those of its domains together."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from estimation.arrays import Floats
from estimation.denton import Factors, Sums, smooth, total_gain
from estimation.level.history import InForce
from estimation.level.shares import Share, SurveyScale, benchmarks_of, clusters_in_force
from estimation.level.sources import ErrorSources
from estimation.level.weighing import LevelSources, TiedErrors, Weighing
from estimation.period import Kind
from estimation.restriction import ContradictionError


@dataclass(frozen=True)
class Benchmarked:
    free: SurveyScale  # as estimated without regard to final figures
    factors: Factors
    published: Floats
    in_force: tuple[InForce, ...]


@dataclass(frozen=True)
class LevelErrors(TiedErrors):
    free: Floats  # the totals that the same benchmarks would give if nothing were final, (A,)
    sources: LevelSources


def level_errors(family: Mapping[str, Benchmarked], kind: Kind) -> dict[str, LevelErrors]:
    """The errors that the weighing leaves in the targets, carried to the totals by Denton's gain."""
    scales = {name: domain.free for name, domain in family.items()}
    clusters = clusters_in_force(scales, {name: domain.in_force for name, domain in family.items()}, kind)
    weighing = Weighing(scales, {name: benchmarks_of(clusters, name) for name in family})
    for cluster in clusters:
        weighing.take(cluster)

    errors = {}
    for name, domain in family.items():
        shares, sources = [share for cluster in clusters for share in cluster.get(name, ())], weighing.sources[name]
        free, rows = _under_targets(domain, shares, sources) if shares else _at_old_level(domain, sources)
        errors[name] = LevelErrors(
            **vars(weighing.errors_of(name, rows)), free=free, sources=weighing.sources_of(name, rows)
        )
    return errors


def _under_targets(domain: Benchmarked, shares: list[Share], sources: ErrorSources) -> tuple[Floats, Floats]:
    """The free totals, and their errors."""
    weights = np.array([share.weights for share in shares])
    factors = _free_factors(domain, weights)
    free = factors.applied_to(domain.free.totals)
    of_survey = factors.slopes(domain.free.totals)[:, None] * sources.of_totals
    of_gaps = np.array([sources.of_targets[share.benchmark] for share in shares]) - weights @ of_survey
    return free, of_survey + total_gain(domain.free.periods, free, weights) @ of_gaps


def _at_old_level(domain: Benchmarked, sources: ErrorSources) -> tuple[Floats, Floats]:
    factors, free = domain.factors, domain.factors.applied_to(domain.free.totals)
    of_survey = factors.slopes(domain.free.totals)[:, None] * sources.of_totals
    if (factors.values == 1).all():
        return free, of_survey
    return free, of_survey + np.outer(free, sources.of_old_level(float(factors.values.mean())))


def _free_factors(domain: Benchmarked, weights: Floats) -> Factors:
    """The smoothest path through the published sums, without a final month to start from."""
    size = len(domain.published)
    start = replace(domain.factors, values=np.full(size, domain.factors.values.mean()))
    sums = Sums(weights, weights @ domain.published)
    with suppress(ContradictionError):
        return smooth(domain.free.periods, domain.free.totals, start, np.ones(size, bool), sums)
    return domain.factors
