"""A domain's totals before benchmarks, and its share of each benchmark."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from estimation.arrays import Booleans, Floats
from estimation.denton import Factors
from estimation.level.history import InForce, OutsideTotal
from estimation.level.intake import latest_before
from estimation.period import Kind, Period


@dataclass(frozen=True)
class SurveyScale:
    """One domain's A totals before benchmarks."""

    periods: tuple[Period, ...]
    totals: Floats
    covariance: Floats
    is_estimated: Booleans  # or else a final total from before the window
    first_ratio: float
    sensitivity: Floats  # to the surveys' totals, (A, p)


@dataclass(frozen=True)
class Share:
    """One domain's sum for one benchmark."""

    benchmark: OutsideTotal
    weights: Floats  # (A,)
    level: float  # the factor at which the sum is taken
    before: OutsideTotal | None  # the benchmark that it takes its level from
    ratio_before: float

    def weights_at_level(self, domain: SurveyScale) -> Floats:
        return self.weights * Factors.constant(self.level, len(domain.totals)).slopes(domain.totals)


# The shares of benchmarks that are weighed together, by domain.
Cluster = dict[str, list[Share]]


def weighed_together(benchmarks: Iterable[OutsideTotal]) -> Iterator[list[OutsideTotal]]:
    """In time order, and together where they share months."""
    group: list[OutsideTotal] = []
    last_month = 0
    for benchmark in sorted(set(benchmarks), key=lambda one: (one.span, one)):
        if group and benchmark.span.start > last_month:
            yield group
            group = []
        group.append(benchmark)
        last_month = max(last_month, benchmark.span.end)
    if group:
        yield group


def level_before(
    group: list[OutsideTotal], domain: SurveyScale, in_force: Iterable[InForce]
) -> tuple[OutsideTotal | None, float]:
    """The benchmark before the group, and the ratio that it has left."""
    before = latest_before(group[0].span, in_force)
    return (before.benchmark, before.ratio) if before else (None, domain.first_ratio)


def clusters_in_force(
    family: Mapping[str, SurveyScale], in_force: Mapping[str, Iterable[InForce]], kind: Kind
) -> list[Cluster]:
    """A benchmark tells of today's errors only while it is met, and each domain that shared it has it in reach."""
    weights = {
        (name, one.benchmark): one.benchmark.weights_on(domain.periods, kind)
        for name, domain in family.items()
        for one in in_force[name]
    }
    intact = [
        (name, one)
        for name in family
        for one in in_force[name]
        if one.is_met and weights[name, one.benchmark] is not None
    ]
    counts = Counter(one.benchmark for _, one in intact)
    usable = [(name, one) for name, one in intact if counts[one.benchmark] == one.shared_by]

    clusters = []
    for group in weighed_together(one.benchmark for _, one in usable):
        cluster: Cluster = {}
        members = set(group)
        for name, one in usable:
            if one.benchmark in members:
                before = level_before(group, family[name], in_force[name])
                share = Share(one.benchmark, np.asarray(weights[name, one.benchmark]), one.ratio, *before)
                cluster.setdefault(name, []).append(share)
        clusters.append(cluster)
    return clusters


def benchmarks_of(clusters: Iterable[Cluster], name: str) -> list[OutsideTotal]:
    return [share.benchmark for cluster in clusters for share in cluster.get(name, ())]


def has_ratio(weights: Floats, target: float, totals: Floats) -> bool:
    return bool(target != 0 and weights @ np.abs(totals) > 0 and (weights >= 0).all())


def ratio_to_survey(weights: Floats, target: float, totals: Floats, otherwise: float) -> float:
    if not has_ratio(weights, target, totals):
        return otherwise
    return float(1 + (target - weights @ totals) / (weights @ np.abs(totals)))
