"""What each domain's sum must come to under each benchmark: (5.1) on the sums alone."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from estimation.arrays import Booleans, Floats, divide
from estimation.denton import Sums
from estimation.level.history import InForce, OutsideTotal
from estimation.level.intake import Intake
from estimation.level.reweighing import as_weighed_before, still_holds
from estimation.level.shares import (
    Cluster,
    Share,
    SurveyScale,
    benchmarks_of,
    clusters_in_force,
    level_before,
    ratio_to_survey,
    weighed_together,
)
from estimation.level.weighing import Variances, Weighing
from estimation.period import Kind
from estimation.positive import keep_positive
from estimation.restriction import ContradictionError, gain_matrix

# A gap of this many standard errors has a chance of 0.0001.
DISAGREEMENT = 3.89


class DomainContradictionError(ContradictionError):
    """Its text lists the labels of the restrictions and benchmarks."""

    def __init__(self, domain: str, labels: str) -> None:
        super().__init__(labels)
        self.domain = domain


def set_targets(
    family: Mapping[str, SurveyScale], intakes: Mapping[str, Intake], kind: Kind
) -> dict[str, list[InForce]]:
    """Each domain's open benchmarks, weighed against the level and the errors that the earlier ones have left."""
    in_force: dict[str, list[InForce]] = {name: [] for name in family}
    if not any(intake.open for intake in intakes.values()):
        return in_force
    settled = clusters_in_force(family, {name: intake.settled for name, intake in intakes.items()}, kind)
    weighing = Weighing(family, {name: [*benchmarks_of(settled, name), *intakes[name].open] for name in family})
    for cluster in settled:
        weighing.take(cluster)

    for group in weighed_together(benchmark for intake in intakes.values() for benchmark in intake.open):
        shares = {name: _shares(group, family[name], intakes[name], in_force[name], kind) for name in family}
        cluster = {name: own for name, own in shares.items() if own}
        at_targets: Cluster = {name: [] for name in cluster}
        for name, share, taken in _weigh(group, cluster, weighing.variances(cluster), family, intakes):
            in_force[name].append(taken)
            at_targets[name].append(replace(share, level=taken.ratio))
        weighing.take(at_targets)
    return in_force


def _shares(
    group: list[OutsideTotal], domain: SurveyScale, intake: Intake, taken: list[InForce], kind: Kind
) -> list[Share]:
    """The domain's periods make up each of its open benchmarks."""
    own = [benchmark for benchmark in group if benchmark in intake.open]
    if not own:
        return []
    before, ratio = level_before(group, domain, [*intake.settled, *taken])
    level = ratio * intake.leads[own[0]]
    return [Share(one, np.asarray(one.weights_on(domain.periods, kind)), level, before, ratio) for one in own]


def _weigh(
    group: list[OutsideTotal],
    cluster: Cluster,
    variances: Variances,
    family: Mapping[str, SurveyScale],
    intakes: Mapping[str, Intake],
) -> list[tuple[str, Share, InForce]]:
    """θ₀ holds the n shares and the m values. The shares of each benchmark must add up to its value."""
    shares = [(name, share) for name, own in cluster.items() for share in own]
    positions = {benchmark: position for position, benchmark in enumerate(group)}
    in_benchmark = np.eye(len(group))[:, [positions[share.benchmark] for _, share in shares]]
    priors, prior_errors = np.array([_prior(share, family[name]) for name, share in shares]).T
    values = np.array([benchmark.value for benchmark in group])

    cannot_be_negative = [(share.weights >= 0).all() and (family[name].totals >= 0).all() for name, share in shares]
    protected = np.concatenate([cannot_be_negative, np.zeros(len(group), bool)]) & (values >= 0).all()
    covariance, matrix = _covariance(group, variances), np.hstack([in_benchmark, -np.eye(len(group))])

    def targets_from(sums: Floats, outside: Floats) -> Floats:
        return _solve(group, np.concatenate([sums, outside]), covariance, matrix, protected)[: len(shares)]

    targets = targets_from(priors, values)
    earlier = as_weighed_before(shares, intakes)
    if earlier and all(map(still_holds, earlier, priors, prior_errors, targets)):
        old_targets = np.array([one.target for one in earlier])
        moves = [0 if one.prior is None else prior - one.prior for one, prior in zip(earlier, priors, strict=True)]
        old_values = np.where([benchmark.std_error > 0 for benchmark in group], in_benchmark @ old_targets, values)
        targets = targets_from(old_targets + moves, old_values)

    gaps_in_errors = divide(in_benchmark @ priors - values, np.sqrt([variances.of_gaps[one] for one in group]))
    disagrees = dict(zip(group, (np.abs(gaps_in_errors) > DISAGREEMENT).tolist(), strict=True))
    shared_by, weighed = Counter(share.benchmark for _, share in shares), []
    for row, (name, share) in enumerate(shares):
        benchmark, intake, target = share.benchmark, intakes[name], float(targets[row])
        taken = InForce(
            benchmark=benchmark,
            since=intake.open[benchmark],
            target=target,
            ratio=ratio_to_survey(share.weights, target, family[name].totals, otherwise=share.ratio_before),
            lead=intake.leads[cluster[name][0].benchmark],
            disagrees=disagrees[benchmark],
            prior=float(priors[row]),
            prior_error=float(prior_errors[row]),
            shared_by=shared_by[benchmark],
        )
        weighed.append((name, share, taken))
    return weighed


def _prior(share: Share, domain: SurveyScale) -> tuple[float, float]:
    """The survey's sum at the share's level, and its standard error."""
    weights = share.weights_at_level(domain)
    return float(weights @ domain.totals), float(np.sqrt(abs(weights @ domain.covariance @ weights)))


def _covariance(group: list[OutsideTotal], variances: Variances) -> Floats:
    share_count = sum(len(block) for block in variances.of_shares.values())
    covariance = np.diag([0.0] * share_count + [variances.of_values[benchmark] for benchmark in group])
    first = 0
    for block in variances.of_shares.values():
        own = slice(first, first + len(block))
        covariance[own, own], first = block, own.stop
    return covariance


def _solve(
    group: list[OutsideTotal], initial: Floats, covariance: Floats, matrix: Floats, protected: Booleans
) -> Floats:
    def step(current: Floats, scale: Floats) -> Floats:
        gain = gain_matrix(covariance * np.outer(scale, scale), matrix)
        once = current - gain @ (matrix @ current)
        return once - gain @ (matrix @ once)  # for the last digits

    solution = keep_positive(initial, protected, step)
    is_met = Sums(matrix, np.zeros(len(matrix))).are_met_by(initial if solution is None else solution, initial)
    if solution is None or not is_met.all():
        unmet = [benchmark for benchmark, met in zip(group, is_met, strict=True) if not met] or group
        raise DomainContradictionError(unmet[0].owner, ", ".join(_named(one, unmet[0].owner) for one in unmet))
    return solution


def _named(benchmark: OutsideTotal, domain: str) -> str:
    return benchmark.label if benchmark.owner == domain else f"{benchmark.label} of {benchmark.owner}"
