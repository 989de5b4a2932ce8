"""The variances by which benchmarks are weighed one after the other, and the errors that this leaves in the targets.

An error is a row of coefficients. The first p are those of the domain's own sources of error: its A totals, a level
from long ago, and its benchmarks' values. The last J are those of the gaps of benchmarks that several domains share.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.core.arrays import Booleans, Floats, deviations, divide, without_cancelled
from estimation.core.denton import Factors
from estimation.core.estimate import Estimate, Loadings, Source
from estimation.core.period import Kind, Period
from estimation.core.restriction import CANCELLED, whitening
from estimation.reconcile.history import InForce, OutsideTotal
from estimation.reconcile.intake import latest_before

# Each total is given this share of its variance as an error of its own, since a small sample's covariance is singular.
OWN_ERROR = 1e-6


@dataclass(frozen=True)
class SurveyScale:
    """One domain's A totals before benchmarks."""

    periods: tuple[Period, ...]
    estimate: Estimate
    is_estimated: Booleans  # or else a final total from before the window
    first_ratio: float

    @property
    def totals(self) -> Floats:
        return self.estimate.values

    @property
    def covariance(self) -> Floats:
        return self.estimate.covariance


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
    """The benchmarks in time order, grouped where they share months."""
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


class ErrorSources:
    """One domain's sources of error, and the rows that give its totals, values and targets in terms of them."""

    def __init__(self, domain: SurveyScale, benchmarks: list[OutsideTotal], gap_count: int) -> None:
        total_count = len(domain.totals)
        own_errors = OWN_ERROR * domain.covariance.diagonal() * bool(benchmarks)
        self.covariance = np.diag([*own_errors, 1.0, *(benchmark.std_error**2 for benchmark in benchmarks)])
        self.covariance[:total_count, :total_count] += domain.covariance
        self.count = len(self.covariance)
        self.in_gaps = np.zeros((gap_count, self.count))  # each source's coefficient in each gap
        self.of_targets: dict[OutsideTotal, Floats] = {}

        rows = np.eye(self.count, self.count + gap_count)
        self.of_totals, self._of_old_level = rows[:total_count], rows[total_count]
        self.of_values = dict(zip(benchmarks, rows[total_count + 1 :], strict=True))
        self._domain = domain
        self._of_levels: dict[OutsideTotal | None, Floats] = {}

    def of_prior(self, share: Share) -> Floats:
        """The error of the survey's sum, at the level that the benchmark before has left."""
        return self._of_survey_sum(share) + self._size(share) * self._of_level_before(share)

    def of_old_level(self, level: float) -> Floats:
        """The relative error of a factor whose benchmark is out of reach.

        It holds the survey's error in a year long past, taken to be as large as in the window's first. A census needs
        no factor, so all of one is error.
        """
        domain = self._domain
        starts = np.array([period.start for period in domain.periods])
        first_year = domain.is_estimated & (starts < starts[domain.is_estimated].min(initial=starts.max()) + 12)
        variance = abs(domain.covariance[np.ix_(first_year, first_year)].sum())
        relative_error = divide(np.sqrt(variance), np.abs(domain.totals[first_year]).sum())
        row: Floats = self._of_old_level * (relative_error if variance else divide(level - 1, level))
        return row

    def record(self, share: Share, of_target: Floats) -> None:
        self.of_targets[share.benchmark] = of_target
        if has_ratio(share.weights, share.benchmark.value, self._domain.totals):
            of_level = divide(of_target - self._of_survey_sum(share), self._size(share))
        else:
            of_level = self._of_level_before(share)
        self._of_levels[share.benchmark] = of_level

    def _size(self, share: Share) -> float:
        return share.level * float(share.weights @ np.abs(self._domain.totals))

    def _of_survey_sum(self, share: Share) -> Floats:
        """A sum can be exact although its months are not, as under a census of the slower survey."""
        weights, covariance = share.weights[None], self._domain.covariance
        uncancelled = (np.abs(weights) @ deviations(covariance)) ** 2
        is_sampled = without_cancelled(weights @ covariance @ weights.T, uncancelled).item() > 0
        row: Floats = is_sampled * share.weights_at_level(self._domain) @ self.of_totals
        return row

    def _of_level_before(self, share: Share) -> Floats:
        if share.before in self._of_levels:
            return self._of_levels[share.before]
        return self.of_old_level(share.ratio_before) * (share.ratio_before != 1)


