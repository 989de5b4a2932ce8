"""One domain, from its panels to its series."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.domain import Atoms, DomainAlignment, align_domain
from estimation.flags import OF_LINKS, of_comparison
from estimation.period import Period
from estimation.restriction import ContradictionError
from estimation.restriction_sets import Sources
from estimation.series import Series, build_series
from estimation.sources import Stack, SurveySource, stack_surveys
from estimation.survey import estimate_survey
from schemas.errors import RefusalError
from tasks.estimate.panels import DomainInput, build_panel
from tasks.estimate.plan import Plan, SurveyPlan
from tasks.estimate.results import DomainResult, FinalTotals, Key, Overlaps


@dataclass(frozen=True)
class EstimatedSurvey:
    plan: SurveyPlan
    source: SurveySource
    stratum_names: list[str]


def estimate_surveys(plan: Plan, domain: DomainInput, keep_strata: bool = False) -> dict[str, list[EstimatedSurvey]]:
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
    plan: Plan, domain: DomainInput, variable: str, surveys: list[EstimatedSurvey]
) -> tuple[Stack, DomainAlignment]:
    stack = stack_surveys([survey.source for survey in surveys])
    benchmarks = domain.benchmarks.get(variable, ())
    sources = Sources(domain.domain, variable, stack.surveys, stack.periods, stack.estimates, benchmarks)
    restrictions = tuple(restriction for known in plan.sets for restriction in known.build(sources))
    try:
        return stack, align_domain(stack, restrictions)
    except ContradictionError as error:
        raise RefusalError(
            f"in domain {domain.domain}, variable {variable}, these restrictions contradict each other or a census: "
            f"{error}; correct one, give a benchmark a std_error, or switch its set off under [restrictions]"
        ) from None


def align(
    plan: Plan, domain: DomainInput, estimated: dict[str, list[EstimatedSurvey]], final: FinalTotals
) -> DomainResult:
    """Apply the restriction sets, and join the result to the final totals."""
    result: DomainResult = {}
    for variable, surveys in estimated.items():
        atoms = align_sources(plan, domain, variable, surveys)[1].atoms
        key = Key(variable, "aligned", "")
        surveyed = tuple(period for survey in surveys for period in survey.plan.surveyed_periods)
        result[key] = build_series(atoms, plan.calendars[variable], surveyed, final.get(key, {}))
        for survey in surveys:
            key, estimate = Key(variable, "standard", survey.plan.name), survey.source.estimate
            result[key] = _standard_series(survey, final.get(key, {}))
            base, current = estimate.links.T
            flags = of_comparison(estimate.flags[current], estimate.flags[base]) & ~OF_LINKS | estimate.link_flags
            result[key._replace(estimator="continuing")] = Overlaps(**vars(estimate.continuing), flags=flags)
    return result


def _standard_series(survey: EstimatedSurvey, final: dict[Period, float]) -> Series:
    estimate = survey.source.estimate
    kept = np.flatnonzero(survey.plan.surveyed & estimate.defined)
    covariance = estimate.totals.standard_covariance[np.ix_(kept, kept)]
    periods = tuple(survey.plan.periods[index] for index in kept)
    atoms = Atoms(periods, estimate.totals.standard[kept], covariance, covariance, estimate.flags[kept], covariance[:0])
    reference = estimate.totals.standard_reference[kept]
    return build_series(atoms, survey.plan.calendar, survey.plan.surveyed_periods, final, reference)
