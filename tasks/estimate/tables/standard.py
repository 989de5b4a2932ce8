"""A domain's standard categories, and the joint moments of its standard ratios."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from estimation.core.arrays import Floats, divide
from estimation.core.flags import Flag, without
from estimation.core.period import Period
from estimation.derive.series import JointMoments
from estimation.reconcile.series import Series, respondents_behind
from estimation.tables.categories import EMPTY, OWN_FLAGS
from estimation.tables.cells import Name
from estimation.tables.publishing import as_a_category, with_numbers, with_zeros
from tasks.estimate.plan import EstimationPlan
from tasks.estimate.results import DomainResult, FinalFigures, SeriesKey, joint_key
from tasks.estimate.standard import StandardSeries, standard_series
from tasks.estimate.surveys import EstimatedDomain, EstimatedSurvey


def standard_tables(
    plan: EstimationPlan, domain: EstimatedDomain, wholes: dict[SeriesKey, StandardSeries], final: FinalFigures
) -> DomainResult:
    every, results = dict(wholes), DomainResult()
    for breakdown, variables in plan.spanning.breakdowns.items():
        for variable in variables:
            for survey in domain.surveys.get(variable, []):
                key = SeriesKey(variable, "standard", survey.plan.name, breakdown)
                categories = dict(_categories(key, domain, survey, wholes[key._replace(breakdown="")].series, final))
                every |= categories
                results |= {own: standard.series for own, standard in categories.items()}
    for (survey_name, name), pair in domain.tables.pairs.items():
        x, y = (
            every[SeriesKey.of(name._replace(variable=one), "standard", survey_name)]
            for one in plan.spanning.ratios[name.variable]
        )
        (of_x, reported_x), (of_y, reported_y) = x.on_periods(pair.periods), y.on_periods(pair.periods)
        # All three moments must come from one formula, or equal shares in every response would have an error.
        xx, yy = of_x @ (pair.xx - reported_x) @ of_x.T, of_y @ (pair.yy - reported_y) @ of_y.T
        moments = JointMoments.of(x.calendar, of_x @ pair.xy @ of_y.T, xx, yy)
        results[joint_key(SeriesKey.of(name, "standard", survey_name))] = moments
    return results


def _categories(
    key: SeriesKey, domain: EstimatedDomain, survey: EstimatedSurvey, whole: Series, final: FinalFigures
) -> Iterator[tuple[SeriesKey, StandardSeries]]:
    calendar, periods, names = survey.plan.calendar, survey.plan.periods, domain.tables.categories[key.breakdown]
    published = {own.category: totals for own, totals in final.own.items() if own._replace(category="") == key}
    closed = sorted({period for totals in published.values() for period in with_numbers(totals)})
    departed = {name for name, totals in published.items() if any(with_numbers(totals).values())} - set(names)
    divided = next(one for one in domain.tables.parts[key.variable] if one.name == key.survey).divided[key.breakdown]
    to_final = _to_the_final_whole(survey, final.own.get(key._replace(breakdown=""), {}), closed)

    for code, category in enumerate([*names, *sorted(departed)]):
        totals, covariance = np.zeros(len(periods)), np.zeros((len(periods), len(periods)))
        own_flags, respondents = np.full(len(periods), EMPTY), np.zeros(len(periods))
        if code < len(names):
            totals, covariance = domain.tables.standard[key.survey, Name(key.variable, key.breakdown, category)]
            own_flags, respondents = divided.flags[code], divided.respondents[code]
        flags = without(survey.source.estimate.flags, OWN_FLAGS) | own_flags
        # Where a stratum's answers are expanded, one absent unit makes all of it uncertain.
        flags = np.where(covariance.diagonal() > 0, without(flags, Flag.CENSUS), flags)
        own_final = published.get(category, {})
        standard = standard_series(survey, totals * to_final, covariance, totals, flags, with_zeros(own_final, closed))
        series = as_a_category(standard.series, whole, calendar, own_final, closed)
        series = replace(series, respondents=respondents_behind(calendar, [(periods, respondents)]))
        yield key._replace(category=category), replace(standard, series=series)


def _to_the_final_whole(survey: EstimatedSurvey, final: dict[Period, float], closed: list[Period]) -> Floats:
    """A breakdown that is new to a final period must add up to the total that stands there."""
    standing = [np.nan if period in closed else final.get(period, np.nan) for period in survey.plan.periods]
    return np.nan_to_num(divide(standing, survey.source.estimate.totals.standard, otherwise=1), nan=1)
