"""One variable of one domain, from its surveys' totals to all that its aligned series depends on."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.core.period import Month, Period, is_elementary
from estimation.core.restriction import ContradictionError
from estimation.reconcile.history import OutsideTotal, SeriesPast
from estimation.reconcile.member import Member
from estimation.reconcile.partial_frames import FrameComparison
from estimation.reconcile.raising import raise_partial_surveys
from estimation.reconcile.restriction_sets import TEMPORAL, Benchmark, Restriction, Sources
from estimation.reconcile.surveys import SurveyTotals, stack_surveys
from estimation.reconcile.targets import DomainContradictionError
from schemas.errors import RefusalError
from tasks.estimate.plan import EstimationPlan
from tasks.estimate.surveys import EstimatedDomain


@dataclass(frozen=True)
class StackedSurveys:
    """One variable of one domain, before anything that depends on what has been published."""

    domain: str
    variable: str
    totals: SurveyTotals | None  # None if no survey has it
    frames: tuple[FrameComparison, ...]
    surveyed: tuple[Period, ...]
    own_benchmarks: tuple[Benchmark, ...]


SeriesInput = tuple[StackedSurveys, SeriesPast]


def stack(plan: EstimationPlan, domain: EstimatedDomain, variable: str) -> StackedSurveys:
    surveys = domain.surveys.get(variable, [])
    totals = stack_surveys([survey.source for survey in surveys], plan.calendars[variable].kind) if surveys else None
    surveyed = tuple(period for survey in surveys for period in survey.plan.surveyed_periods)
    frames, benchmarks = domain.frames.get(variable, ()), domain.benchmarks.get(variable, ())
    return StackedSurveys(domain.name, variable, totals, frames, surveyed, benchmarks)


def member_of(plan: EstimationPlan, stacked: StackedSurveys, past: SeriesPast, first_open: Month) -> Member:
    name, variable = stacked.domain, stacked.variable
    benchmarks = plan.benchmarks.get((name, variable), ())
    if not past.final:  # the series starts afresh
        past = replace(past, history=replace(past.history, first_ratio=1, partial_frames=()))
    if stacked.totals is None:
        return Member(name, None, (), (), benchmarks, (), past)
    try:
        totals, history = raise_partial_surveys(stacked.totals, stacked.frames, past, first_open)
    except ContradictionError:
        raise DomainContradictionError(name, "the totals of a slower survey over a partial frame") from None

    given = stacked.own_benchmarks
    sources = Sources(name, variable, totals.surveys, totals.periods, totals.estimates, given, totals.kind)
    own = [restriction for known in plan.sets if known != TEMPORAL for restriction in known.build(sources)]
    acting_as_benchmarks = [_as_benchmark(one, name, totals) for one in own if one.keeps_movement]
    return Member(
        name=name,
        sources=totals,
        between_sources=tuple(TEMPORAL.build(sources)) if TEMPORAL in plan.sets else (),
        own_restrictions=tuple(one for one in own if not one.keeps_movement),
        benchmarks=tuple(dict.fromkeys([*benchmarks, *acting_as_benchmarks])),
        surveyed=stacked.surveyed,
        past=replace(past, history=history),
    )


def _as_benchmark(restriction: Restriction, domain: str, totals: SurveyTotals) -> OutsideTotal:
    weights = np.asarray(restriction.weights, float)
    if not weights.any() or weights[~is_elementary(totals.periods, totals.kind)].any():
        raise RefusalError(
            f"in domain {domain}, the restriction {restriction.label!r} keeps the movement, and must therefore take "
            "its weights from Sources.total; correct its set"
        )
    terms = sorted((totals.periods[index], float(weights[index])) for index in np.flatnonzero(weights))
    label = restriction.label or "restriction"
    return OutsideTotal(tuple(terms), domain, float(restriction.value), float(restriction.std_error), label)
