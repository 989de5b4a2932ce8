"""Level and movement: join on the survey's scale, then take the totals to the level that the benchmarks set."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from estimation.core.arrays import Floats
from estimation.core.coverage import Basis
from estimation.core.denton import MET, Factors, Sums, smooth, total_gain
from estimation.core.flags import Flag, where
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
    Weighing,
    benchmarks_of,
    clusters_in_force,
    ratio_to_survey,
)

# Refuted final totals that make up this share of a benchmarked sum have spoilt its factor.
SPOILT_SHARE = 0.01


@dataclass(frozen=True)
class Benchmarked:
    """One domain's totals before and after its benchmarks."""

    survey: SurveyScale  # unconstrained by final figures
    factors: Factors
    published: Floats
    in_force: tuple[InForce, ...]


@dataclass(frozen=True)
class Levelled:
    """One domain at its published level."""

    elementary: ElementaryTotals  # what the same benchmarks would give if nothing were final
    benchmarked: Benchmarked
    history: LevelHistory
    sources: LevelSources  # of the elementary totals' error


class _Met(NamedTuple):
    """A domain that has met its targets. Its error still depends on the rest of the family."""

    elementary: ElementaryTotals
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


def set_levels(members: list[Member], calendar: Calendar, reach: Reach, owner: str) -> dict[str, Levelled]:
    """Each domain's level. Which benchmarks to take in, and each one's share of them, depends on the whole family.

    `owner` names the source of error that its domains share.
    """
    starts = {member.name: _start(member, calendar.kind) for member in members}
    intakes = take_in({name: start.candidate for name, start in starts.items()}, reach, calendar.kind)
    standing = {name: _under_standing_factors(start, intakes[name], calendar) for name, start in starts.items()}
    taken_in = set_targets({name: domain.survey for name, domain in standing.items()}, intakes, calendar.kind)
    histories = [start.candidate.history for start in starts.values()]
    family = {name: _meet_targets(one, taken_in[name], histories, calendar, reach) for name, one in standing.items()}
    return _with_errors(family, calendar.kind, owner)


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


def _meet_targets(
    domain: _Standing, taken_in: list[InForce], family: list[LevelHistory], calendar: Calendar, reach: Reach
) -> _Met:
    start, joined, member = domain.start, domain.joined, domain.start.member
    factors = smoothed_factors(member.name, domain.survey, domain.factors, taken_in, calendar.kind)
    in_force = (*domain.intake.settled, *taken_in)
    if member.own_restrictions:
        restricted = under_own_restrictions(member, start.estimated, factors, in_force)
        joined = join(member, restricted, factors, in_force, calendar)
        published = joined.totals
    else:
        published = np.where(domain.factors.stands, joined.totals, factors.applied_to(domain.survey.totals))

    unconstrained = joined.on_survey_scale(joined.elementary.totals, domain.survey.first_ratio)
    benchmarked = Benchmarked(unconstrained, factors, published, in_force)
    in_force = _judged(benchmarked, joined, calendar.kind)
    in_force += _met_already(member.name, domain.intake.waiting, benchmarked, calendar.kind)
    benchmarked = replace(benchmarked, in_force=in_force)
    levels = _levels(start, benchmarked, joined.on_survey_scale(joined.totals).totals.tolist(), reach)
    history = replace(start.candidate.history, levels=levels, in_force=in_force, unused=domain.intake.unused)
    history = replace(history, not_applied=_still_missed(domain.intake.not_applied, in_force, reach))
    history = replace(history, waiting=_still_waiting(member.name, domain.intake.waiting, history, family))
    return _Met(replace(joined.elementary, basis=_basis(joined, factors, history)), benchmarked, history)


def _still_missed(
    not_applied: tuple[OutsideTotal, ...], in_force: tuple[InForce, ...], reach: Reach
) -> tuple[OutsideTotal, ...]:
    """The benchmarks that are not applied, less those from before the window that a later one has replaced."""
    newest = max((one.benchmark.span.end for one in in_force), default=0)
    return tuple(one for one in not_applied if one.span.end >= min(newest, reach.first_read))


def _levels(start: _Start, domain: Benchmarked, survey_totals: list[float], reach: Reach) -> tuple[PeriodLevel, ...]:
    """The levels of the final totals as they were, and this run's for the rest, unless it never had a factor."""
    earlier, final = start.candidate.history.levels, set(with_total(start.member.past.final))
    if not earlier and not domain.in_force:
        return ()
    levels = {
        one.period: one for one in earlier if one.period.end < reach.first_open and one.period not in start.guessed
    }
    fixed = [None if np.isnan(total) else total for total in domain.factors.fixed.tolist()]
    for level in map(PeriodLevel, domain.survey.periods, survey_totals, domain.factors.values.tolist(), fixed):
        if level.period not in final:
            levels[level.period] = level
    return tuple(levels[period] for period in sorted(levels))


