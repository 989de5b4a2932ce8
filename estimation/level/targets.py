"""What each domain's sum must come to under each benchmark: (5.1) on the sums alone."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from estimation.arrays import Floats, deviations, divide, without_cancelled
from estimation.denton import Factors, Sums
from estimation.level.history import InForce, OutsideTotal
from estimation.level.intake import Intake, latest_before
from estimation.period import Kind, Period
from estimation.positive import keep_positive
from estimation.restriction import ContradictionError, gain_matrix

# A gap of this many standard errors has a chance of 0.0001.
DISAGREEMENT = 3.89
# Each total is given this share of its variance as an error of its own, since a small sample's covariance is singular.
OWN_ERROR = 1e-6


class DomainContradictionError(ContradictionError):
    """Its text lists the labels of the restrictions and benchmarks."""

    def __init__(self, domain: str, labels: str) -> None:
        super().__init__(labels)
        self.domain = domain


@dataclass(frozen=True)
class SurveyScale:
    """One domain's A totals before benchmarks."""

    periods: tuple[Period, ...]
    totals: Floats
    covariance: Floats
    first_ratio: float


@dataclass(frozen=True)
class _Share:
    """One domain's sum for one benchmark, at the level that earlier benchmarks have left."""

    domain: str
    benchmark: OutsideTotal
    weights: Floats  # (A,)
    ratio_before: float
    lead: float


def set_targets(
    family: Mapping[str, SurveyScale], intakes: Mapping[str, Intake], kind: Kind
) -> dict[str, list[InForce]]:
    """Each domain's open benchmarks. They are weighed in time order, and together where they share months."""
    in_force: dict[str, list[InForce]] = {name: [] for name in family}
    for cluster in _clusters({benchmark for intake in intakes.values() for benchmark in intake.open}):
        shares = []
        for name, domain in family.items():
            own = [benchmark for benchmark in cluster if benchmark in intakes[name].open]
            before = latest_before(cluster[0].span, [*intakes[name].settled, *in_force[name]])
            level = before.ratio if before else domain.first_ratio
            for benchmark in own:
                if (weights := benchmark.weights_on(domain.periods, kind)) is not None:
                    shares.append(_Share(name, benchmark, weights, level, intakes[name].leads[own[0]]))
        targets, disagrees = _weigh(cluster, shares, family)
        for share, target in zip(shares, targets.tolist(), strict=True):
            benchmark, since = share.benchmark, intakes[share.domain].open[share.benchmark]
            ratio = ratio_to_survey(share.weights, target, family[share.domain].totals, otherwise=share.ratio_before)
            in_force[share.domain].append(InForce(benchmark, since, target, ratio, share.lead, disagrees[benchmark]))
    return in_force


def _clusters(benchmarks: set[OutsideTotal]) -> Iterator[list[OutsideTotal]]:
    cluster: list[OutsideTotal] = []
    last_month = 0
    for benchmark in sorted(benchmarks, key=lambda one: (one.span, one)):
        if cluster and benchmark.span.start > last_month:
            yield cluster
            cluster = []
        cluster.append(benchmark)
        last_month = max(last_month, benchmark.span.end)
    if cluster:
        yield cluster


def ratio_to_survey(weights: Floats, target: float, totals: Floats, otherwise: float) -> float:
    size = weights @ np.abs(totals)
    has_ratio = target != 0 and size > 0 and (weights >= 0).all()
    return float(1 + (target - weights @ totals) / size) if has_ratio else otherwise


def _weigh(
    cluster: list[OutsideTotal], shares: list[_Share], family: Mapping[str, SurveyScale]
) -> tuple[Floats, dict[OutsideTotal, bool]]:
    """θ₀ holds the n shares and the m values. The shares of each benchmark must add up to its value."""
    size, values = len(shares), np.array([benchmark.value for benchmark in cluster])
    initial = np.concatenate([np.zeros(size), values])
    covariance = np.diag(np.concatenate([np.zeros(size), [benchmark.std_error**2 for benchmark in cluster]]))
    domains = np.array([share.domain for share in shares])
    for name in dict.fromkeys(domains.tolist()):
        own = np.flatnonzero(domains == name)
        initial[own], covariance[np.ix_(own, own)] = _moments([shares[index] for index in own], family[name])
    positions = {benchmark: position for position, benchmark in enumerate(cluster)}
    matrix = np.hstack([np.zeros((len(cluster), size)), -np.eye(len(cluster))])
    matrix[[positions[share.benchmark] for share in shares], np.arange(size)] = 1

    def solve(current: Floats, scale: Floats) -> Floats:
        gain = gain_matrix(covariance * np.outer(scale, scale), matrix)
        once = current - gain @ (matrix @ current)
        return once - gain @ (matrix @ once)  # for the last digits

    cannot_be_negative = [(share.weights >= 0).all() and (family[share.domain].totals >= 0).all() for share in shares]
    protected = np.concatenate([cannot_be_negative, np.zeros(len(cluster), bool)]) & (values >= 0).all()
    solution = keep_positive(initial, protected, solve)
    is_met = Sums(matrix, np.zeros(len(matrix))).are_met_by(initial if solution is None else solution, initial)
    if solution is None or not is_met.all():
        unmet = [benchmark for benchmark, met in zip(cluster, is_met, strict=True) if not met] or cluster
        raise DomainContradictionError(unmet[0].owner, ", ".join(_named(one, unmet[0].owner) for one in unmet))

    gaps_in_errors = divide(matrix @ initial, deviations(matrix @ covariance @ matrix.T))
    return solution[:size], dict(zip(cluster, (np.abs(gaps_in_errors) > DISAGREEMENT).tolist(), strict=True))


def _moments(shares: list[_Share], domain: SurveyScale) -> tuple[Floats, Floats]:
    """One domain's sums and their covariance. A census has its own level, whatever that of earlier samples was."""
    weights = np.array([share.weights for share in shares])
    uncancelled = (np.abs(weights) @ deviations(domain.covariance)) ** 2
    is_sampled = without_cancelled(weights @ domain.covariance @ weights.T, uncancelled).diagonal() > 0
    slopes = Factors.constant(shares[0].ratio_before * shares[0].lead, len(domain.totals)).slopes(domain.totals)
    weights = np.where(is_sampled[:, None], weights * slopes, weights)
    covariance = domain.covariance + OWN_ERROR * np.diag(domain.covariance.diagonal())
    return weights @ domain.totals, weights @ covariance @ weights.T * np.outer(is_sampled, is_sampled)


def _named(benchmark: OutsideTotal, domain: str) -> str:
    return benchmark.label if benchmark.owner == domain else f"{benchmark.label} of {benchmark.owner}"
