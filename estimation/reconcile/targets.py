"""Each domain's target under each benchmark, by (5.1) on the sums, and the factors that take its totals there."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from estimation.core.arrays import Booleans, Floats, divide
from estimation.core.denton import MET, Factors, Sums, carry, smooth
from estimation.core.period import Kind, Period, overlapping
from estimation.core.restriction import ContradictionError, gain_matrix, keep_positive
from estimation.reconcile.history import InForce, LevelHistory, OutsideTotal
from estimation.reconcile.intake import Intake
from estimation.reconcile.weighing import (
    Cluster,
    Share,
    SurveyScale,
    Variances,
    Weighing,
    benchmarks_of,
    clusters_in_force,
    level_before,
    ratio_to_survey,
    weighed_together,
)

# A gap of this many standard errors has a chance of 0.0001.
DISAGREEMENT = 3.89


# A standard error that has changed by this factor is taken to come from other responses, not from another window.
OTHER_PRECISION = 2


class DomainContradictionError(ContradictionError):
    """A domain's restrictions and benchmarks contradict each other. The error's text lists their labels."""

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


def as_weighed_before(shares: list[tuple[str, Share]], intakes: Mapping[str, Intake]) -> list[InForce]:
    """Each share as it was, if the benchmarks up to these are the same, and so are the domains that share them.

    A reopening sees another window, and so other variances. They must not move a level that no input has changed.
    """
    last_month = max(share.benchmark.span.end for _, share in shares)
    counts = Counter(share.benchmark for _, share in shares)
    earlier = []
    for name, share in shares:
        intake = intakes[name]
        if any(one.span.start <= last_month for one in intake.open.keys() ^ intake.reopened.keys()):
            return []
        old = intake.reopened[share.benchmark]
        if old.shared_by != counts[share.benchmark]:
            return []
        earlier.append(old)
    return earlier


def still_holds(old: InForce, prior: float, prior_error: float, new_target: float) -> bool:
    """The survey's sum and its error are much as they were. Where they were not recorded, the target alone can tell."""
    rounding = MET * abs(prior)
    if old.prior is None:
        return abs(new_target - old.target) <= old.benchmark.std_error + rounding
    smaller, larger = sorted((prior_error, old.prior_error))
    return abs(prior - old.prior) <= prior_error + rounding and larger <= OTHER_PRECISION * smaller + rounding


@dataclass(frozen=True)
class StandingFactors:
    """A domain's factors before its open benchmarks, and which of them can no longer change."""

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
