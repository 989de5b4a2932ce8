"""The plan of a run: its periods, methods, restriction sets, hierarchy, benchmarks and tables."""

import hashlib
import importlib
import runpy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimation.core.arrays import Booleans
from estimation.core.period import LENGTHS, Calendar, Period
from estimation.reconcile.history import OutsideTotal
from estimation.reconcile.restriction_sets import (
    BENCHMARKS,
    BUILT_IN_SETS,
    GROWTH_LINKS,
    HIERARCHY,
    JointRestrictionSet,
    RestrictionSet,
)
from estimation.survey.method import EXPANSION, RATIO, REGRESSION, Estimator, Method
from estimation.tables.plan import TablePlan
from schemas.config.methodology import Methodology, Survey, default_links
from schemas.config.sections import nearest
from schemas.errors import RefusalError
from schemas.keys import SeriesKey
from schemas.limits import MAX_SERIES
from tasks.run.inputs import TOTAL, Inputs, answered
from tasks.run.window import EstimationWindow

ESTIMATORS = {estimator.name: estimator for estimator in (EXPANSION, RATIO, REGRESSION)}


@dataclass(frozen=True)
class SurveyPlan:
    """One variable of one survey."""

    name: str
    periods: tuple[Period, ...]  # from its first with responses to its last
    surveyed: Booleans
    auxiliaries: list[str]
    method: Method
    calendar: Calendar
    has_column_per_variable: bool  # each unit then has a row for each variable, whether it was asked or not

    @property
    def surveyed_periods(self) -> tuple[Period, ...]:
        return tuple(period for period, surveyed in zip(self.periods, self.surveyed, strict=True) if surveyed)


@dataclass(frozen=True)
class EstimationPlan:
    """What all domains of a run have in common."""

    window: EstimationWindow
    period: Period
    surveys: dict[str, list[SurveyPlan]]  # by variable, the most frequent first
    calendars: dict[str, Calendar]  # of the aligned figures, by variable
    sets: tuple[RestrictionSet, ...]
    domains: list[str]  # the lowest level
    parents: dict[str, list[str]]  # each with all its lowest-level descendants
    custom_code: dict[str, str]  # the digest of each file that the configuration takes a value from
    benchmarks: dict[SeriesKey, tuple[OutsideTotal, ...]]
    families: dict[str, str]  # domains with the same entry are computed together
    survey_months: dict[str, int]  # the length of each survey's periods, whether or not the window has its responses
    tables: TablePlan

    @property
    def joint_sets(self) -> Sequence[JointRestrictionSet]:
        return self.tables.own_sets

    def survey_of(self, variable: str, name: str) -> SurveyPlan:
        return next(survey for survey in self.surveys[variable] if survey.name == name)

    def calendar_of(self, variable: str, survey: str) -> Calendar:
        """The calendar of the aligned figures, which have no survey, or else the survey's."""
        return self.survey_of(variable, survey).calendar if survey else self.calendars[variable]


