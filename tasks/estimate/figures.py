"""From the domains' results to a table of figures, the parents' included."""

from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np
import pandas as pd

from estimation.core import flags
from estimation.core.arrays import Booleans, Integers
from estimation.core.period import Calendar, Period
from estimation.derive.figures import Figures, base_flags, derive_figures, finish_figures
from estimation.reconcile.series import Series, if_few_respondents
from estimation.survey.continuing import Continuing
from estimation.survey.theta0 import CONTINUING_BASE, OVERLAP_BASE
from sql.store.figures import ALONE, COLUMNS
from tasks.estimate.parents import children_of_parents, with_parents
from tasks.estimate.plan import EstimationPlan, SurveyPlan
from tasks.estimate.results import DomainResult, Overlaps, Part, SeriesKey
from tasks.estimate.tables.ratios import ratios_of
from tasks.estimate.workload import Workload

NORMAL_QUANTILE = 1.959963984540054
MEASURES = ["total", "growth", "change"]


def derive_table(workload: Workload, computed: dict[str, DomainResult]) -> pd.DataFrame:
    """The figures of the `computed` domains and of their parents."""
    plan, final, wanted = workload.plan, workload.final, workload.affected
    # In one order, whatever was reused, so that a parent's sum has the same last digit.
    results = dict(sorted((workload.reused | computed).items()))
    by_key: dict[SeriesKey, dict[str, Part]] = {}
    for domain, result in results.items():
        for key, part in result.items():
            by_key.setdefault(key, {})[domain] = part

    blocks: list[pd.DataFrame] = []
    series: dict[SeriesKey, dict[str, Series]] = {}
    for key, parts in sorted(by_key.items()):
        if key.estimator == "continuing":
            blocks += _overlap_blocks(plan, key, plan.survey_of(key.variable, key.survey), parts, wanted)
        elif key.estimator == ALONE:
            alone = {name: part for name, part in parts.items() if name in wanted and isinstance(part, Series)}
            blocks += _series_blocks(key, plan.calendars[key.variable], alone, ["total"])
        elif key.estimator in ("aligned", "standard"):
            series[key] = with_parents(plan, key, by_key, final, wanted)
            blocks += _series_blocks(key, plan.calendar_of(key.variable, key.survey), series[key], MEASURES)
    for key, calendar, ratios in ratios_of(plan, series, by_key, final):
        blocks += _series_blocks(key, calendar, ratios, MEASURES, level="ratio")
    return pd.concat(blocks, ignore_index=True) if blocks else pd.DataFrame(columns=COLUMNS)


def _series_blocks(
    key: SeriesKey, calendar: Calendar, by_domain: Mapping[str, Series], measures: list[str], level: str = "total"
) -> Iterator[pd.DataFrame]:
    """`level` is the name that the measure `total` is published under."""
    derived = [derive_figures(series, calendar) for series in by_domain.values()]
    published = np.array([series.published for series in by_domain.values()])
    for measure in measures if by_domain else ():
        figures = Figures(
            estimates=np.array([one[measure].estimates for one in derived]),
            std_errors=np.array([one[measure].std_errors for one in derived]),
            flags=np.array([one[measure].flags for one in derived]),
        )
        pairs = np.arange(len(calendar.periods))[None] if measure == "total" else calendar.pairs
        has_figure = np.asarray(published[:, pairs].all(axis=1))
        name = level if measure == "total" else measure
        yield _block(key, name, list(by_domain), calendar.periods, pairs, figures, has_figure)


def _overlap_blocks(
    plan: EstimationPlan, key: SeriesKey, survey: SurveyPlan, parts: Mapping[str, Part], wanted: set[str]
) -> Iterator[pd.DataFrame]:
    leaves = {name: part for name, part in parts.items() if isinstance(part, Overlaps)}
    chosen = {name: part for name, part in leaves.items() if name in wanted}
    chosen |= {name: _sum_overlaps(children) for name, children in children_of_parents(plan, leaves, wanted)}
    if not chosen:
        return
    continuing = Continuing(
        totals=np.array([part.totals for part in chosen.values()]),
        reference=np.array([part.reference for part in chosen.values()]),
        covariance=np.array([part.covariance for part in chosen.values()]),
    )
    link_flags = np.array([part.flags | if_few_respondents(part.respondents, part.flags) for part in chosen.values()])
    base, overlap_base = continuing.totals[..., CONTINUING_BASE], continuing.totals[..., OVERLAP_BASE]
    pairs = survey.method.links(len(survey.periods)).T
    published = np.broadcast_to(survey.surveyed[pairs].all(axis=0), link_flags.shape)
    for measure, size, reasons in (
        ("growth", 1.0, link_flags | base_flags(base) | base_flags(overlap_base)),
        ("change", np.abs(base), link_flags),
    ):
        for estimator, (estimates, variances) in continuing.compare(relative=measure == "growth").items():
            figures = finish_figures(estimates, variances, size, reasons, restricted=False)
            own_key = key._replace(estimator=estimator)
            yield _block(own_key, measure, list(chosen), survey.periods, pairs, figures, published)


def _sum_overlaps(children: list[Overlaps]) -> Overlaps:
    """A child without an overlap is left out, as a stratum without one is, and its flag says so."""
    totals = np.array([child.totals for child in children])
    return Overlaps(
        np.where(np.isnan(totals).all(axis=0), np.nan, np.nansum(totals, axis=0)),
        np.sum([child.reference for child in children], axis=0),
        np.sum([child.covariance for child in children], axis=0),
        flags.combine(np.array([child.flags for child in children])),
        np.sum([child.respondents for child in children], axis=0),
    )


def _block(
    key: SeriesKey,
    measure: str,
    domains: list[str],
    periods: tuple[Period, ...],
    pairs: Integers,
    figures: Figures,
    published: Booleans,
) -> pd.DataFrame:
    """The last row of `pairs` indexes the period, and a first one the base. The rest is shaped (domains, pairs)."""
    domain, pair = np.nonzero(published)
    labels = _labels(periods)
    estimates, std_errors = figures.estimates[published], figures.std_errors[published]
    distinct_flags, flag_index = np.unique(figures.flags[published], return_inverse=True)
    return pd.DataFrame(
        {
            "domain": pd.array(domains, dtype="str").take(domain),
            **key._asdict(),
            "measure": measure,
            "period": labels.take(pairs[-1][pair]),
            "base_period": labels.take(pairs[0][pair]) if len(pairs) > 1 else "",
            "month": np.array([period.end for period in periods])[pairs[-1][pair]],
            "estimate": estimates,
            "std_error": std_errors,
            "lower": estimates - NORMAL_QUANTILE * std_errors,
            "upper": estimates + NORMAL_QUANTILE * std_errors,
            "flags": pd.array([flags.names(bits) for bits in distinct_flags.tolist()], dtype="str").take(flag_index),
        }
    )


@lru_cache(maxsize=16)
def _labels(periods: tuple[Period, ...]) -> "pd.api.extensions.ExtensionArray":
    return pd.array([str(period) for period in periods], dtype="str")
