"""The variances by which benchmarks are weighed one after the other, and the errors that this leaves in the targets."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from estimation.arrays import Floats, without_cancelled
from estimation.level.history import OutsideTotal
from estimation.level.shares import Cluster, Share, SurveyScale
from estimation.level.sources import ErrorSources
from estimation.restriction import CANCELLED, whitening


@dataclass(frozen=True)
class TiedErrors:
    """Of n figures of one domain. The covariance of a sum over domains is Σ own + (Σ tied)² − (Σ explained)²."""

    own: Floats  # their covariance before any shared benchmark, (n, n)
    tied: Floats  # (n, J)
    explained: Floats  # (n, J)

    @property
    def covariance(self) -> Floats:
        covariance = self.own + self.tied @ self.tied.T - self.explained @ self.explained.T
        return without_cancelled(covariance, self.own.diagonal())


@dataclass(frozen=True)
class LevelSources:
    """Of n figures of one domain, on its p sources of error and the J gaps of the benchmarks that it shares."""

    covariance: Floats  # of the sources, whose first are the totals on the survey's scale, (p, p)
    own: Floats  # (n, p)
    on_gaps: Floats  # (n, J)
    in_gaps: Floats  # of the sources, (J, p)
    gap_covariance: Floats  # (J, J)


@dataclass(frozen=True)
class Variances:
    """What (5.1) weighs one cluster by. It takes the domains to be independent, so no share of a gap is negative."""

    of_shares: dict[str, Floats]  # by domain, (n, n)
    of_values: dict[OutsideTotal, float]  # raised as far as that overstates the variance of the shares' sum
    of_gaps: dict[OutsideTotal, float]


class Weighing:
    """Follows the errors of a family's targets through its clusters, which it takes in time order."""

    def __init__(self, family: Mapping[str, SurveyScale], benchmarks: Mapping[str, list[OutsideTotal]]) -> None:
        counts = Counter(benchmark for own in benchmarks.values() for benchmark in own)
        self._shared = sorted(benchmark for benchmark, count in counts.items() if count > 1)
        gap_count = len(self._shared)
        self.sources = {name: ErrorSources(domain, benchmarks[name], gap_count) for name, domain in family.items()}
        self._values_in_gaps = np.zeros((gap_count, gap_count))
        self._whiten_gaps()

    def errors_of(self, name: str, rows: Floats) -> TiedErrors:
        sources = self.sources[name]
        of_own, of_gaps = rows[:, : sources.count], rows[:, sources.count :]
        explained = of_own @ sources.covariance @ sources.in_gaps.T @ self._whitener
        tied = explained + of_gaps @ self._gap_covariance @ self._whitener
        return TiedErrors(of_own @ sources.covariance @ of_own.T, tied, explained)

    def sources_of(self, name: str, rows: Floats) -> LevelSources:
        sources = self.sources[name]
        of_own, of_gaps = rows[:, : sources.count], rows[:, sources.count :]
        return LevelSources(sources.covariance, of_own, of_gaps, sources.in_gaps, self._gap_covariance)

    def variances(self, cluster: Cluster) -> Variances:
        errors = {name: self.errors_of(name, self._priors(name, shares)) for name, shares in cluster.items()}
        of_shares = {name: own.covariance for name, own in errors.items()}
        places: dict[OutsideTotal, list[tuple[str, int]]] = {}
        for name, shares in cluster.items():
            for row, share in enumerate(shares):
                places.setdefault(share.benchmark, []).append((name, row))

        of_values, of_gaps = {}, {}
        for benchmark, own in places.items():
            if_independent = sum(of_shares[name][row, row] for name, row in own)
            tied = np.sum([errors[name].tied[row] for name, row in own], axis=0)
            explained = np.sum([errors[name].explained[row] for name, row in own], axis=0)
            of_sum = sum(errors[name].own[row, row] for name, row in own) + tied @ tied - explained @ explained
            of_sum = max(float(of_sum), CANCELLED * if_independent)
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
        self._whiten_gaps()

    def _whiten_gaps(self) -> None:
        of_values = self._values_in_gaps * [benchmark.std_error for benchmark in self._shared]
        of_domains = (one.in_gaps @ one.covariance @ one.in_gaps.T for one in self.sources.values())
        self._gap_covariance = sum(of_domains, start=of_values @ of_values.T)
        _, self._whitener = whitening(self._gap_covariance, np.eye(len(self._shared)))


def _inverse(covariance: Floats) -> Floats:
    _, whitener = whitening(covariance, np.eye(len(covariance)))
    return whitener @ whitener.T
