"""One domain, or a family that benchmarks tie together, from its surveys' totals to its series."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from estimation.domain.alignment import ElementaryTotals
from estimation.flags import OF_LINKS, Flag, has, of_comparison, with_not_asked, without
from estimation.level.intake import Reach
from estimation.level.targets import DomainContradictionError
from estimation.period import overlapping
from estimation.series.calendar import Calendar
from estimation.series.conflicts import keep_out_of
from estimation.series.family import FamilySeries, family_series
from estimation.series.final_figures import extend, with_final_coverage
from estimation.series.member import Member
from estimation.series.respondents import respondents_behind
from estimation.series.series import Series
from estimation.series.totals import build_series
from estimation.survey.estimate import SurveyEstimate
from schemas.errors import RefusalError
from tasks.run.estimate.members import SeriesInput, member_of, stack
from tasks.run.estimate.plan import EstimationPlan
from tasks.run.estimate.results import AlignedDomains, FinalFigures, Overlaps, SeriesKey, ties_key
from tasks.run.estimate.surveys import EstimatedDomain, EstimatedSurvey


def align(
    plan: EstimationPlan, family: list[EstimatedDomain], final: Mapping[str, FinalFigures], reach: Reach
) -> AlignedDomains:
    """Apply the restriction sets, join the result to the final totals, and take it to the benchmarks' level."""
    aligned = AlignedDomains(results={domain.name: {} for domain in family})
    for variable, calendar in plan.calendars.items():
        key = SeriesKey(variable, "aligned", "")
        # A domain whose survey has no responses gets an empty series, so that no parent is summed without it.
        inputs = {
            domain.name: (stack(plan, domain, variable), final[domain.name].aligned[variable])
            for domain in family
            if variable in domain.surveys or not domain.surveys or key in final[domain.name].own
        }
        computed = aligned_series(plan, variable, list(inputs.values()), reach)
        surveys_of = {domain.name: domain.surveys.get(variable, []) for domain in family}
        for name, own in inputs.items():
            aligned.results[name][key] = _as_surveyed(computed.series[name], calendar, surveys_of[name])
            aligned.histories[name, variable], aligned.inputs[name, variable] = computed.histories[name], own
        for parent, ties in computed.ties.items():
            aligned.results[min(inputs.keys() & plan.parents[parent])][ties_key(variable, parent)] = ties

    for domain in family:
        result = aligned.results[domain.name]
        for variable, surveys in domain.surveys.items():
            for survey in surveys:
                key = SeriesKey(variable, "standard", survey.plan.name)
                result[key] = _standard_series(survey, key, final[domain.name])
                result[key._replace(estimator="continuing")] = _overlaps(survey.source.estimate)
    return aligned


def aligned_series(plan: EstimationPlan, variable: str, family: list[SeriesInput], reach: Reach) -> FamilySeries:
    try:
        members = [member_of(plan, stacked, past, reach.first_open) for stacked, past in family]
        return family_series(_with_incomplete_parents(members, plan), plan.parents, plan.calendars[variable], reach)
    except DomainContradictionError as error:
        raise RefusalError(
            f"in domain {error.domain}, variable {variable}, these restrictions contradict each other or a census, or "
            f"need a negative total: {error}; correct one, give a benchmark a std_error, or switch its set off under "
            "[restrictions]"
        ) from None


def _with_incomplete_parents(members: list[Member], plan: EstimationPlan) -> list[Member]:
    """A benchmarked parent's domains are all in the family, unless none of their surveys has the variable."""
    names = {member.name for member in members}
    owners = {one.owner for member in members for one in member.benchmarks} & plan.parents.keys()
    incomplete = frozenset(owner for owner in owners if not names.issuperset(plan.parents[owner]))
    return [replace(member, incomplete_parents=incomplete) for member in members]


def _standard_series(survey: EstimatedSurvey, key: SeriesKey, final: FinalFigures) -> Series:
    """Its open totals stay the textbook ones, and are not shifted."""
    estimate, calendar = survey.source.estimate, survey.plan.calendar
    kept = np.flatnonzero(survey.plan.surveyed & estimate.defined)
    covariance = estimate.totals.standard_covariance[np.ix_(kept, kept)]
    estimated = ElementaryTotals(
        periods=tuple(survey.plan.periods[index] for index in kept),
        totals=estimate.totals.standard[kept],
        covariance=covariance,
        model_covariance=covariance,
        flags=estimate.flags[kept],
        binding=np.zeros((0, len(kept))),
        sensitivity=np.eye(len(kept)),
    )
    final_totals = final.own.get(key, {})
    elementary = extend(estimated, final_totals, calendar.kind)
    elementary = with_final_coverage(elementary, final_totals, final.not_asked.get(key, {}))
    reference = np.concatenate([estimate.totals.standard_reference[kept], elementary.totals[len(kept) :]])
    series = build_series(
        elementary, elementary.totals, calendar, survey.plan.surveyed_periods, final_totals, reference
    )
    series = keep_out_of(series, calendar, final_totals, final.overall.get(key, {}))
    return _as_surveyed(series, calendar, [survey])


def _as_surveyed(series: Series, calendar: Calendar, surveys: list[EstimatedSurvey]) -> Series:
    counts = [(survey.plan.periods, np.asarray(survey.source.estimate.respondents)) for survey in surveys]
    return replace(_with_reason_if_empty(series, calendar, surveys), respondents=respondents_behind(calendar, counts))


def _with_reason_if_empty(series: Series, calendar: Calendar, surveys: list[EstimatedSurvey]) -> Series:
    """An empty total has no estimate to take flags from, but must still say that a stratum was not asked."""
    periods = tuple(
        period
        for survey in surveys
        for period in compress(survey.plan.periods, has(survey.source.estimate.flags, Flag.NOT_ASKED))
    )
    lacks_a_stratum = overlapping(calendar.periods, periods).any(axis=1)
    return replace(series, flags=with_not_asked(series.flags, lacks_a_stratum & np.isnan(series.totals)))


def _overlaps(estimate: SurveyEstimate) -> Overlaps:
    base, current = estimate.links.T
    of_both_totals = without(of_comparison(estimate.flags[current], estimate.flags[base]), OF_LINKS)
    return Overlaps(
        **vars(estimate.continuing),
        flags=of_both_totals | estimate.link_flags,
        respondents=np.asarray(estimate.overlaps),
    )
