"""Every estimator that a study compares, on one domain's sample.

The rivals of the aligned estimator are the standard one, a chain of matched pairs, and what offices do today: forward
ratio imputation, and then expansion or ratio estimation from the whole sample.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, divide
from estimation.design.panel import Panel
from estimation.survey.continuing import compare_continuing
from estimation.survey.estimate import SurveyEstimate, estimate_survey
from estimation.survey.method import Method
from tasks.study.setup import Setup
from tasks.study.simulation import Register, Sample, as_panel


class Name(NamedTuple):
    """One estimator with one of its settings."""

    estimator: str
    number: int = 0  # standard: the sample's scale, as an index; chained: the window; aligned: the variant's index


STANDARD = Name("standard")


@dataclass(frozen=True)
class Estimates:
    """An estimator's total for each reference period, with the totals that its growth rates are based on."""

    totals: Floats  # (references, lags)
    covariance: Floats  # (references, lags, lags), NaN for an estimator without intervals


def estimate_domain(setup: Setup, register: Register, samples: list[Sample]) -> dict[Name, Estimates]:
    """Apply every estimator to the first sample, which is the design's, and the standard one to the scaled others."""
    # These estimators never revise a total, so one pass serves every reference period.
    unrevised = {Name("standard", index): totals for index, totals in enumerate(expansion_totals(register, samples))}
    unrevised[Name("imputed")], unrevised[Name("imputed ratio")] = estimate_from_completed(
        register, samples[0], impute_forward(register, samples[0])
    )
    scored = -1 - np.array(setup.lags)
    totals: dict[Name, list[Floats]] = {}
    covariances: dict[Name, list[Floats]] = {}
    for last in setup.references:
        series: dict[Name, tuple[Floats, Floats | None]] = {
            name: (whole[: last + 1], None) for name, whole in unrevised.items()
        }
        series |= _estimate_windows(setup, register, samples[0], last)
        for name, (own, covariance) in series.items():
            totals.setdefault(name, []).append(own[scored])
            covariances.setdefault(name, []).append(
                np.full((len(scored),) * 2, np.nan) if covariance is None else covariance[np.ix_(scored, scored)]
            )
    return {name: Estimates(np.array(totals[name]), np.array(covariances[name])) for name in totals}


def _estimate_windows(
    setup: Setup, register: Register, sample: Sample, last: int
) -> dict[Name, tuple[Floats, Floats | None]]:
    """The totals and covariances that production's estimator gives in the windows that end in period `last`."""
    panels: dict[int, Panel] = {
        window: as_panel(register, sample, slice(last + 1 - window, last + 1))[0] for window in setup.windows
    }
    plain = estimate_survey(panels[max(panels)], Method(lags=(1,), growth_links=False))
    series: dict[Name, tuple[Floats, Floats | None]] = {STANDARD: (plain.standard, plain.standard_covariance)}
    for window in panels:
        series[Name("chained", window)] = (_chain(plain, window), None)
    for index, variant in enumerate(setup.variants):
        estimate = estimate_survey(panels[variant.window], variant.method)
        series[Name("aligned", index)] = (estimate.aligned, estimate.covariance)
    return series


def _chain(plain: SurveyEstimate, window: int) -> Floats:
    """The window's first standard total times the matched pairs' growth since.

    Where the pairs give no growth, or the chain has no positive total to go on from, it restarts at the standard total.
    """
    totals = plain.standard[-window:].copy()
    growth = compare_continuing(plain.continuing, relative=True)["overlap"][0][1 - window :]
    for period, rate in enumerate(growth, 1):
        if totals[period - 1] > 0 and not np.isnan(rate):
            totals[period] = totals[period - 1] * (1 + rate)
    return totals


def expansion_totals(register: Register, samples: list[Sample]) -> list[Floats]:
    """Each sample's standard totals, (periods,). Leaving out their variances is far quicker for large samples.

    A total is NaN in a period with units but no respondent.
    """
    units, totals = _sum_by_stratum(register, register.strata >= 0), []
    for sample in samples:
        respondents = _sum_by_stratum(register, sample.responds)
        means = divide(_sum_by_stratum(register, sample.responds, register.values), respondents)
        total = (units * _carry_means(means, units, respondents > 0)).sum(axis=0)
        totals.append(np.where(respondents.any(axis=0) | ~units.any(axis=0), total, np.nan))
    return totals


