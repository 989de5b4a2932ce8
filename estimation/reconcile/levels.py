"""Level and movement: join on the survey's scale, then take the totals to the level that the benchmarks set."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from estimation.core.arrays import Floats, Integers
from estimation.core.denton import MET, Factors, Sums, smooth, total_gain
from estimation.core.flags import Flag, has, where
from estimation.core.period import Calendar, Kind, Period
from estimation.core.restriction import ContradictionError
from estimation.reconcile.final_figures import periods_beyond, with_total
from estimation.reconcile.history import InForce, LevelHistory, OutsideTotal, PeriodLevel, Waiting
from estimation.reconcile.inherited import with_inherited_levels
from estimation.reconcile.intake import Candidate, Intake, Reach, first_month_to_reopen, take_in
from estimation.reconcile.member import Joined, Member, join, under_own_restrictions
from estimation.reconcile.surveys import ElementaryTotals
from estimation.reconcile.targets import (
    StandingFactors,
    made_up_by,
    set_targets,
    smoothed_factors,
    standing_factors,
    sums_of,
)
from estimation.reconcile.weighing import (
    ErrorSources,
    LevelSources,
    Share,
    SurveyScale,
    TiedErrors,
    Weighing,
    benchmarks_of,
    clusters_in_force,
    ratio_to_survey,
)

# Refuted final totals that make up this share of a benchmarked sum have spoilt its factor.
SPOILT_SHARE = 0.01


@dataclass(frozen=True)
class Benchmarked:
    free: SurveyScale  # as estimated without regard to final figures
    factors: Factors
    published: Floats
    in_force: tuple[InForce, ...]


@dataclass(frozen=True)
class Levelled:
    elementary: ElementaryTotals  # for its periods and flags
    benchmarked: Benchmarked
    history: LevelHistory


@dataclass(frozen=True)
class _Start:
    """A domain before any benchmark."""

    member: Member
    estimated: ElementaryTotals
    candidate: Candidate
    guessed: set[Period]  # their inherited factors are not worth remembering


@dataclass(frozen=True)
class _Standing:
    """A domain under the factors that stand, before its open benchmarks."""

    start: _Start
    intake: Intake
    factors: StandingFactors
    joined: Joined
    survey: SurveyScale  # the joined totals


def set_levels(members: list[Member], calendar: Calendar, reach: Reach) -> dict[str, Levelled]:
    """Two steps look at the whole family: which benchmarks to take in, and each domain's share of them."""
    starts = {member.name: _start(member, calendar.kind) for member in members}
    intakes = take_in({name: start.candidate for name, start in starts.items()}, reach, calendar.kind)
    standing = {name: _under_standing_factors(start, intakes[name], calendar) for name, start in starts.items()}
    taken_in = set_targets({name: domain.survey for name, domain in standing.items()}, intakes, calendar.kind)
    histories = [start.candidate.history for start in starts.values()]
    return {name: _levelled(domain, taken_in[name], histories, calendar, reach) for name, domain in standing.items()}


def _start(member: Member, kind: Kind) -> _Start:
    past, estimated = member.past, member.aligned(())
    history, guessed = with_inherited_levels(
        past.history, past.totals, past.benchmarked, estimated, kind, has_final=bool(past.final)
    )
    periods = estimated.periods + periods_beyond(estimated.periods, past.final, kind)
    candidate = Candidate(member.benchmarks, history, periods, tuple(past.final), member.of_a_larger_whole())
    return _Start(member, estimated, candidate, guessed)


def _under_standing_factors(start: _Start, intake: Intake, calendar: Calendar) -> _Standing:
    history, final = start.candidate.history, with_total(start.member.past.final)
    standing = standing_factors(start.candidate.periods, history, final, intake.settled)
    joined = join(start.member, start.estimated, standing.factors, intake.settled, calendar)
    return _Standing(start, intake, standing, joined, joined.on_survey_scale(joined.totals, history.first_ratio))


def _levelled(
    domain: _Standing, taken_in: list[InForce], family: list[LevelHistory], calendar: Calendar, reach: Reach
) -> Levelled:
    start, joined, member = domain.start, domain.joined, domain.start.member
    factors = smoothed_factors(member.name, domain.survey, domain.factors, taken_in, calendar.kind)
    in_force = (*domain.intake.settled, *taken_in)
    if member.own_restrictions:
        restricted = under_own_restrictions(member, start.estimated, factors, in_force)
        joined = join(member, restricted, factors, in_force, calendar)
        published = joined.totals
    else:
        published = np.where(domain.factors.stands, joined.totals, factors.applied_to(domain.survey.totals))

    free = joined.on_survey_scale(joined.elementary.totals, domain.survey.first_ratio)
    benchmarked = Benchmarked(free, factors, published, in_force)
    in_force = judged(benchmarked, joined, calendar.kind)
    in_force += met_already(member.name, domain.intake.waiting, benchmarked, calendar.kind)
    benchmarked = replace(benchmarked, in_force=in_force)
    levels = _levels(start, benchmarked, joined.on_survey_scale(joined.totals).totals.tolist(), reach)
    history = replace(start.candidate.history, levels=levels, in_force=in_force, unused=domain.intake.unused)
    history = replace(history, not_applied=_still_missed(domain.intake.not_applied, in_force, reach))
    history = replace(history, waiting=still_waiting(member.name, domain.intake.waiting, history, family))
    flags = joined.elementary.flags | _flags(joined, factors, history)
    return Levelled(replace(joined.elementary, flags=flags), benchmarked, history)