def _basis(joined: Joined, factors: Factors, history: LevelHistory) -> Basis:
    """What holds of the level holds of every total."""
    basis, estimated = joined.elementary.basis, compress(joined.elementary.periods, joined.is_estimated)
    first_month = min((period.start for period in estimated), default=0)
    disagrees = any(one.disagrees and one.benchmark.span.start >= first_month for one in history.in_force)
    remarks = where(bool(history.waiting), Flag.BENCHMARK_PENDING)
    remarks |= where(bool(history.not_applied), Flag.BENCHMARK_NOT_APPLIED)
    return replace(
        basis.noting(remarks),
        is_benchmarked=basis.is_benchmarked | bool(history.in_force) | (factors.values != 1).any(),
        sources_disagree=basis.sources_disagree | disagrees,
        is_refuted=basis.is_refuted | any(one.is_spoilt for one in history.in_force),
    )


def _judged(domain: Benchmarked, joined: Joined, kind: Kind) -> tuple[InForce, ...]:
    """Whether each benchmark is met, or spoilt. What the window can no longer tell stays as it was last found."""
    in_reach = made_up_by(domain.in_force, domain.survey.periods, kind)
    sums, elementary = sums_of(in_reach, domain.survey.periods, kind), joined.elementary
    weights, is_met = np.abs(sums.weights), sums.are_met_by(domain.published)
    mistakes = np.abs(joined.totals - elementary.totals) * elementary.basis.is_refuted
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


def _met_already(name: str, waiting: tuple[Waiting, ...], domain: Benchmarked, kind: Kind) -> tuple[InForce, ...]:
    """A late benchmark that the published totals meet, such as the sum of four in force, need not wait."""
    found = []
    for benchmark in (one.benchmark for one in waiting if one.benchmark.owner == name):
        weights = benchmark.weights_on(domain.survey.periods, kind)
        if weights is not None and np.isclose(weights @ domain.published, benchmark.value, rtol=MET, atol=0):
            ratio = ratio_to_survey(weights, benchmark.value, domain.survey.totals, otherwise=1)
            found.append(InForce(benchmark, benchmark.span.start, benchmark.value, ratio))
    return tuple(found)


def _still_waiting(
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


def _with_errors(family: Mapping[str, _Met], kind: Kind, owner: str) -> dict[str, Levelled]:
    """The errors that the weighing leaves in the targets, carried to the totals by Denton's gain."""
    scales = {name: domain.benchmarked.survey for name, domain in family.items()}
    clusters = clusters_in_force(scales, {name: domain.benchmarked.in_force for name, domain in family.items()}, kind)
    weighing = Weighing(scales, {name: benchmarks_of(clusters, name) for name in family}, owner)
    for cluster in clusters:
        weighing.take(cluster)

    levelled = {}
    for name, (elementary, benchmarked, history) in family.items():
        shares, own = [share for cluster in clusters for share in cluster.get(name, ())], weighing.sources[name]
        totals, rows = _under_targets(benchmarked, shares, own) if shares else _at_old_level(benchmarked, own)
        sources = weighing.sources_of(name, rows)
        estimate = replace(sources.error(), values=totals)
        levelled[name] = Levelled(replace(elementary, estimate=estimate), benchmarked, history, sources)
    return levelled


def _under_targets(domain: Benchmarked, shares: list[Share], sources: ErrorSources) -> tuple[Floats, Floats]:
    """The totals that the targets give where nothing is final, and their errors."""
    weights = np.array([share.weights for share in shares])
    factors = _unconstrained_factors(domain, weights)
    unconstrained = factors.applied_to(domain.survey.totals)
    of_survey = factors.slopes(domain.survey.totals)[:, None] * sources.of_totals
    of_gaps = np.array([sources.of_targets[share.benchmark] for share in shares]) - weights @ of_survey
    return unconstrained, of_survey + total_gain(domain.survey.periods, unconstrained, weights) @ of_gaps


def _at_old_level(domain: Benchmarked, sources: ErrorSources) -> tuple[Floats, Floats]:
    factors, unconstrained = domain.factors, domain.factors.applied_to(domain.survey.totals)
    of_survey = factors.slopes(domain.survey.totals)[:, None] * sources.of_totals
    if (factors.values == 1).all():
        return unconstrained, of_survey
    return unconstrained, of_survey + np.outer(unconstrained, sources.of_old_level(float(factors.values.mean())))


def _unconstrained_factors(domain: Benchmarked, weights: Floats) -> Factors:
    """The smoothest path through the published sums, without a final month to start from."""
    size = len(domain.published)
    start = replace(domain.factors, values=np.full(size, domain.factors.values.mean()))
    sums = Sums(weights, weights @ domain.published)
    with suppress(ContradictionError):
        return smooth(domain.survey.periods, domain.survey.totals, start, np.ones(size, bool), sums)
    return domain.factors
