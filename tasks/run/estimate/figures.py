"""From the domains' results to a table of figures, the parents' included."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from estimation import flags
from estimation.arrays import Booleans, Integers
from estimation.period import Period
from estimation.series.calendar import Calendar
from estimation.series.figures import Figures, base_flags, derive_figures, finish_figures
from estimation.series.respondents import if_few_respondents
from estimation.series.series import Series, Ties
from estimation.series.totals import sum_series, with_ties
from estimation.stratum.continuing import Continuing
from estimation.stratum.theta0 import CONTINUING_BASE, OVERLAP_BASE
from sql.figures import COLUMNS
from tasks.run.estimate.plan import EstimationPlan, SurveyPlan
from tasks.run.estimate.results import DomainResult, FinalTotals, Overlaps, SeriesKey, ties_key
from tasks.run.estimate.workload import Workload

NORMAL_QUANTILE = 1.959963984540054


def derive_table(workload: Workload, computed: dict[str, DomainResult]) -> pd.DataFrame:
    """The figures of the `computed` domains and of their parents."""
    plan, final, wanted = workload.plan, workload.final, workload.affected
    # In one order, whatever was reused, so that a parent's sum has the same last digit.
    results = dict(sorted((workload.reused | computed).items()))
    blocks: list[pd.DataFrame] = []
    for variable, surveys in plan.surveys.items():
        blocks += _series_blocks(
            plan, SeriesKey(variable, "aligned", ""), plan.calendars[variable], results, final, wanted
        )
        for survey in surveys:
            key = SeriesKey(variable, "standard", survey.name)
            blocks += _series_blocks(plan, key, survey.calendar, results, final, wanted)
            blocks += _overlap_blocks(plan, key._replace(estimator="continuing"), survey, results, wanted)
    return pd.concat(blocks, ignore_index=True) if blocks else pd.DataFrame(columns=COLUMNS)


def _families(plan: EstimationPlan, leaves: Mapping[str, Any], wanted: set[str]) -> Iterator[tuple[str, list[Any]]]:
    for parent, descendants in plan.parents.items():
        if parent in wanted and (children := [leaves[name] for name in descendants if name in leaves]):
            yield parent, children


def _series_blocks(
    plan: EstimationPlan,
    key: SeriesKey,
    calendar: Calendar,
    results: Mapping[str, DomainResult],
    final: Mapping[str, FinalTotals],
    wanted: set[str],
) -> Iterator[pd.DataFrame]:
    leaves = {name: part for name, result in results.items() if isinstance(part := result.get(key), Series)}
    chosen = {name: series for name, series in leaves.items() if name in wanted}
    for name, children in _families(plan, leaves, wanted):
        departed = (final.get(child, {}).get(key, {}) for child in plan.parents[name] if child not in leaves)
        chosen[name] = sum_series(children, calendar, final.get(name, {}).get(key, {}), chain.from_iterable(departed))
        if key.estimator == "aligned":
            ties = (results[child].get(ties_key(key.variable, name)) for child in plan.parents[name])
            chosen[name] = with_ties(chosen[name], calendar, [tie for tie in ties if isinstance(tie, Ties)])
            # A domain has no series if none of the surveys that it answers has the variable.
            lacks_a_domain = len(children) < len(plan.parents[name])
            chosen[name] = replace(chosen[name], flags=flags.with_not_asked(chosen[name].flags, lacks_a_domain))
    if not chosen:
        return
    derived = [derive_figures(series, calendar) for series in chosen.values()]
    published = np.array([series.published for series in chosen.values()])
    for measure in ("total", "growth", "change"):
        figures = Figures(
            estimates=np.array([one[measure].estimates for one in derived]),
            std_errors=np.array([one[measure].std_errors for one in derived]),
            flags=np.array([one[measure].flags for one in derived]),
        )
        pairs = np.arange(len(calendar.periods))[None] if measure == "total" else calendar.pairs
        has_figure = np.asarray(published[:, pairs].all(axis=1))
        yield _block(key, measure, list(chosen), calendar.periods, pairs, figures, has_figure)


def _overlap_blocks(
    plan: EstimationPlan, key: SeriesKey, survey: SurveyPlan, results: Mapping[str, DomainResult], wanted: set[str]
) -> Iterator[pd.DataFrame]:
    leaves = {name: part for name, result in results.items() if isinstance(part := result.get(key), Overlaps)}
    chosen = {name: part for name, part in leaves.items() if name in wanted}
    chosen |= {name: _sum_overlaps(children) for name, children in _families(plan, leaves, wanted)}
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
    labels = pd.array([str(period) for period in periods], dtype="str")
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
