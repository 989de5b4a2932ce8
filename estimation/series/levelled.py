"""Level and movement: join on the survey's scale, then take the totals to the level that the benchmarks set."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.arrays import Integers
from estimation.denton import Factors
from estimation.domain.alignment import ElementaryTotals
from estimation.flags import Flag, has, where
from estimation.level.errors import Benchmarked
from estimation.level.factors import StandingFactors, made_up_by, smoothed_factors, standing_factors, sums_of
from estimation.level.history import InForce, LevelHistory, PeriodLevel, Waiting
from estimation.level.inherited import with_inherited_levels
from estimation.level.intake import Candidate, Intake, Reach, first_month_to_reopen, take_in
from estimation.level.targets import set_targets
from estimation.period import Kind, Period
from estimation.series.calendar import Calendar
from estimation.series.final_figures import periods_beyond, with_total
from estimation.series.member import Joined, Member, join, under_own_restrictions

# Refuted final totals that make up this share of a benchmarked sum have spoilt its factor.
SPOILT_SHARE = 0.01


@dataclass(frozen=True)
class Levelled:
    elementary: ElementaryTotals  # for its periods and flags
    benchmarked: Benchmarked
    history: LevelHistory


@dataclass(frozen=True)
class _Start:
    """A domain before its open benchmarks."""

    member: Member
    estimated: ElementaryTotals
    candidate: Candidate
    guessed: set[Period]  # their inherited factors are not worth remembering


def set_levels(members: list[Member], calendar: Calendar, reach: Reach) -> dict[str, Levelled]:
    if not members:
        return {}
    starts, kind = {member.name: _start(member, calendar.kind) for member in members}, calendar.kind
    candidates = {name: start.candidate for name, start in starts.items()}
    intakes = take_in(candidates, reach, kind)

    standing: dict[str, StandingFactors] = {}
    joined: dict[str, Joined] = {}
    for name, start in starts.items():
        periods, settled = start.candidate.periods, intakes[name].settled
        standing[name] = standing_factors(
            periods, start.candidate.history, with_total(start.member.past.final), settled
        )
        joined[name] = join(start.member, start.estimated, standing[name].factors, settled, calendar)

    surveys = {
        name: own.on_survey_scale(own.totals, candidates[name].history.first_ratio) for name, own in joined.items()
    }
    taken = set_targets(surveys, intakes, kind)

    levelled = {}
    for name, start in starts.items():
        factors = smoothed_factors(name, surveys[name], standing[name], taken[name], kind)
        in_force, own = (*intakes[name].settled, *taken[name]), joined[name]
        published = np.where(standing[name].stands, own.totals, factors.applied_to(surveys[name].totals))
        survey_totals = surveys[name].totals
        if start.member.own_restrictions:
            restricted = under_own_restrictions(start.member, start.estimated, factors, in_force)
            own = join(start.member, restricted, factors, in_force, calendar)
            published, survey_totals = own.totals, own.on_survey_scale(own.totals, 1).totals

        free = own.on_survey_scale(own.elementary.totals, 1)
        benchmarked = Benchmarked(free, own.is_estimated, factors, published, in_force)
        benchmarked = replace(benchmarked, in_force=_whether_met(benchmarked, kind))
        history = replace(
            start.candidate.history,
            levels=_levels(start, benchmarked, survey_totals.tolist(), reach),
            in_force=benchmarked.in_force,
            waiting=_waiting(intakes[name], benchmarked.in_force, [own.history for own in candidates.values()]),
            unused=intakes[name].unused,
        )
        flags = own.elementary.flags | _flags(own, factors, history, kind)
        levelled[name] = Levelled(replace(own.elementary, flags=flags), benchmarked, history)
    return levelled


def _start(member: Member, kind: Kind) -> _Start:
    past, estimated = member.past, member.aligned(())
    history, guessed = with_inherited_levels(
        past.history, past.totals, past.benchmarked, estimated, kind, bool(past.final)
    )
    periods = estimated.periods + periods_beyond(estimated.periods, past.final, kind)
    return _Start(member, estimated, Candidate(member.benchmarks, history, periods, tuple(past.final)), guessed)


def _whether_met(domain: Benchmarked, kind: Kind) -> tuple[InForce, ...]:
    """One that is out of reach stays as it was last found."""
    binding = made_up_by((one for one in domain.in_force if not one.benchmark.std_error), domain.free.periods, kind)
    is_met = sums_of(binding, domain.free.periods, kind).are_met_by(domain.published)
    found = dict(zip(binding, is_met.tolist(), strict=True))
    return tuple(replace(one, is_met=found.get(one, one.is_met)) for one in domain.in_force)


def _waiting(intake: Intake, in_force: tuple[InForce, ...], family: list[LevelHistory]) -> tuple[Waiting, ...]:
    unmet = [one.benchmark for one in in_force if not one.is_met and not one.is_withdrawn]
    return (*intake.waiting, *(Waiting(one, first_month_to_reopen(one.span, family), is_new=False) for one in unmet))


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


def _flags(joined: Joined, factors: Factors, history: LevelHistory, kind: Kind) -> Integers:
    """These describe the level, and so every total."""
    elementary = joined.elementary
    first_month = min(
        (p.start for p, own in zip(elementary.periods, joined.is_estimated, strict=True) if own), default=0
    )
    disagrees = any(one.disagrees and one.benchmark.span.start >= first_month for one in history.in_force)
    weights = np.abs(sums_of(made_up_by(history.in_force, elementary.periods, kind), elementary.periods, kind).weights)
    refuted = np.abs(joined.totals - elementary.totals) * has(elementary.flags, Flag.REFUTED_FINAL)
    is_spoilt = (weights @ refuted > SPOILT_SHARE * weights @ np.abs(joined.totals)).any()
    flags = where(bool(history.in_force) or (factors.values != 1).any(), Flag.BENCHMARKED)
    flags |= where(bool(history.waiting), Flag.BENCHMARK_PENDING)
    flags |= where(disagrees, Flag.SOURCES_DISAGREE)
    return flags | where(is_spoilt, Flag.REFUTED_FINAL)