@dataclass(frozen=True)
class SharedGaps:
    """The J gaps between a family's sums and its parents' benchmarks. Sharing them out ties the domains together."""

    owner: str  # tells these gaps from all others
    covariance: Floats  # (J, J)

    @cached_property
    def _whitener(self) -> Floats:
        return whitening(self.covariance, np.eye(len(self.covariance)))[1]

    def loadings(self, with_gaps: Floats, on_gaps: Floats) -> dict[Source, Loadings]:
        """The shared sources of n figures of one domain. Both arguments are (n, J).

        `with_gaps` is their covariance with the gaps before those were shared out, and `on_gaps` is how far they have
        moved with each. The error that the gaps explained before is taken off, and what they explain now is added.
        """
        before = with_gaps @ self._whitener
        after = before + on_gaps @ self.covariance @ self._whitener
        signed = {Source("gaps", self.owner): after, Source("gaps", self.owner, variance=-1): before}
        return {source: Loadings.numbered(own.T) for source, own in signed.items() if own.any()}


@dataclass(frozen=True)
class LevelSources:
    """How n figures of one domain load on its p sources of error, and on the J gaps that it shares."""

    covariance: Floats  # of the sources, whose first are the totals on the survey's scale, (p, p)
    own: Floats  # (n, p)
    on_gaps: Floats  # (n, J)
    in_gaps: Floats  # of the sources, (J, p)
    gaps: SharedGaps

    def error(self) -> Estimate:
        """The figures' error, as an estimate of zeros."""
        with_sources = self.own @ self.covariance
        unshared = with_sources @ self.own.T
        shared = self.gaps.loadings(with_sources @ self.in_gaps.T, self.on_gaps)
        return Estimate.on_sources(np.zeros(len(unshared)), unshared, shared).without_cancelled(unshared.diagonal())


@dataclass(frozen=True)
class Variances:
    """What (5.1) weighs one cluster by. It takes the domains to be independent, so no share of a gap is negative."""

    of_shares: dict[str, Floats]  # by domain, (n, n)
    of_values: dict[OutsideTotal, float]  # raised as far as that overstates the variance of the shares' sum
    of_gaps: dict[OutsideTotal, float]


