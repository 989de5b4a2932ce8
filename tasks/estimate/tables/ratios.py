"""Each ratio's series, in domains and parents, from those of its two variables."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from estimation.core.arrays import Booleans
from estimation.core.flags import Flag, has, where
from estimation.core.period import Calendar, Period
from estimation.derive.series import JointMoments, ratio_series
from estimation.reconcile.series import Series
from tasks.estimate.parents import ByKey
from tasks.estimate.plan import EstimationPlan
from tasks.estimate.results import FinalTotals, SeriesKey, joint_key, ties_key

AllSeries = Mapping[SeriesKey, Mapping[str, Series]]  # and then by domain


def ratios_of(
    plan: EstimationPlan,
    series: AllSeries,
    by_key: ByKey,
    final: Mapping[str, FinalTotals],
) -> Iterator[tuple[SeriesKey, Calendar, dict[str, Series]]]:
    """Wherever both variables have a series: for each estimator, survey and category.

    A ratio is empty where only one of its totals lacks units, since the two are then of different populations.
    """
    for ratio, (x, y) in plan.spanning.ratios.items():
        for of_x in (key for key in series if key.variable == x and key._replace(variable=y) in series):
            key, numerators, denominators = (
                of_x._replace(variable=ratio),
                series[of_x],
                series[of_x._replace(variable=y)],
            )
            calendar = plan.calendar_of(x, key.survey) if key.survey else plan.spanning.ratio_calendars[ratio]
            in_x, in_y = (plan.calendar_of(name, key.survey).positions_of(calendar) for name in (x, y))
            of_leaves, ratios = by_key.get(joint_key(key), {}), {}
            for domain in (name for name in numerators if name in denominators):
                parts = [of_leaves.get(leaf) for leaf in plan.parents.get(domain, [domain])]
                parts += by_key.get(ties_key(key, domain), {}).values() if key.estimator == "aligned" else []
                joint = [part for part in parts if isinstance(part, JointMoments)]
                own = ratio_series(numerators[domain].taken(*in_x), denominators[domain].taken(*in_y), calendar, joint)
                lacking = [
                    _lacks_units(plan, series, by_key, of_x._replace(variable=name), domain, calendar)
                    for name in (x, y)
                ]
                own = replace(own, totals=np.where(lacking[0] != lacking[1], np.nan, own.totals))
                ratios[domain] = _with_final(own, calendar, final.get(domain, {}).get(key, {}))
            yield key, calendar, ratios


def _lacks_units(
    plan: EstimationPlan, series: AllSeries, by_key: ByKey, key: SeriesKey, domain: str, calendar: Calendar
) -> Booleans:
    """Where its total leaves out a stratum or a domain that was not asked. A part is made up for from its whole."""
    of_domain = key._replace(breakdown="", category="")
    key = key if domain in series.get(key, {}) else of_domain
    own_periods = plan.calendar_of(key.variable, key.survey).periods
    not_asked = compress(own_periods, has(series[key][domain].flags, Flag.NOT_ASKED))
    lacks, _ = calendar.lay_out(dict.fromkeys(not_asked, 0.0))
    for whole, parts in plan.spanning.parts.items():
        if key.estimator == "aligned" and key.variable in parts and lacks.any():
            surveyed = (by_key.get(of_domain._replace(variable=name), {}) for name in (whole, *parts))
            if all(set(plan.parents.get(domain, [domain])) <= leaves.keys() for leaves in surveyed):
                return lacks & _lacks_units(plan, series, by_key, key._replace(variable=whole), domain, calendar)
    return lacks


def _with_final(series: Series, calendar: Calendar, final: Mapping[Period, float]) -> Series:
    """Final totals give the same ratio again, unless it was out of the configuration when it became final."""
    is_final, published = calendar.lay_out(final)
    was_withdrawn = is_final & np.isnan(published) & ~np.isnan(series.totals)
    totals = np.where(was_withdrawn, np.nan, series.totals)
    return replace(series, totals=totals, flags=series.flags | where(was_withdrawn, Flag.COMPOSITION_CHANGED))
