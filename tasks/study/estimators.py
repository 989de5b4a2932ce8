"""Every estimator that a study compares, on one domain's sample."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimation.core.arrays import Floats
from estimation.design.panel import Panel
from estimation.survey.estimate import SurveyEstimate, estimate_survey
from estimation.survey.method import Method
from tasks.study.expansion import expansion_totals
from tasks.study.imputation import estimate_from_completed, impute_forward
from tasks.study.setup import Setup
from tasks.study.simulation.sampling import Register, Sample, as_panel


class Name(NamedTuple):
    estimator: str
    number: int = 0  # standard: the sample's scale, as an index; chained: the window; aligned: the variant's index


STANDARD = Name("standard")


@dataclass(frozen=True)
class Estimates:
    """For each reference period, its total and the totals that its growth rates are based on."""

    totals: Floats  # (references, lags)
    covariance: Floats  # (references, lags, lags), NaN for an estimator without intervals


def estimate_domain(setup: Setup, register: Register, samples: list[Sample]) -> dict[Name, Estimates]:
    """The first sample is the design's. The others are scaled, and only the standard estimator is tried on them."""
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
    growth = plain.continuing.compare(relative=True)["overlap"][0][1 - window :]
    for period, rate in enumerate(growth, 1):
        if totals[period - 1] > 0 and not np.isnan(rate):
            totals[period] = totals[period - 1] * (1 + rate)
    return totals
