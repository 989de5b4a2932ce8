"""A domain's standard series. The open totals stay the textbook ones, and are not shifted towards final figures."""

from collections.abc import Container
from dataclasses import dataclass, replace

import numpy as np

from estimation.core.arrays import Floats, divide
from estimation.core.coverage import Basis
from estimation.core.estimate import Estimate
from estimation.core.period import Period
from estimation.reconcile.final_figures import FinalTotals, extend, with_final_coverage
from estimation.reconcile.series import Series, build_series, keep_out_of, respondents_behind
from estimation.reconcile.surveys import ElementaryTotals
from estimation.tables.categories import category_basis, without_units
from estimation.tables.publishing import SeriesSet, as_a_category, ratio_terms, with_numbers, with_zeros
from schemas.keys import EstimatorKey, SeriesKey
from tasks.estimate.past import DomainPast
from tasks.estimate.plan import EstimationPlan
from tasks.estimate.surveys import EstimatedDomain, EstimatedSurvey, as_surveyed
from tasks.run.inputs import TOTAL


@dataclass(frozen=True)
class _StandardSeries:
    """A standard series, with the survey's totals that it was made from."""

    series: Series
    estimated: ElementaryTotals
    sensitivity: Floats  # of the calendar's totals to the estimated ones, (P, A)

    def on_periods(self, periods: tuple[Period, ...]) -> tuple[Floats, Floats]:
        """The sensitivity and the covariance for these periods. One that has no estimate gets zeros."""
        picks = np.array([[own == period for period in periods] for own in self.estimated.periods], float)
        picks = picks.reshape(len(self.estimated.periods), len(periods))
        return self.sensitivity @ picks, picks.T @ self.estimated.estimate.covariance @ picks


def standard_series(plan: EstimationPlan, domain: EstimatedDomain, past: DomainPast) -> dict[str, SeriesSet]:
    """Each survey's series: its variables, their categories, and the terms of their ratios."""
    by_survey: dict[str, dict[SeriesKey, _StandardSeries]] = {}
    for variable, surveys in domain.surveys.items():
        for survey in surveys:
            key, own = SeriesKey(domain.name, variable), by_survey.setdefault(survey.plan.name, {})
            own[key] = _whole(key, survey, past)
            for breakdown in (name for name, variables in plan.tables.breakdowns.items() if variable in variables):
                own.update(_categories(key._replace(breakdown=breakdown), domain, survey, own[key].series, past))
    return {
        survey: SeriesSet({key: one.series for key, one in own.items()}, _ratio_terms(plan, domain, survey, own))
        for survey, own in by_survey.items()
    }


def _whole(key: SeriesKey, survey: EstimatedSurvey, past: DomainPast) -> _StandardSeries:
    estimator, estimate = EstimatorKey("standard", survey.plan.name), survey.source.estimate
    final, calendar = past.final.of(estimator, key), survey.plan.calendar
    lacked_strata = past.lacked_strata.of(estimator, key)
    standard = _on_calendar(survey, estimate.totals.standard, estimate.basis, final, lacked_strata)
    series = keep_out_of(standard.series, calendar, final, past.final.of(estimator, key._replace(domain=TOTAL)))
    return replace(standard, series=as_surveyed(series, calendar, [survey]))


def _on_calendar(
    survey: EstimatedSurvey,
    totals: Estimate,
    basis: Basis,
    final: FinalTotals,
    lacked_strata: Container[Period] | None = None,
) -> _StandardSeries:
    """The series of a survey's T totals. `lacked_strata` are the final totals that did, if that is known."""
    calendar, kept = survey.plan.calendar, np.flatnonzero(survey.plan.surveyed & survey.source.estimate.defined)
    periods = tuple(survey.plan.periods[index] for index in kept)
    estimated = ElementaryTotals.unbound(periods, totals[kept].traced(), basis[kept])
    elementary = extend(estimated, final, calendar.kind)
    if lacked_strata is not None:
        elementary = with_final_coverage(elementary, final, lacked_strata)
    series = build_series(elementary, elementary.totals, calendar, survey.plan.surveyed_periods, final)
    return _StandardSeries(series, estimated, calendar.weights_of(elementary.periods) @ elementary.estimate.sensitivity)


def _categories(
    divided: SeriesKey, domain: EstimatedDomain, survey: EstimatedSurvey, whole: Series, past: DomainPast
) -> dict[SeriesKey, _StandardSeries]:
    """The categories of one breakdown: those that have units, and those that still have final figures."""
    calendar, periods, name = survey.plan.calendar, survey.plan.periods, survey.plan.name
    estimator, known = EstimatorKey("standard", name), domain.tables.categories[divided.breakdown]
    in_domain = past.final.in_domain(estimator, domain.name)
    published = {key.category: totals for key, totals in in_domain.items() if key._replace(category="") == divided}
    closed = sorted({period for totals in published.values() for period in with_numbers(totals)})
    departed = {category for category, totals in published.items() if any(with_numbers(totals).values())} - set(known)
    aligned = next(one for one in domain.tables.parts[divided.variable] if one.name == name).divided[divided.breakdown]
    to_final = _to_the_final_whole(survey, past.final.of(estimator, divided.whole), closed)

    found = {}
    for code, category in enumerate([*known, *sorted(departed)]):
        key, final = divided._replace(category=category), published.get(category, {})
        respondents = np.zeros(len(periods))
        totals, own = Estimate.exact(np.zeros(len(periods))), without_units(len(periods))
        if code < len(known):
            totals, own, respondents = domain.tables.standard[name, key], aligned.basis[code], aligned.respondents[code]
        # Where a stratum's answers are expanded, one absent unit makes all of it uncertain.
        own = replace(own, is_census=own.is_census & (totals.variances <= 0))
        totals = replace(totals, values=totals.values * to_final, linearised_at=totals.values)
        basis = category_basis(own, survey.source.estimate.basis)
        standard = _on_calendar(survey, totals, basis, with_zeros(final, closed))
        series = as_a_category(standard.series, whole, calendar, final, closed)
        series = replace(series, respondents=respondents_behind(calendar, [(periods, respondents)]))
        found[key] = replace(standard, series=series)
    return found


def _to_the_final_whole(survey: EstimatedSurvey, final: FinalTotals, closed: list[Period]) -> Floats:
    """A breakdown that is new to a final period must add up to the total that stands there."""
    standing = [np.nan if period in closed else final.get(period, np.nan) for period in survey.plan.periods]
    return np.nan_to_num(divide(standing, survey.source.estimate.totals.standard.values, otherwise=1), nan=1)


def _ratio_terms(
    plan: EstimationPlan, domain: EstimatedDomain, survey: str, series: dict[SeriesKey, _StandardSeries]
) -> dict[SeriesKey, Estimate]:
    found = {}
    for ratio, keys in plan.tables.ratios_among(series).items():
        present = [series[key] for key in keys if key in series]
        x, y = (series[key].series.estimate if key in series else None for key in keys)
        terms = ratio_terms(x, y, len(present[0].series.totals))
        if pair := domain.tables.pairs.get((survey, ratio)):
            # All moments must come from the textbook's formula, or equal shares in every response would have an error.
            sensitivities, reported = zip(*(one.on_periods(pair.periods) for one in present), strict=True)
            sensitivity = _block_diagonal(*sensitivities)
            terms = terms.with_own_error(sensitivity @ (pair.covariance - _block_diagonal(*reported)) @ sensitivity.T)
        found[ratio] = terms
    return found


def _block_diagonal(first: Floats, second: Floats) -> Floats:
    return np.block([[first, np.zeros(second.shape)], [np.zeros(first.shape), second]])
