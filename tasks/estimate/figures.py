"""From the domains' results to a table of figures, with those of the parents and the ratios."""

from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import accumulate, compress
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.core.arrays import Booleans, Integers
from estimation.core.estimate import Estimate
from estimation.core.flags import Flag, names, where
from estimation.core.period import Calendar, Period
from estimation.derive.figures import Figures, Overlaps, derive_figures, derive_overlap_figures
from estimation.derive.series import ratio_series, sum_series
from estimation.reconcile.final_figures import FinalTotals
from estimation.reconcile.series import Series
from estimation.tables.publishing import SeriesSet
from schemas.keys import ALIGNED, KEY, EstimatorKey, SeriesKey
from sql.store.figures import ALONE, COLUMNS
from tasks.estimate.plan import EstimationPlan
from tasks.estimate.results import DomainResult
from tasks.estimate.workload import Workload

NORMAL_QUANTILE = 1.959963984540054

Part = TypeVar("Part")


class _Block(NamedTuple):
    """The figures of one measure of one series, by one estimator."""

    labels: tuple[str, ...]  # in the order of `KEY`, up to the measure
    periods: tuple[Period, ...]
    pairs: Integers  # the last row has each figure's period, and a row before it the base period
    figures: Figures
    is_published: Booleans


def derive_table(workload: Workload, computed: dict[str, DomainResult]) -> pd.DataFrame:
    """The figures of the `computed` domains and of their parents."""
    plan, blocks = workload.plan, list[_Block]()
    # In one order, whatever was reused, so that a parent's sum has the same last digit.
    results = [result for _, result in sorted((workload.reused | computed).items())]
    blocks += _estimator_blocks(workload, ALIGNED, [result.aligned for result in results])
    for survey in plan.survey_months:
        standard = [result.standard[survey] for result in results if survey in result.standard]
        blocks += _estimator_blocks(workload, EstimatorKey("standard", survey), standard)
        overlaps = {key: one for result in results for key, one in result.overlaps.get(survey, {}).items()}
        blocks += _overlap_blocks(workload, survey, overlaps)
    for result in computed.values():
        for key, series in result.before_fit.items():
            blocks.append(_series_blocks(key, EstimatorKey(ALONE), series, plan.calendars[key.variable], "total")[0])
    return _as_table(blocks)


def _with_children(workload: Workload, leaves: Mapping[SeriesKey, Part]) -> Iterator[tuple[SeriesKey, list[Part]]]:
    """Each series of a parent that the run affects, with those of its domains that have it."""
    by_domain: dict[str, list[SeriesKey]] = {}
    for key in leaves:
        by_domain.setdefault(key.domain, []).append(key)
    for parent, domains in workload.plan.parents.items():
        children: dict[SeriesKey, list[Part]] = {}
        for domain in domains if parent in workload.affected else ():
            for key in by_domain.get(domain, ()):
                children.setdefault(key._replace(domain=parent), []).append(leaves[key])
        yield from children.items()


def _estimator_blocks(workload: Workload, estimator: EstimatorKey, domains: list[SeriesSet]) -> Iterator[_Block]:
    plan = workload.plan
    leaves = {key: series for domain in domains for key, series in domain.series.items()}
    series = {key: one for key, one in leaves.items() if key.domain in workload.affected}
    for key, children in _with_children(workload, leaves):
        series[key] = _parent(workload, estimator, key, children, leaves)
    for key, one in series.items():
        yield from _series_blocks(key, estimator, one, plan.calendar_of(key.variable, estimator.survey), "total")

    of_leaves = {key: terms for domain in domains for key, terms in domain.ratio_terms.items()}
    terms = of_leaves | {key: Estimate.sum(children) for key, children in _with_children(workload, of_leaves)}
    for ratio, (x, y) in plan.tables.ratios_among(series).items():
        if x in series and y in series:
            calendars = [plan.calendar_of(key.variable, estimator.survey) for key in (x, y)]
            calendar = calendars[0] if estimator.survey else plan.tables.ratio_calendars[ratio.variable]
            of_x, of_y = (series[key][own.positions_of(calendar)] for key, own in zip((x, y), calendars, strict=True))
            x_lacks, y_lacks = (_lacks_units(plan, estimator, key, series, leaves, calendar) for key in (x, y))
            quotient = ratio_series(of_x, of_y, terms[ratio])
            # Where only one of its totals lacks units, the two are of different populations.
            quotient = replace(quotient, totals=np.where(x_lacks != y_lacks, np.nan, quotient.totals))
            quotient = _beside_final(quotient, calendar, workload.final.of(estimator, ratio))
            yield from _series_blocks(ratio, estimator, quotient, calendar, "ratio")


def _parent(
    workload: Workload, estimator: EstimatorKey, key: SeriesKey, children: list[Series], leaves: Container[SeriesKey]
) -> Series:
    """A domain that lacks a category has none of its total. One whose surveys all lack the variable is missing."""
    plan, final = workload.plan, workload.final
    missing = [domain for domain in plan.parents[key.domain] if SeriesKey(domain, key.variable) not in leaves]
    departed = [period for domain in missing for period in final.of(estimator, key._replace(domain=domain))]
    parent = sum_series(children, plan.calendar_of(key.variable, estimator.survey), final.of(estimator, key), departed)
    return replace(parent, basis=parent.basis.lacking_strata(bool(missing) and estimator == ALIGNED))