class Weighing:
    """Follows the errors of a family's targets through its clusters, which it takes in time order."""

    def __init__(
        self, family: Mapping[str, SurveyScale], benchmarks: Mapping[str, list[OutsideTotal]], owner: str = ""
    ) -> None:
        self._owner = owner
        counts = Counter(benchmark for own in benchmarks.values() for benchmark in own)
        self._shared = sorted(benchmark for benchmark, count in counts.items() if count > 1)
        gap_count = len(self._shared)
        self.sources = {name: ErrorSources(domain, benchmarks[name], gap_count) for name, domain in family.items()}
        self._values_in_gaps = np.zeros((gap_count, gap_count))
        self._measure_gaps()

    def sources_of(self, name: str, rows: Floats) -> LevelSources:
        sources = self.sources[name]
        of_own, of_gaps = rows[:, : sources.count], rows[:, sources.count :]
        return LevelSources(sources.covariance, of_own, of_gaps, sources.in_gaps, self._gaps)

    def variances(self, cluster: Cluster) -> Variances:
        errors = {name: self.sources_of(name, self._priors(name, shares)).error() for name, shares in cluster.items()}
        of_shares = {name: own.covariance for name, own in errors.items()}
        places: dict[OutsideTotal, list[tuple[str, int]]] = {}
        for name, shares in cluster.items():
            for row, share in enumerate(shares):
                places.setdefault(share.benchmark, []).append((name, row))

        of_values, of_gaps = {}, {}
        for benchmark, own in places.items():
            if_independent = sum(of_shares[name][row, row] for name, row in own)
            summed = Estimate.sum([errors[name][np.array([row])] for name, row in own])
            of_sum = max(summed.covariance.item(), CANCELLED * if_independent)
            of_values[benchmark] = benchmark.std_error**2 * (if_independent / of_sum if if_independent else 1)
            of_gaps[benchmark] = benchmark.std_error**2 + of_sum
        return Variances(of_shares, of_values, of_gaps)

    def take(self, cluster: Cluster) -> None:
        """(5.1) in two steps: each domain meets its own benchmarks, and then the gaps that remain are shared."""
        variances = self.variances(cluster)
        is_weighed = np.array([benchmark in variances.of_values for benchmark in self._shared], bool)
        gap_covariance = np.diag([variances.of_values.get(benchmark, 0.0) for benchmark in self._shared])
        rows, responses, gaps = {}, {}, {}
        for name, shares in cluster.items():
            rows[name], covariance = self._after_own(name, shares, variances.of_shares[name])
            picks = np.array([[share.benchmark == one for share in shares] for one in self._shared], float)
            picks = picks.reshape(len(self._shared), len(shares))
            responses[name], gaps[name] = covariance @ picks.T, picks @ rows[name]
            gap_covariance = gap_covariance + picks @ responses[name]

        inverse = _inverse(gap_covariance)
        for name, shares in cluster.items():
            rows[name][:, self.sources[name].count :] -= responses[name] @ inverse
            for share, row in zip(shares, rows[name], strict=True):
                self.sources[name].record(share, row)
        self._add_gaps(gaps, np.diag(is_weighed).astype(float))

    def _priors(self, name: str, shares: list[Share]) -> Floats:
        return np.array([self.sources[name].of_prior(share) for share in shares])

    def _after_own(self, name: str, shares: list[Share], covariance: Floats) -> tuple[Floats, Floats]:
        """The errors of a domain's shares, and their covariance, once it has met the benchmarks that it alone has."""
        rows, of_values = self._priors(name, shares), self.sources[name].of_values
        own = [row for row, share in enumerate(shares) if share.benchmark not in self._shared]
        if not own:
            return rows, covariance
        value_variances = np.diag([shares[row].benchmark.std_error ** 2 for row in own])
        gain = covariance[:, own] @ _inverse(covariance[np.ix_(own, own)] + value_variances)
        own_gaps = rows[own] - np.array([of_values[shares[row].benchmark] for row in own])
        return rows - gain @ own_gaps, without_cancelled(covariance - gain @ covariance[own], covariance.diagonal())

    def _add_gaps(self, gaps: Mapping[str, Floats], of_values: Floats) -> None:
        """A new gap is the sum of its shares less its value. Through the shares, it rests on earlier gaps too."""
        of_earlier = np.sum([rows[:, self.sources[name].count :] for name, rows in gaps.items()], axis=0)
        for name, sources in self.sources.items():
            direct = gaps[name][:, : sources.count] if name in gaps else 0
            sources.in_gaps += of_earlier @ sources.in_gaps + direct
        self._values_in_gaps += of_earlier @ self._values_in_gaps - of_values
        self._measure_gaps()

    def _measure_gaps(self) -> None:
        of_values = self._values_in_gaps * [benchmark.std_error for benchmark in self._shared]
        of_domains = (one.in_gaps @ one.covariance @ one.in_gaps.T for one in self.sources.values())
        self._gaps = SharedGaps(self._owner, sum(of_domains, start=of_values @ of_values.T))


def _inverse(covariance: Floats) -> Floats:
    _, whitener = whitening(covariance, np.eye(len(covariance)))
    return whitener @ whitener.T
