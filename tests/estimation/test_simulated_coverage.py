"""Intervals and gains in simulated rotating samples from several simulated populations.

`pytest -n0 -s --exhaustive` prints them.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from estimation import RATIO, REGRESSION, Flag, Method, Period, estimate_survey
from estimation.reconcile.surveys import SurveySource, stack_surveys
from schemas.config.study import Design
from tasks.study.simulation import Register, as_panel, build_register, draw_samples, simulate_population
from tests.estimation.levels import levelled, outside

pytestmark = pytest.mark.slow

POPULATIONS, SEEDS, DESIGN = 20, range(300), Design()
YEAR = Period.parse("2023")


@cache
def registers(number):
    random = np.random.default_rng([1, number])
    monthly = build_register(
        simulate_population(2500, Period.between(YEAR.start - 12, YEAR.end + 12, 1), random), DESIGN, random
    )
    quarterly = Register(
        tuple(Period.between(YEAR.start, YEAR.end + 12, 3)),
        np.nan_to_num(monthly.values).reshape(-1, 8, 3).sum(axis=2),
        monthly.sizes[:, ::3],
        monthly.strata.reshape(-1, 8, 3).max(axis=2),
    )
    return {"monthly": monthly, "quarterly": quarterly}


@cache
def truth():
    return np.array([np.nansum(registers(seed % POPULATIONS)["monthly"].values, axis=0) for seed in SEEDS])


@cache
def sample(seed, name):
    """Surveys with one seed queue their units alike, and so share most of them."""
    return draw_samples(registers(seed % POPULATIONS)[name], DESIGN, np.random.default_rng(seed))[0]


@cache
def source(seed, name="monthly", **method):
    register = registers(seed % POPULATIONS)[name]
    panel, units = as_panel(register, sample(seed, name))
    estimate = replace(estimate_survey(panel, Method(**method)), strata=[], workings=None)
    return SurveySource(name, register.periods, np.ones(len(register.periods), bool), units, estimate)


def aligned(*sources, benchmarks=()):
    stack = stack_surveys(list(sources))
    return levelled({"d": stack}, benchmarks)["d"]


def score(name, replicates):
    """Root mean squared errors and biases of the last year's totals, monthly growth and yearly growth."""
    totals, covariances = np.array([a.totals for a in replicates]), np.array([a.covariance for a in replicates])
    now, true, scores = np.arange(12, 24), truth(), []
    for lag in (0, 1, 12):
        error, variance = totals[:, now] / true[:, now] - 1, covariances[:, now, now] / true[:, now] ** 2
        if lag:
            base = now - lag
            ratio = totals[:, now] / totals[:, base]
            error = ratio - true[:, now] / true[:, base]
            variance = (
                covariances[:, now, now] + ratio**2 * covariances[:, base, base] - 2 * ratio * covariances[:, now, base]
            )
            variance /= totals[:, base] ** 2
        scores.append(
            [np.mean(np.abs(error) <= 1.96 * np.sqrt(variance)), variance.mean(), (error**2).mean(), error.mean()]
        )
    coverage, variance, mse, bias = np.array(scores).T
    print(f"\n{name}, in %: coverage, root mse, bias", *np.round(100 * np.array([coverage, np.sqrt(mse), bias]), 2))
    assert (coverage >= 0.91).all()
    assert (variance < 1.5 * mse).all()
    return np.sqrt(mse), bias


@pytest.fixture(scope="module")
def expansion():
    return score("expansion", [aligned(source(seed)) for seed in SEEDS])


@pytest.mark.parametrize(
    ("estimator", "calibration"),
    [
        (RATIO, "stratum"),
        pytest.param(RATIO, "domain", marks=pytest.mark.exhaustive),
        pytest.param(REGRESSION, "stratum", marks=pytest.mark.exhaustive),
        pytest.param(REGRESSION, "domain", marks=pytest.mark.exhaustive),
    ],
    ids=lambda value: getattr(value, "name", value),
)
def test_an_informative_auxiliary_beats_expansion(estimator, calibration, expansion):
    replicates = [aligned(source(seed, estimator=estimator, calibration=calibration)) for seed in SEEDS]
    assert score(f"{estimator.name} by {calibration}", replicates)[0][0] < expansion[0][0]


def test_two_surveys_that_share_most_of_their_units():
    pairs = [(source(seed), source(seed, "quarterly", lags=(1, 4))) for seed in SEEDS]
    assert np.mean([np.isin(quarterly.units, monthly.units).mean() for monthly, quarterly in pairs]) > 0.9
    replicates = [aligned(*pair) for pair in pairs]
    score("two surveys", replicates)
    assert np.mean([elementary.flags[0] & Flag.SOURCES_DISAGREE > 0 for elementary in replicates]) <= 0.01


def test_a_benchmark_with_an_error(expansion):
    true = truth()[:, 12:].sum(axis=1)
    values = true * np.random.default_rng(3).normal(1, 0.015, len(SEEDS))
    benchmarks = [outside(YEAR.shifted(1), value, 0.015 * total) for value, total in zip(values, true, strict=True)]
    replicates = [aligned(source(seed), benchmarks=(benchmarks[seed],)) for seed in SEEDS]
    assert score("benchmark", replicates)[0][0] < 0.8 * expansion[0][0]
