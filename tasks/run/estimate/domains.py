"""One domain, from its panels to its series."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.arrays import Floats
from estimation.domain.alignment import Atoms, DomainAlignment, align_domain
from estimation.domain.restriction_sets import Sources
from estimation.domain.sources import Stack, SurveySource, stack_surveys
from estimation.flags import OF_LINKS, Flag, of_comparison
from estimation.restriction import ContradictionError
from estimation.series.calendar import Calendar
from estimation.series.final_figures import keep_level
from estimation.series.totals import build_series, keep_out_of
from estimation.survey.estimate import SurveyEstimate, estimate_survey
from schemas.errors import RefusalError
from tasks.run.estimate.panels import DomainInput, build_panel
from tasks.run.estimate.plan import Plan, SurveyPlan
from tasks.run.estimate.results import DomainResult, Key, Overlaps, Past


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


def align(plan: Plan, domain: DomainInput, estimated: dict[str, list[EstimatedSurvey]], past: Past) -> DomainResult:
    """Apply the restriction sets, and join the result to the final totals."""
    result: DomainResult = {}

    def add(
        key: Key, atoms: Atoms, calendar: Calendar, surveys: list[EstimatedSurvey], reference: Floats | None
    ) -> None:
        surveyed = tuple(period for survey in surveys for period in survey.plan.surveyed_periods)
        series = build_series(atoms, calendar, surveyed, past.final.get(key, {}), reference)
        result[key] = keep_out_of(series, calendar, past.final.get(key, {}), past.overall.get(key, {}))

    for variable, calendar in plan.calendars.items():
        key, surveys = Key(variable, "aligned", ""), estimated.get(variable, [])
        if surveys:
            atoms = align_sources(plan, domain, variable, surveys)[1].atoms
            if variable in past.benchmarked and not (atoms.flags & Flag.BENCHMARKED).any():
                atoms = keep_level(atoms, past.final[key])
            add(key, atoms, calendar, surveys, None)
        elif not estimated or key in past.final:
            # The domain's own survey has no responses in the window. Its parents must not be summed without it.
            add(key, Atoms.none(), calendar, [], None)
        for survey in surveys:
            atoms, reference = _standard_atoms(survey)
            add(Key(variable, "standard", survey.plan.name), atoms, survey.plan.calendar, [survey], reference)
            result[Key(variable, "continuing", survey.plan.name)] = _overlaps(survey.source.estimate)
    return result


def _standard_atoms(survey: EstimatedSurvey) -> tuple[Atoms, Floats]:
    estimate = survey.source.estimate
    kept = np.flatnonzero(survey.plan.surveyed & estimate.defined)
    covariance = estimate.totals.standard_covariance[np.ix_(kept, kept)]
    periods = tuple(survey.plan.periods[index] for index in kept)
    atoms = Atoms(periods, estimate.totals.standard[kept], covariance, covariance, estimate.flags[kept], covariance[:0])
    return atoms, estimate.totals.standard_reference[kept]


def _overlaps(estimate: SurveyEstimate) -> Overlaps:
    base, current = estimate.links.T
    flags = of_comparison(estimate.flags[current], estimate.flags[base]) & ~OF_LINKS | estimate.link_flags
    return Overlaps(**vars(estimate.continuing), flags=flags)