def _lacks_units(
    plan: EstimationPlan,
    estimator: EstimatorKey,
    key: SeriesKey,
    series: Mapping[SeriesKey, Series],
    leaves: Container[SeriesKey],
    calendar: Calendar,
) -> Booleans:
    """Where a total leaves out a stratum or a domain that was not asked. A part is made up for from its whole."""
    key = key if key in series else key.whole
    own_periods = plan.calendar_of(key.variable, estimator.survey).periods
    lacks = calendar.marks(compress(own_periods, series[key].basis.lacks_strata))
    for whole, parts in plan.tables.parts.items():
        if estimator == ALIGNED and key.variable in parts and lacks.any():
            domains = plan.parents.get(key.domain, [key.domain])
            if all(SeriesKey(domain, variable) in leaves for domain in domains for variable in (whole, *parts)):
                return lacks & _lacks_units(plan, estimator, key._replace(variable=whole), series, leaves, calendar)
    return lacks


def _beside_final(ratio: Series, calendar: Calendar, final: FinalTotals) -> Series:
    """Final totals give the same ratio again, unless it was out of the configuration when it became final."""
    is_final, published = calendar.lay_out(final)
    was_withdrawn = is_final & np.isnan(published) & ~np.isnan(ratio.totals)
    basis = ratio.basis.noting(where(was_withdrawn, Flag.COMPOSITION_CHANGED))
    return replace(ratio, totals=np.where(was_withdrawn, np.nan, ratio.totals), basis=basis)


def _series_blocks(
    key: SeriesKey, estimator: EstimatorKey, series: Series, calendar: Calendar, level: str
) -> list[_Block]:
    """The level, the growth and the change. `level` is the measure that the first is published as."""
    blocks = []
    for measure, figures in derive_figures(series, calendar).items():
        pairs = np.arange(len(calendar.periods))[None] if measure == "total" else calendar.pairs
        labels = (*key, *estimator, level if measure == "total" else measure)
        blocks.append(_Block(labels, calendar.periods, pairs, figures, np.asarray(series.published[pairs].all(axis=0))))
    return blocks


def _overlap_blocks(workload: Workload, survey: str, leaves: Mapping[SeriesKey, Overlaps]) -> Iterator[_Block]:
    overlaps = {key: one for key, one in leaves.items() if key.domain in workload.affected}
    overlaps |= {key: Overlaps.sum(children) for key, children in _with_children(workload, leaves)}
    for key, one in overlaps.items():
        plan = workload.plan.survey_of(key.variable, survey)
        pairs = plan.method.links(len(plan.periods)).T
        is_published = np.asarray(plan.surveyed[pairs].all(axis=0))
        for (estimator, measure), figures in derive_overlap_figures(one).items():
            yield _Block((*key, estimator, survey, measure), plan.periods, pairs, figures, is_published)


def _as_table(blocks: list[_Block]) -> pd.DataFrame:
    """All blocks as one table. Each distinct text is made once."""
    if not blocks:
        return pd.DataFrame(columns=COLUMNS)

    def published(arrays: Iterable[NDArray[Any]]) -> NDArray[Any]:
        return np.concatenate(list(arrays))[is_published]

    def texts(distinct: Iterable[str], positions: Integers) -> "pd.api.extensions.ExtensionArray":
        return pd.array(list(distinct), dtype="str").take(positions)

    is_published = np.concatenate([block.is_published for block in blocks])
    block_of_row = published(np.full(len(block.is_published), number) for number, block in enumerate(blocks))
    labels = zip(*(block.labels for block in blocks), strict=True)
    columns = {name: texts(own, block_of_row) for name, own in zip(KEY, labels, strict=False)}

    # The periods of all calendars stand in one list. The place after its end is for a figure without a base.
    calendars = dict.fromkeys(block.periods for block in blocks)
    firsts = dict(zip(calendars, accumulate(map(len, calendars), initial=0), strict=False))
    periods = [period for own in calendars for period in own]
    places = [firsts[block.periods] + block.pairs for block in blocks]
    current = published(own[-1] for own in places)
    base = published(own[0] if len(own) > 1 else np.full(own.shape[1], len(periods)) for own in places)
    period_labels = [*map(str, periods), ""]

    estimates = published(block.figures.estimates for block in blocks)
    std_errors = published(block.figures.std_errors for block in blocks)
    flags, flags_of_row = np.unique(published(block.figures.flags for block in blocks), return_inverse=True)
    return pd.DataFrame(
        {
            **columns,
            "period": texts(period_labels, current),
            "base_period": texts(period_labels, base),
            "month": np.array([period.end for period in periods], np.int64)[current],
            "estimate": estimates,
            "std_error": std_errors,
            "lower": estimates - NORMAL_QUANTILE * std_errors,
            "upper": estimates + NORMAL_QUANTILE * std_errors,
            "flags": texts(map(names, flags.tolist()), flags_of_row),
        }
    )