def _still_missed(
    not_applied: tuple[OutsideTotal, ...], in_force: tuple[InForce, ...], reach: Reach
) -> tuple[OutsideTotal, ...]:
    """One from before the window no longer matters once a later benchmark sets the level."""
    newest = max((one.benchmark.span.end for one in in_force), default=0)
    return tuple(one for one in not_applied if one.span.end >= min(newest, reach.first_read))


def _levels(start: _Start, domain: Benchmarked, survey_totals: list[float], reach: Reach) -> tuple[PeriodLevel, ...]:
    """The final totals' as they were, and this run's for the rest. A series that never had a factor has none."""
    earlier, final = start.candidate.history.levels, set(with_total(start.member.past.final))
    if not earlier and not domain.in_force:
        return ()
    levels = {
        one.period: one for one in earlier if one.period.end < reach.first_open and one.period not in start.guessed
    }
    fixed = [None if np.isnan(total) else total for total in domain.factors.fixed.tolist()]
    for level in map(PeriodLevel, domain.free.periods, survey_totals, domain.factors.values.tolist(), fixed):
        if level.period not in final:
            levels[level.period] = level
    return tuple(levels[period] for period in sorted(levels))


def _flags(joined: Joined, factors: Factors, history: LevelHistory) -> Integers:
    """These describe the level, and so every total."""
    estimated = compress(joined.elementary.periods, joined.is_estimated)
    first_month = min((period.start for period in estimated), default=0)
    disagrees = any(one.disagrees and one.benchmark.span.start >= first_month for one in history.in_force)
    flags = where(bool(history.in_force) or (factors.values != 1).any(), Flag.BENCHMARKED)
    flags |= where(bool(history.waiting), Flag.BENCHMARK_PENDING)
    flags |= where(bool(history.not_applied), Flag.BENCHMARK_NOT_APPLIED)
    flags |= where(disagrees, Flag.SOURCES_DISAGREE)
    return flags | where(any(one.is_spoilt for one in history.in_force), Flag.REFUTED_FINAL)


def judged(domain: Benchmarked, joined: Joined, kind: Kind) -> tuple[InForce, ...]:
    """What the window can no longer tell of a benchmark stays as it was last found."""
    in_reach = made_up_by(domain.in_force, domain.free.periods, kind)
    sums, elementary = sums_of(in_reach, domain.free.periods, kind), joined.elementary
    weights, is_met = np.abs(sums.weights), sums.are_met_by(domain.published)
    mistakes = np.abs(joined.totals - elementary.totals) * has(elementary.flags, Flag.REFUTED_FINAL)
    is_spoilt = weights @ mistakes > SPOILT_SHARE * weights @ np.abs(joined.totals)
    is_in_window = weights @ ~joined.is_estimated == 0
    found = {
        one: replace(
            one,
            is_met=bool(is_met[row] or one.benchmark.std_error),
            is_spoilt=bool(is_spoilt[row] or (one.is_spoilt and not is_in_window[row])),
        )
        for row, one in enumerate(in_reach)
    }
    return tuple(found.get(one, one) for one in domain.in_force)


def met_already(name: str, waiting: tuple[Waiting, ...], domain: Benchmarked, kind: Kind) -> tuple[InForce, ...]:
    """A late benchmark that the published totals meet, such as the sum of four in force, need not wait."""
    found = []
    for benchmark in (one.benchmark for one in waiting if one.benchmark.owner == name):
        weights = benchmark.weights_on(domain.free.periods, kind)
        if weights is not None and np.isclose(weights @ domain.published, benchmark.value, rtol=MET, atol=0):
            ratio = ratio_to_survey(weights, benchmark.value, domain.free.totals, otherwise=1)
            found.append(InForce(benchmark, benchmark.span.start, benchmark.value, ratio))
    return tuple(found)


def still_waiting(
    name: str, late: tuple[Waiting, ...], history: LevelHistory, family: list[LevelHistory]
) -> tuple[Waiting, ...]:
    """Late benchmarks, those in force that need a reopening, and a slower survey's level over a partial frame."""
    in_force = {one.benchmark for one in history.in_force}
    waiting = [one for one in late if one.benchmark not in in_force]
    for one in history.in_force:
        if (one.is_spoilt or not one.is_met) and not one.is_withdrawn:
            waiting.append(Waiting(one.benchmark, first_month_to_reopen(one.benchmark.span, family), is_new=False))
    for frame in history.partial_frames:
        if frame.reopen_from is not None:
            span = Period.spanning(frame.reopen_from, frame.known_through)
            level = OutsideTotal(((span, 1.0),), name, frame.level, restriction=f"{span} of survey {frame.slower}")
            waiting.append(Waiting(level, first_month_to_reopen(span, family)))
    return tuple(waiting)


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