def _carry_means(means: Floats, units: Floats, answered: Booleans) -> Floats:
    """Give a stratum without respondents its nearest mean, moved like the other strata's, much as production does."""
    carried = means.copy()
    for stratum, period in np.argwhere((units > 0) & ~answered & answered.any(axis=1, keepdims=True)):
        known = np.flatnonzero(answered[stratum])
        nearest = known[np.abs(known - period).argmin()]
        weights = units[:, nearest] * (means[:, nearest] > 0) * (means[:, period] > 0)
        level_then, level_now = weights @ means[:, nearest], weights @ means[:, period]
        carried[stratum, period] = means[stratum, nearest] * (level_now / level_then if level_then else 1)
    return carried


def impute_forward(register: Register, sample: Sample) -> Floats:
    """Each sampled unit's answered or imputed value, (units, periods), from the register's first period on.

    It is NaN out of the sample, and for a unit without a previous value in a period in which nobody answered.
    """
    completed = np.where(sample.responds, register.values, np.nan)
    for period in range(len(register.periods)):
        units = np.flatnonzero(sample.selected[:, period])
        strata, values, answered = (
            register.strata[units, period],
            completed[units, period],
            sample.responds[units, period],
        )
        imputed = _construct(strata, values, register.sizes[units, period], answered)
        if period:
            previous = completed[units, period - 1]
            matched = answered & sample.responds[units, period - 1]
            carried = previous * _matched_growth(strata, values, previous, matched)
            imputed = np.where(np.isnan(previous), imputed, carried)
        completed[units, period] = np.where(answered, values, imputed)
    return completed


def estimate_from_completed(register: Register, sample: Sample, completed: Floats) -> tuple[Floats, Floats]:
    """The expansion totals and the ratio totals, each (periods,). Imputed values count as answers."""
    exists = register.strata >= 0
    units, sampled = (_sum_by_stratum(register, among) for among in (exists, sample.selected))
    size, sampled_size = (_sum_by_stratum(register, among, register.sizes) for among in (exists, sample.selected))
    sampled_value = _sum_by_stratum(register, sample.selected, completed)
    expansion_weights = divide(units, sampled)
    ratio_weights = np.where(sampled_size > 0, divide(size, sampled_size), expansion_weights)
    return (expansion_weights * sampled_value).sum(axis=0), (ratio_weights * sampled_value).sum(axis=0)


def _matched_growth(strata: Integers, values: Floats, previous: Floats, matched: Booleans) -> Floats:
    """Each unit's growth factor: that of its stratum's matched pairs; else that of all matched pairs; else 1."""
    # A negative value could bring the base near zero, or turn the factor's sign. Zeros are real, and stay in.
    pairs = matched & (values >= 0) & (previous >= 0)
    return _first_known(
        _ratio_within(strata, values, previous, pairs),
        _ratio_within(np.zeros_like(strata), values, previous, pairs),
        np.ones(len(strata)),
    )


def _construct(strata: Integers, values: Floats, sizes: Floats, answered: Booleans) -> Floats:
    """Each unit's constructed value: its size times its stratum's ratio of value to size; else the stratum's mean.

    Where the stratum has no respondent, all strata's respondents stand in.
    """
    ones, all_strata = np.ones(len(strata)), np.zeros_like(strata)
    return _first_known(
        sizes * _ratio_within(strata, values, sizes, answered),
        _ratio_within(strata, values, ones, answered),
        sizes * _ratio_within(all_strata, values, sizes, answered),
        _ratio_within(all_strata, values, ones, answered),
    )


def _ratio_within(classes: Integers, top: Floats, bottom: Floats, donors: Booleans) -> Floats:
    """The ratio of the two sums over the donors of each unit's class. It is NaN where the lower sum is zero."""
    tops, bottoms = (np.bincount(classes, np.where(donors, terms, 0)) for terms in (top, bottom))
    return divide(tops, bottoms, otherwise=np.nan)[classes]


def _first_known(best: Floats, *fallbacks: Floats) -> Floats:
    for fallback in fallbacks:
        best = np.where(np.isnan(best), fallback, best)
    return best


def _sum_by_stratum(register: Register, among: Booleans, values: Floats | None = None) -> Floats:
    """The sums of the values over the units `among`, (strata, periods). Without values, it counts those units."""
    periods, cells = len(register.periods), np.flatnonzero(among)
    bins = register.strata.ravel()[cells] * periods + cells % periods
    terms = None if values is None else values[among]
    return np.bincount(bins, terms, register.stratum_count * periods).reshape(-1, periods).astype(float)