def make_plan(settings: Methodology, folder: Path, window: EstimationWindow, inputs: Inputs) -> EstimationPlan:
    custom_code: dict[str, str] = {}
    sets = tuple(known for known in BUILT_IN_SETS if getattr(settings.restrictions, known.name))
    custom = [
        _load(name, (RestrictionSet, JointRestrictionSet), folder, custom_code) for name in settings.restrictions.custom
    ]
    sets += tuple(one for one in custom if isinstance(one, RestrictionSet))
    given = inputs.responses.loc[answered(inputs.responses), ["survey", "variable", "month"]].drop_duplicates()
    surveys: dict[str, list[SurveyPlan]] = {variable: [] for variable in sorted(given["variable"].unique())}
    is_wide = _has_column_per_variable(settings)
    listed = list(inputs.responses["variable"].cat.categories)
    for unknown in sorted(settings.variables.keys() - set(listed)):
        raise RefusalError(f"[variables] names {unknown!r}, which the responses lack{nearest(unknown, listed)}")
    for name, survey in sorted(settings.surveys.items(), key=lambda item: (item[1].months, item[0])):
        estimator = ESTIMATORS.get(survey.estimator) or _load(survey.estimator, (Estimator,), folder, custom_code)
        limits = survey.winsorisation
        for unknown in limits.keys() - surveys.keys() if isinstance(limits, dict) else ():
            raise RefusalError(f"surveys.{name}.winsorisation names {unknown!r}, a variable without responses")
        for variable, months in given[given["survey"] == name].groupby("variable")["month"]:
            periods = tuple(Period.between(int(months.min()), int(months.max()) + survey.months - 1, survey.months))
            method = Method(
                lags=survey.lags,
                covariance=settings.estimation.covariance,
                iterate=settings.estimation.iterate,
                take_all_imputations=settings.estimation.take_all_imputations,
                estimator=estimator,
                calibration=survey.calibration,
                winsorisation=limits.get(str(variable)) if isinstance(limits, dict) else limits,
                growth_links=GROWTH_LINKS in sets,
            )
            calendar = Calendar.spanning(window.first_month, window.last_month, {survey.months: survey.lags})
            surveyed = np.isin([period.start for period in periods], months)
            survey_plan = SurveyPlan(name, periods, surveyed, survey.auxiliary, method, calendar, is_wide)
            surveys[str(variable)].append(survey_plan)

    domains = sorted(inputs.population["domain"].unique())
    if len(domains) * len(surveys) > MAX_SERIES:
        raise RefusalError(f"there are over {MAX_SERIES:,} pairs of domain and variable; check those two columns")
    calendars = {
        variable: Calendar.spanning(
            window.first_month,
            window.last_month,
            _lags([settings.surveys[p.name] for p in plans]),
            settings.kind_of(variable),
        )
        for variable, plans in surveys.items()
    }
    latest = (plan.periods[-1] for plans in surveys.values() for plan in plans)
    period = max(period for period in latest if period.end == window.last_month)
    parents = _parents(inputs, domains) if HIERARCHY in sets else {}
    parents |= {TOTAL: domains} if len(domains) > 1 else {}
    benchmarks = _benchmarks_by_series(inputs.benchmarks if BENCHMARKS in sets else None, domains, parents)
    families = _families_of(benchmarks, parents)
    survey_months = {name: survey.months for name, survey in settings.surveys.items()}
    tables = _plan_tables(settings, [one for one in custom if isinstance(one, JointRestrictionSet)], calendars, listed)
    return EstimationPlan(
        window,
        period,
        surveys,
        calendars,
        sets,
        domains,
        parents,
        custom_code,
        benchmarks,
        families,
        survey_months,
        tables,
    )


def _has_column_per_variable(settings: Methodology) -> bool:
    """Today's settings and those that a vintage has recorded both have the section `source`."""
    source = settings.model_dump(include={"source"}).get("source", {})
    return bool(source.get("variables"))


def _lags(surveys: list[Survey]) -> dict[int, tuple[int, ...]]:
    """Periods of a surveyed length are compared as their surveys say, and sums of them by the default."""
    lags = {}
    for months in LENGTHS[LENGTHS.index(surveys[0].months) :]:
        own = [survey.lags for survey in surveys if survey.months == months]
        lags[months] = tuple(sorted(set().union(*own) if own else default_links(months)))
    return lags


def _parents(inputs: Inputs, domains: list[str]) -> dict[str, list[str]]:
    parent_of = (
        {} if inputs.domains is None else dict(zip(inputs.domains["domain"], inputs.domains["parent"], strict=True))
    )
    descendants: dict[str, list[str]] = {}
    for domain in domains:
        ancestor = domain
        while ancestor := parent_of.get(ancestor, ""):
            descendants.setdefault(ancestor, []).append(domain)
    return dict(sorted(descendants.items()))


