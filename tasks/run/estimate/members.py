"""One variable of one domain, from its surveys' totals to all that its aligned series depends on."""

from dataclasses import replace

import numpy as np

from estimation.domain.partial_frames import complete_partial_frames
from estimation.domain.restriction_sets import TEMPORAL, Restriction, Sources
from estimation.domain.sources import SurveyTotals, stack_surveys
from estimation.level.history import OutsideTotal
from estimation.period import is_elementary
from estimation.series.member import Member, Past
from schemas.errors import RefusalError
from tasks.run.estimate.plan import EstimationPlan
from tasks.run.estimate.surveys import EstimatedDomain


def member_of(plan: EstimationPlan, domain: EstimatedDomain, variable: str, past: Past) -> Member:
    surveys, benchmarks = domain.surveys.get(variable, []), plan.benchmarks.get((domain.name, variable), ())
    if not surveys:
        return Member(domain.name, None, (), (), benchmarks, (), past)
    totals = stack_surveys([survey.source for survey in surveys], plan.calendars[variable].kind)
    remembered = past.history.partial_frames if TEMPORAL in plan.sets else ()
    totals, partial_frames = complete_partial_frames(totals, domain.frame_gaps[variable], remembered)

    given = domain.benchmarks.get(variable, ())
    sources = Sources(domain.name, variable, totals.surveys, totals.periods, totals.estimates, given, totals.kind)
    own = [restriction for known in plan.sets if known != TEMPORAL for restriction in known.build(sources)]
    acting_as_benchmarks = [_as_benchmark(one, domain.name, totals) for one in own if one.keeps_movement]
    return Member(
        name=domain.name,
        sources=totals,
        between_sources=tuple(TEMPORAL.build(sources)) if TEMPORAL in plan.sets else (),
        own_restrictions=tuple(one for one in own if not one.keeps_movement),
        benchmarks=tuple(dict.fromkeys([*benchmarks, *acting_as_benchmarks])),
        surveyed=tuple(period for survey in surveys for period in survey.plan.surveyed_periods),
        past=replace(past, history=replace(past.history, partial_frames=partial_frames)),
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
