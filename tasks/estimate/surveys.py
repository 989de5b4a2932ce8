"""One domain, from its panels to each survey's totals."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from estimation.core.arrays import Floats, Integers
from estimation.core.estimate import Estimate
from estimation.core.period import Calendar, Period, overlapping
from estimation.reconcile.partial_frames import FrameComparison
from estimation.reconcile.restriction_sets import TEMPORAL, Benchmark
from estimation.reconcile.series import Series, respondents_behind
from estimation.reconcile.surveys import StrataLeftOut, SurveySource
from estimation.survey.estimate import SurveyEstimate, estimate_survey
from estimation.tables.categories import Categories, divide_survey
from estimation.tables.errors import WorkedSurvey, survey_errors
from estimation.tables.lines import SurveyParts
from estimation.tables.plan import TablePlan
from estimation.tables.standard import StandardTotals, standard_categories, standard_covariance, standard_totals
from schemas.columns import breakdown_column
from schemas.keys import SeriesKey
from tasks.estimate.frames import compare_frames, strata_beyond, usual_size
from tasks.estimate.panels import DomainInput, DomainPanel, build_panel
from tasks.estimate.plan import EstimationPlan, SurveyPlan


@dataclass(frozen=True)
class StandardPair:
    """The textbook covariance of a ratio's two standard totals, over the c periods that both have."""

    periods: tuple[Period, ...]
    covariance: Floats  # the numerator's totals come first, (2c, 2c)


@dataclass(frozen=True)
class TableInput:
    """What the tables need of a domain's surveys."""

    categories: dict[str, list[str]] = field(default_factory=dict)  # by breakdown, those that the domain's frames have
    parts: dict[str, list[SurveyParts]] = field(default_factory=dict)  # by variable
    standard: dict[tuple[str, SeriesKey], Estimate] = field(default_factory=dict)  # of categories, by survey
    pairs: dict[tuple[str, SeriesKey], StandardPair] = field(default_factory=dict)  # of ratios, by survey


class TableCollector:
    """Collects that input while the strata's large matrices are still at hand."""

    def __init__(self, tables: TablePlan, domain: DomainInput) -> None:
        self._tables, self._domain = tables, domain
        self._codes = {breakdown: _codes_in_use(domain, breakdown) for breakdown in tables.breakdowns}
        names = {name: [domain.category_names[name][code] for code in codes] for name, codes in self._codes.items()}
        self._input = TableInput(names)
        self._in_ratios: dict[tuple[str, SeriesKey], tuple[tuple[Period, ...], StandardTotals]] = {}

    def add(self, variable: str, plan: SurveyPlan, built: DomainPanel, estimate: SurveyEstimate) -> None:
        if variable not in self._tables.variables:
            return
        assert estimate.workings
        survey = WorkedSurvey(plan.name, plan.periods, built.all_units, plan.method, estimate, *estimate.workings)
        errors, divided = survey_errors(survey), {}
        whole = SeriesKey(self._domain.domain, variable)
        standard = {whole: standard_totals(survey)}
        for breakdown in (name for name, variables in self._tables.breakdowns.items() if variable in variables):
            categories = self._categories(breakdown, plan.name, built)
            divided[breakdown] = divide_survey(survey, errors, categories)
            by_code = standard_categories(survey, standard[whole], categories, divided[breakdown])
            for category, own in zip(self._input.categories[breakdown], by_code, strict=True):
                key = whole._replace(breakdown=breakdown, category=category)
                standard[key], self._input.standard[plan.name, key] = own, Estimate(own.totals, own.covariance)
        self._input.parts.setdefault(variable, []).append(SurveyParts(plan.name, plan.periods, errors.blocks, divided))
        if any(variable in pair for pair in self._tables.ratios.values()):
            self._in_ratios |= {(plan.name, name): (plan.periods, own) for name, own in standard.items()}

    def collected(self) -> TableInput:
        for ratio, (x, y) in self._tables.ratios.items():
            for (survey, name), of_x in self._in_ratios.items():
                if name.variable == x and (of_y := self._in_ratios.get((survey, name._replace(variable=y)))):
                    self._input.pairs[survey, name._replace(variable=ratio)] = _pair(of_x, of_y)
        return self._input

    def _categories(self, breakdown: str, survey: str, built: DomainPanel) -> Categories:
        assert self._domain.frame is not None
        assert built.stays is not None
        codes = self._codes[breakdown]
        of_stays = np.searchsorted(codes, self._domain.frame[survey][breakdown_column(breakdown)])
        return Categories.of(np.append(of_stays, -1)[built.stays], len(codes))