def _load(reference: str, kinds: tuple[type, ...], folder: Path, custom_code: dict[str, str]) -> Any:
    """The office's own value at `file.py:NAME`, beside the configuration, or at `package.module:NAME`."""
    location, _, name = reference.rpartition(":")
    try:
        is_file = location.endswith(".py")
        names = runpy.run_path(str(folder / location)) if is_file else vars(importlib.import_module(location))
    except Exception as error:  # whatever the office's own code raises
        raise RefusalError(
            f"cannot load {reference!r} ({type(error).__name__}); write it as file.py:NAME", str(error)
        ) from None
    value = names.get(name)
    if not isinstance(value, kinds):
        raise RefusalError(f"{location} has no {kinds[0].__name__} called {name!r}; correct the configuration")
    custom_code[location] = hashlib.sha256(Path(names["__file__"]).read_bytes()).hexdigest()
    return value


def listed_benchmarks(rows: pd.DataFrame | None) -> Iterator[tuple[str, OutsideTotal]]:
    """Each benchmark in the table, with its variable."""
    if rows is not None:
        columns = (rows[name].tolist() for name in ("domain", "variable", "month", "months", "value", "std_error"))
        for owner, variable, month, months, value, std_error in zip(*columns, strict=True):
            yield str(variable), OutsideTotal(((Period(month, months), 1.0),), owner, value, std_error)


def _benchmarks_by_series(
    rows: pd.DataFrame | None, domains: list[str], parents: dict[str, list[str]]
) -> dict[SeriesKey, tuple[OutsideTotal, ...]]:
    """Each lowest-level domain's benchmarks, its parents' included. One that concerns no domain is under its owner."""
    parents = {TOTAL: domains} | parents  # a lone domain has no published TOTAL, but follows its benchmarks
    by_series: dict[SeriesKey, set[OutsideTotal]] = {}
    for variable, benchmark in listed_benchmarks(rows):
        for domain in parents.get(benchmark.owner, [benchmark.owner]):
            by_series.setdefault(SeriesKey(domain, variable), set()).add(benchmark)
    return {name: tuple(sorted(benchmarks)) for name, benchmarks in sorted(by_series.items())}


def _families_of(
    benchmarks: dict[SeriesKey, tuple[OutsideTotal, ...]], parents: dict[str, list[str]]
) -> dict[str, str]:
    """For each domain under a benchmarked parent, the highest such parent."""
    benchmarked = {benchmark.owner for some in benchmarks.values() for benchmark in some} & parents.keys()
    smallest_first = sorted(benchmarked, key=lambda parent: (len(parents[parent]), parent))
    return {domain: parent for parent in smallest_first for domain in parents[parent]}


def _plan_tables(
    settings: Methodology, own_sets: Sequence[JointRestrictionSet], calendars: Mapping[str, Calendar], listed: list[str]
) -> TablePlan:
    """What spans the `listed` variables. Whatever needs one without an answer in the window is left out."""
    named = [(f"[ratios] {name}", variables) for name, variables in settings.ratios.items()]
    named += [(f"the restriction set {one.name}", list(map(str, one.variables))) for one in own_sets]
    for place, variables in named:
        for unknown in sorted(set(variables) - set(listed)):
            raise RefusalError(f"{place} names {unknown!r}, which the responses lack{nearest(unknown, listed)}")
    for name in sorted(settings.ratios.keys() & set(listed)):
        raise RefusalError(f"[ratios] {name} has the name of a variable; give it another")

    answered = calendars.keys()
    by_breakdown = {
        breakdown: [name for name, own in settings.breakdowns.items() if breakdown in own and name in answered]
        for breakdown in settings.breakdown_columns
    }
    return TablePlan(
        calendars=calendars,
        parts={whole: parts for whole, parts in settings.parts.items() if answered >= {whole, *parts}},
        breakdowns=by_breakdown,
        ratios={name: pair for name, pair in settings.ratios.items() if answered >= set(pair)},
        own_sets=[one for one in own_sets if answered >= set(one.variables)],
    )
