"""One domain, from its surveys' totals to its series."""

import numpy as np

from estimation.domain.alignment import DomainAlignment, ElementaryTotals, align_domain
from estimation.domain.restriction_sets import Sources
from estimation.domain.sources import SurveyTotals, stack_surveys
from estimation.flags import OF_LINKS, Flag, has, of_comparison, without
from estimation.restriction import ContradictionError
from estimation.series.conflicts import keep_out_of
from estimation.series.final_figures import keep_level
from estimation.series.series import Series
from estimation.series.totals import build_series
from estimation.survey.estimate import SurveyEstimate
from schemas.errors import RefusalError
from tasks.run.estimate.plan import EstimationPlan
from tasks.run.estimate.results import DomainResult, FinalFigures, Overlaps, SeriesKey
from tasks.run.estimate.surveys import EstimatedDomain, EstimatedSurvey


def align(plan: EstimationPlan, domain: EstimatedDomain, final: FinalFigures) -> DomainResult:
    """Apply the restriction sets, and join the result to the final totals."""
    result: DomainResult = {}
    for variable in plan.calendars:
        key, surveys = SeriesKey(variable, "aligned", ""), domain.surveys.get(variable, [])
        # A domain whose survey has no responses gets an empty series, so that no parent is summed without it.
        if surveys or not domain.surveys or key in final.own:
            result[key] = _aligned_series(plan, domain, key, final)
        for survey in surveys:
            key = SeriesKey(variable, "standard", survey.plan.name)
            result[key] = _standard_series(survey, key, final)
            result[SeriesKey(variable, "continuing", survey.plan.name)] = _overlaps(survey.source.estimate)
    return result


def align_sources(plan: EstimationPlan, domain: EstimatedDomain, variable: str) -> tuple[SurveyTotals, DomainAlignment]:
    kind = plan.calendars[variable].kind
    totals = stack_surveys([survey.source for survey in domain.surveys[variable]], kind)
    benchmarks = domain.benchmarks.get(variable, ())
    sources = Sources(domain.name, variable, totals.surveys, totals.periods, totals.estimates, benchmarks, kind)
    restrictions = tuple(restriction for known in plan.sets for restriction in known.build(sources))
    try:
        return totals, align_domain(totals, restrictions)
    except ContradictionError as error:
        raise RefusalError(
            f"in domain {domain.name}, variable {variable}, these restrictions contradict each other or a census: "
            f"{error}; correct one, give a benchmark a std_error, or switch its set off under [restrictions]"
        ) from None


def _aligned_series(plan: EstimationPlan, domain: EstimatedDomain, key: SeriesKey, final: FinalFigures) -> Series:
    surveys, calendar = domain.surveys.get(key.variable, []), plan.calendars[key.variable]
    final_totals, elementary = final.own.get(key, {}), ElementaryTotals.none()
    if surveys:
        _, alignment = align_sources(plan, domain, key.variable)
        elementary = alignment.elementary
        if key.variable in final.benchmarked and not has(elementary.flags, Flag.BENCHMARKED).any():
            elementary = keep_level(elementary, final_totals)
    surveyed = tuple(period for survey in surveys for period in survey.plan.surveyed_periods)
    series = build_series(elementary, calendar, surveyed, final_totals)
    return keep_out_of(series, calendar, final_totals, final.overall.get(key, {}))


def _standard_series(survey: EstimatedSurvey, key: SeriesKey, final: FinalFigures) -> Series:
    estimate, calendar = survey.source.estimate, survey.plan.calendar
    kept = np.flatnonzero(survey.plan.surveyed & estimate.defined)
    covariance = estimate.totals.standard_covariance[np.ix_(kept, kept)]
    elementary = ElementaryTotals(
        periods=tuple(survey.plan.periods[index] for index in kept),
        totals=estimate.totals.standard[kept],
        covariance=covariance,
        model_covariance=covariance,
        flags=estimate.flags[kept],
        binding=np.zeros((0, len(kept))),
    )
    final_totals, reference = final.own.get(key, {}), estimate.totals.standard_reference[kept]
    series = build_series(elementary, calendar, survey.plan.surveyed_periods, final_totals, reference)
    return keep_out_of(series, calendar, final_totals, final.overall.get(key, {}))


def _overlaps(estimate: SurveyEstimate) -> Overlaps:
    base, current = estimate.links.T
    of_both_totals = without(of_comparison(estimate.flags[current], estimate.flags[base]), OF_LINKS)
    return Overlaps(**vars(estimate.continuing), flags=of_both_totals | estimate.link_flags)
