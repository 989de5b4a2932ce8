"""Level and movement: join on the survey's scale, then take the totals to the level that the benchmarks set."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from estimation.arrays import Integers
from estimation.denton import Factors
from estimation.domain.alignment import ElementaryTotals
from estimation.flags import Flag, where
from estimation.level.errors import Benchmarked
from estimation.level.factors import StandingFactors, smoothed_factors, standing_factors
from estimation.level.history import InForce, LevelHistory, OutsideTotal, PeriodLevel
from estimation.level.inherited import with_inherited_levels
from estimation.level.intake import Candidate, Intake, Reach, take_in
from estimation.level.shares import SurveyScale
from estimation.level.targets import set_targets
from estimation.period import Kind, Period
from estimation.series.calendar import Calendar
from estimation.series.final_figures import periods_beyond, with_total
from estimation.series.member import Joined, Member, join, under_own_restrictions
from estimation.series.standing import judged, met_already, still_waiting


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
