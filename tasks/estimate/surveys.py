"""One domain, from its panels to each survey's totals."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from estimation.core.flags import with_not_asked
from estimation.reconcile.partial_frames import FrameComparison
from estimation.reconcile.restriction_sets import TEMPORAL, Benchmark
from estimation.reconcile.surveys import Coverage, SurveySource
from estimation.survey.estimate import estimate_survey
from tasks.estimate.frames.gaps import compare_frames
from tasks.estimate.frames.listing import usual_size
from tasks.estimate.frames.unasked import strata_beyond
from tasks.estimate.panels import DomainInput, build_panel
from tasks.estimate.plan import EstimationPlan, SurveyPlan
from tasks.estimate.tables.surveys import TableCollector, TableInput


@dataclass(frozen=True)
class EstimatedSurvey:
    plan: SurveyPlan
    source: SurveySource
    stratum_names: list[str]
    not_asked: list[str]  # the names of the strata that its totals leave out


@dataclass(frozen=True)
class EstimatedDomain:
    name: str
    surveys: Mapping[str, list[EstimatedSurvey]]  # by variable
    benchmarks: Mapping[str, tuple[Benchmark, ...]]  # by variable
    frames: Mapping[str, tuple[FrameComparison, ...]]  # by variable
    tables: TableInput


def estimate_surveys(plan: EstimationPlan, domain: DomainInput, keep_strata: bool = False) -> EstimatedDomain:
    """θ₀, V₀ and the growth links of every stratum, summed for each survey. The strata's matrices are large."""
    by_variable: dict[str, list[EstimatedSurvey]] = {}
    frames, tables = {}, TableCollector(plan.spanning, domain)
    for variable, surveys in plan.surveys.items():
        panels = [(survey, built) for survey in surveys if (built := build_panel(domain, variable, survey))]
        frames[variable] = compare_frames(domain, panels, plan.survey_months) if TEMPORAL in plan.sets else ()
        by_name = {survey.name: built for survey, built in panels}
        for survey, built in panels:
            beyond = [] if built.not_asked else strata_beyond(domain, survey.name, by_name)
            estimate = estimate_survey(built.panel, survey.method)
            estimate = replace(estimate, flags=with_not_asked(estimate.flags | built.flags, bool(beyond)))
            tables.add(variable, survey, built, estimate)
            estimate = replace(estimate, workings=None)
            if not keep_strata:
                estimate = replace(estimate, strata=[], predictions={}, cut_offs=[])
            left_out = (
                (tuple(sorted({name for name, _ in beyond})),) * len(survey.periods) if beyond else built.left_out
            )
            coverage = Coverage(left_out, usual_size(built)) if any(left_out) else None
            source = SurveySource(survey.name, survey.periods, survey.surveyed, built.units, estimate, coverage)
            not_asked = built.not_asked + [f"{name} of survey {other}" for name, other in beyond]
            estimated = EstimatedSurvey(survey, source, built.stratum_names, not_asked)
            by_variable.setdefault(variable, []).append(estimated)
    return EstimatedDomain(domain.domain, by_variable, domain.benchmarks, frames, tables.collected())
