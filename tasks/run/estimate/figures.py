"""From the domains' results to a table of figures, the parents' included."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from estimation import flags
from estimation.arrays import Booleans, Integers
from estimation.period import Period
from estimation.series.calendar import Calendar
from estimation.series.figures import Figures, base_flags, derive_figures, finish_figures
from estimation.series.totals import Series, sum_series
from estimation.stratum.continuing import Continuing
from sql.figures import COLUMNS
from tasks.run.estimate.plan import EstimationPlan, SurveyPlan
from tasks.run.estimate.results import DomainResult, FinalTotals, Overlaps, SeriesKey

NORMAL_QUANTILE = 1.959963984540054


def derive_table(
    plan: EstimationPlan, results: Mapping[str, DomainResult], final: Mapping[str, FinalTotals], wanted: set[str]
) -> pd.DataFrame:
    """The figures of the `wanted` domains and parents. `results` holds every lowest-level domain."""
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
    chosen |= {
        name: sum_series(children, calendar, final.get(name, {}).get(key, {}))
        for name, children in _families(plan, leaves, wanted)
    }
    if not chosen:
        return
    derived = [derive_figures(series, calendar) for series in chosen.values()]
    published = np.array([series.published for series in chosen.values()])
    for measure in ("total", "growth", "change"):
        figures = Figures(*map(np.array, zip(*(vars(one[measure]).values() for one in derived), strict=True)))
        pairs = np.arange(len(calendar.periods))[None] if measure == "total" else calendar.pairs
        yield _block(
            key, measure, list(chosen), calendar.periods, pairs, figures, np.asarray(published[:, pairs].all(axis=1))
        )


def _overlap_blocks(
    plan: EstimationPlan, key: SeriesKey, survey: SurveyPlan, results: Mapping[str, DomainResult], wanted: set[str]
) -> Iterator[pd.DataFrame]:
    leaves = {name: part for name, result in results.items() if isinstance(part := result.get(key), Overlaps)}
    chosen = {name: part for name, part in leaves.items() if name in wanted}
    chosen |= {name: _sum_overlaps(children) for name, children in _families(plan, leaves, wanted)}
    if not chosen:
        return
    totals, reference, covariance, bits = map(
        np.array, zip(*(vars(part).values() for part in chosen.values()), strict=True)
    )
    pairs = survey.method.links(len(survey.periods)).T
    published = np.broadcast_to(survey.surveyed[pairs].all(axis=0), bits.shape)
    for measure in ("growth", "change"):
        relative = measure == "growth"
        reasons = bits | (base_flags(totals[..., 0]) | base_flags(totals[..., 2])) * relative
        for estimator, moments in Continuing(totals, reference, covariance).compare(relative).items():
            figures = finish_figures(*moments, 1.0 if relative else np.abs(totals[..., 0]), reasons, restricted=False)
            yield _block(
                key._replace(estimator=estimator), measure, list(chosen), survey.periods, pairs, figures, published
            )


def _sum_overlaps(children: list[Overlaps]) -> Overlaps:
    """A child without an overlap is left out, as a stratum without one is, and its flag says so."""
    totals = np.array([child.totals for child in children])
    return Overlaps(
        np.where(np.isnan(totals).all(axis=0), np.nan, np.nansum(totals, axis=0)),
        np.sum([child.reference for child in children], axis=0),
        np.sum([child.covariance for child in children], axis=0),
        flags.combine(np.array([child.flags for child in children])),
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
