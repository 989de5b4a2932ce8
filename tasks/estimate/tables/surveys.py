"""What the tables need of a domain's surveys, taken while the strata's large matrices are still at hand."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from estimation.core.arrays import Floats, Integers
from estimation.core.period import Period
from estimation.survey.estimate import SurveyEstimate
from estimation.tables.categories import Categories, divide_survey
from estimation.tables.cells import Name
from estimation.tables.errors import WorkedSurvey, survey_errors
from estimation.tables.lines import SurveyParts
from estimation.tables.plan import Spanning
from estimation.tables.standard import StandardTotals, standard_categories, standard_covariance, standard_totals
from schemas.columns import breakdown_column
from tasks.estimate.panels import DomainInput, DomainPanel
from tasks.estimate.plan import SurveyPlan


@dataclass(frozen=True)
class StandardPair:
    """The covariances of a ratio's two standard totals, over the periods that both have."""

    periods: tuple[Period, ...]
    xx: Floats
    xy: Floats
    yy: Floats


@dataclass(frozen=True)
class TableInput:
    categories: dict[str, list[str]] = field(default_factory=dict)  # by breakdown, those that the domain's frames have
    parts: dict[str, list[SurveyParts]] = field(default_factory=dict)  # by variable
    # The next two are by survey and name. A category has its totals and their covariance.
    standard: dict[tuple[str, Name], tuple[Floats, Floats]] = field(default_factory=dict)
    pairs: dict[tuple[str, Name], StandardPair] = field(default_factory=dict)


class TableCollector:
    def __init__(self, spanning: Spanning, domain: DomainInput) -> None:
        self._spanning, self._domain = spanning, domain
        self._codes = {breakdown: _codes_in_use(domain, breakdown) for breakdown in spanning.breakdowns}
        names = {name: [domain.category_names[name][code] for code in codes] for name, codes in self._codes.items()}
        self._input = TableInput(names)
        self._in_ratios: dict[tuple[str, Name], tuple[tuple[Period, ...], StandardTotals]] = {}

    def add(self, variable: str, plan: SurveyPlan, built: DomainPanel, estimate: SurveyEstimate) -> None:
        if variable not in self._spanning.variables:
            return
        assert estimate.workings
        survey = WorkedSurvey(
            plan.name, plan.periods, built.all_units, plan.method, *estimate.workings, estimate.totals
        )
        errors, divided = survey_errors(survey), {}
        standard = {Name(variable): standard_totals(survey)}
        for breakdown in (name for name, variables in self._spanning.breakdowns.items() if variable in variables):
            categories = self._categories(breakdown, plan.name, built)
            divided[breakdown] = divide_survey(survey, errors, categories)
            by_code = standard_categories(survey, standard[Name(variable)], categories, divided[breakdown])
            for category, own in zip(self._input.categories[breakdown], by_code, strict=True):
                standard[Name(variable, breakdown, category)] = own
                self._input.standard[plan.name, Name(variable, breakdown, category)] = (own.totals, own.covariance)
        self._input.parts.setdefault(variable, []).append(SurveyParts(plan.name, plan.periods, errors.blocks, divided))
        if any(variable in pair for pair in self._spanning.ratios.values()):
            self._in_ratios |= {(plan.name, name): (plan.periods, own) for name, own in standard.items()}

    def collected(self) -> TableInput:
        for ratio, (x, y) in self._spanning.ratios.items():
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
    return StandardPair(common, x.covariance, standard_covariance(x, y), y.covariance)