def _codes_in_use(domain: DomainInput, breakdown: str) -> Integers:
    frames: Mapping[str, Mapping[str, Integers]] = domain.frame or {}
    return np.unique(np.concatenate([frame[breakdown_column(breakdown)] for frame in frames.values()]))


def _pair(*terms: tuple[tuple[Period, ...], StandardTotals]) -> StandardPair:
    common = tuple(period for period in terms[0][0] if period in terms[1][0])
    x, y = (own.in_periods(np.array([periods.index(one) for one in common], np.int64)) for periods, own in terms)
    between = standard_covariance(x, y)
    return StandardPair(common, np.block([[x.covariance, between], [between.T, y.covariance]]))


@dataclass(frozen=True)
class EstimatedSurvey:
    """One variable of one survey in one domain, with the names that explain it."""

    plan: SurveyPlan
    source: SurveySource
    stratum_names: list[str]
    not_asked: list[str]  # the names of the strata that its totals leave out


@dataclass(frozen=True)
class EstimatedDomain:
    """All that a domain's surveys give, before anything that depends on what has been published."""

    name: str
    surveys: Mapping[str, list[EstimatedSurvey]]  # by variable
    benchmarks: Mapping[str, tuple[Benchmark, ...]]  # by variable
    frames: Mapping[str, tuple[FrameComparison, ...]]  # by variable
    tables: TableInput


def estimate_surveys(plan: EstimationPlan, domain: DomainInput, keep_strata: bool = False) -> EstimatedDomain:
    """θ₀, V₀ and the growth links of every stratum, summed for each survey. The strata's matrices are large."""
    by_variable: dict[str, list[EstimatedSurvey]] = {}
    frames, tables = {}, TableCollector(plan.tables, domain)
    for variable, surveys in plan.surveys.items():
        panels = [(survey, built) for survey in surveys if (built := build_panel(domain, variable, survey))]
        frames[variable] = compare_frames(domain, panels, plan.survey_months) if TEMPORAL in plan.sets else ()
        by_name = {survey.name: built for survey, built in panels}
        for survey, built in panels:
            beyond = [] if built.not_asked else strata_beyond(domain, survey.name, by_name)
            estimate = estimate_survey(built.panel, survey.method)
            basis = estimate.basis.noting(built.remarks).lacking_strata(bool(beyond))
            estimate = replace(estimate, basis=basis, flags=basis.flags())
            tables.add(variable, survey, built, estimate)
            estimate = replace(estimate, workings=None)
            if not keep_strata:
                estimate = replace(estimate, strata=[], predictions={}, cut_offs=[])
            beyond_frame = tuple(sorted({name for name, _ in beyond}))
            labels = (beyond_frame,) * len(survey.periods) if beyond else built.left_out
            left_out = StrataLeftOut(labels, usual_size(built)) if any(labels) else None
            source = SurveySource(survey.name, survey.periods, survey.surveyed, built.units, estimate, left_out)
            not_asked = built.not_asked + [f"{name} of survey {other}" for name, other in beyond]
            estimated = EstimatedSurvey(survey, source, built.stratum_names, not_asked)
            by_variable.setdefault(variable, []).append(estimated)
    return EstimatedDomain(domain.domain, by_variable, domain.benchmarks, frames, tables.collected())


def as_surveyed(series: Series, calendar: Calendar, surveys: list[EstimatedSurvey]) -> Series:
    """The series with its respondents. An empty total has no estimate, but must still say that it lacks strata."""
    counts = [(survey.plan.periods, np.asarray(survey.source.estimate.respondents)) for survey in surveys]
    lacking = tuple(
        period
        for survey in surveys
        for period in compress(survey.plan.periods, survey.source.estimate.basis.lacks_strata)
    )
    basis = series.basis.lacking_strata(overlapping(calendar.periods, lacking).any(axis=1) & np.isnan(series.totals))
    return replace(series, basis=basis, respondents=respondents_behind(calendar, counts))
