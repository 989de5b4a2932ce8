"""One domain, from its panels to its series."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.arrays import Floats
from estimation.domain.alignment import DomainAlignment, ElementaryTotals, align_domain
from estimation.domain.restriction_sets import Sources
from estimation.domain.sources import SurveySource, SurveyTotals, stack_surveys
from estimation.flags import OF_LINKS, Flag, of_comparison
from estimation.restriction import ContradictionError
from estimation.series.calendar import Calendar
from estimation.series.final_figures import keep_level
from estimation.series.totals import build_series, keep_out_of
from estimation.survey.estimate import SurveyEstimate, estimate_survey
from schemas.errors import RefusalError
from tasks.run.estimate.panels import DomainInput, build_panel
from tasks.run.estimate.plan import EstimationPlan, SurveyPlan
from tasks.run.estimate.results import DomainResult, FinalFigures, Overlaps, SeriesKey


@dataclass(frozen=True)
class EstimatedSurvey:
    plan: SurveyPlan
    source: SurveySource
    stratum_names: list[str]


def estimate_surveys(
    plan: EstimationPlan, domain: DomainInput, keep_strata: bool = False
) -> dict[str, list[EstimatedSurvey]]:
    """θ₀, V₀ and the growth links of every stratum, summed for each survey. The result is by variable."""
    estimated: dict[str, list[EstimatedSurvey]] = {}
    for variable, surveys in plan.surveys.items():
        for survey in surveys:
            if built := build_panel(domain, variable, survey):
                estimate = estimate_survey(built.panel, survey.method)
                estimate = replace(estimate, flags=estimate.flags | built.flags, strata=estimate.strata * keep_strata)
                source = SurveySource(survey.name, survey.periods, survey.surveyed, built.units, estimate)
                names = [domain.stratum_names[code] for code in built.strata]
                estimated.setdefault(variable, []).append(EstimatedSurvey(survey, source, names))
    return estimated


def align_sources(
    plan: EstimationPlan, domain: DomainInput, variable: str, surveys: list[EstimatedSurvey]
) -> tuple[SurveyTotals, DomainAlignment]:
    survey_totals = stack_surveys([survey.source for survey in surveys])
    benchmarks = domain.benchmarks.get(variable, ())
    sources = Sources(
        domain.domain, variable, survey_totals.surveys, survey_totals.periods, survey_totals.estimates, benchmarks
    )
    restrictions = tuple(restriction for known in plan.sets for restriction in known.build(sources))
    try:
        return survey_totals, align_domain(survey_totals, restrictions)
    except ContradictionError as error:
        raise RefusalError(
            f"in domain {domain.domain}, variable {variable}, these restrictions contradict each other or a census: "
            f"{error}; correct one, give a benchmark a std_error, or switch its set off under [restrictions]"
        ) from None


def align(
    plan: EstimationPlan, domain: DomainInput, estimated: dict[str, list[EstimatedSurvey]], past: FinalFigures
) -> DomainResult:
    """Apply the restriction sets, and join the result to the final totals."""
    result: DomainResult = {}

    def add(
        key: SeriesKey,
        elementary: ElementaryTotals,
        calendar: Calendar,
        surveys: list[EstimatedSurvey],
        reference: Floats | None,
    ) -> None:
        surveyed = tuple(period for survey in surveys for period in survey.plan.surveyed_periods)
        series = build_series(elementary, calendar, surveyed, past.final.get(key, {}), reference)
        result[key] = keep_out_of(series, calendar, past.final.get(key, {}), past.overall.get(key, {}))

    for variable, calendar in plan.calendars.items():
        key, surveys = SeriesKey(variable, "aligned", ""), estimated.get(variable, [])
        if surveys:
            elementary = align_sources(plan, domain, variable, surveys)[1].elementary
            if variable in past.benchmarked and not (elementary.flags & Flag.BENCHMARKED).any():
                elementary = keep_level(elementary, past.final[key])
            add(key, elementary, calendar, surveys, None)
        elif not estimated or key in past.final:
            # The domain's own survey has no responses in the window. Its parents must not be summed without it.
            add(key, ElementaryTotals.none(), calendar, [], None)
        for survey in surveys:
            elementary, reference = _standard_totals(survey)
            add(
                SeriesKey(variable, "standard", survey.plan.name), elementary, survey.plan.calendar, [survey], reference
            )
            result[SeriesKey(variable, "continuing", survey.plan.name)] = _overlaps(survey.source.estimate)
    return result


def _standard_totals(survey: EstimatedSurvey) -> tuple[ElementaryTotals, Floats]:
    estimate = survey.source.estimate
    kept = np.flatnonzero(survey.plan.surveyed & estimate.defined)
    covariance = estimate.totals.standard_covariance[np.ix_(kept, kept)]
    periods = tuple(survey.plan.periods[index] for index in kept)
    elementary = ElementaryTotals(
        periods, estimate.totals.standard[kept], covariance, covariance, estimate.flags[kept], covariance[:0]
    )
    return elementary, estimate.totals.standard_reference[kept]


def _overlaps(estimate: SurveyEstimate) -> Overlaps:
    base, current = estimate.links.T
    flags = of_comparison(estimate.flags[current], estimate.flags[base]) & ~OF_LINKS | estimate.link_flags
    return Overlaps(**vars(estimate.continuing), flags=flags)
