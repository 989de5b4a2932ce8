"""Intervals and gains in simulated rotating samples. `pytest -s` prints the figures."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from estimation import EXPANSION, RATIO, REGRESSION, Benchmark, Flag, Method, Period, Sources, estimate_survey
from estimation.domain import align_domain
from estimation.restriction_sets import BENCHMARKS, TEMPORAL
from estimation.sources import SurveySource, stack_surveys
from schemas.study import Design
from tasks.simulation.population import simulate_population
from tasks.simulation.sampling import Register, as_panel, build_register, draw_samples

REPLICATES, DESIGN = 300, Design()
YEAR = Period.parse("2023")
_random = np.random.default_rng(11)
MONTHLY = build_register(
    simulate_population(2500, Period.between(YEAR.start - 12, YEAR.end + 12, 1), _random), DESIGN, _random
)
QUARTERLY = Register(
    tuple(Period.between(YEAR.start, YEAR.end + 12, 3)),
    np.nan_to_num(MONTHLY.values).reshape(-1, 8, 3).sum(axis=2),
    MONTHLY.sizes[:, ::3],
    MONTHLY.strata.reshape(-1, 8, 3).max(axis=2),
)
TRUTH = np.nansum(MONTHLY.values, axis=0)


def source(name, register, seed, method):
    """Surveys with one seed queue their units alike, and so share most of them."""
    panel, units = as_panel(register, draw_samples(register, DESIGN, np.random.default_rng(seed))[0])
    return SurveySource(
        name, register.periods, np.ones(len(register.periods), bool), units, estimate_survey(panel, method)
    )


@cache
def monthly_source(seed, estimator=EXPANSION, calibration="stratum"):
    found = source("monthly", MONTHLY, seed, Method(estimator=estimator, calibration=calibration))
    return replace(found, estimate=replace(found.estimate, strata=[]))


def aligned(sources, benchmarks=()):
    stack = stack_surveys(sources)
    known = Sources("d", "v", stack.surveys, stack.periods, stack.estimates, benchmarks)
    return align_domain(stack, (*TEMPORAL.build(known), *BENCHMARKS.build(known))).atoms


def score(name, replicates):
    """Root mean squared errors of the last year's totals, monthly growth and yearly growth."""
    totals, covariances = np.array([a.totals for a in replicates]), np.array([a.covariance for a in replicates])
    now, scores = np.arange(12, 24), []
    for lag in (0, 1, 12):
        error, variance = totals[:, now] / TRUTH[now] - 1, covariances[:, now, now] / TRUTH[now] ** 2
        if lag:
            base = now - lag
            ratio = totals[:, now] / totals[:, base]
            error = ratio - TRUTH[now] / TRUTH[base]
            variance = (
                covariances[:, now, now] + ratio**2 * covariances[:, base, base] - 2 * ratio * covariances[:, now, base]
            )
            variance /= totals[:, base] ** 2
        scores.append([np.mean(np.abs(error) <= 1.96 * np.sqrt(variance)), np.mean(variance), np.mean(error**2)])
    coverage, variance, mse = np.array(scores).T
    print(f"\n{name}: coverage {coverage.round(3)}, root mse in % {(100 * np.sqrt(mse)).round(2)}")
    assert (coverage >= 0.91).all()
    assert (variance < 1.5 * mse).all()
    return np.sqrt(mse)


@pytest.fixture(scope="module")
def expansion():
    return score("expansion", [aligned([monthly_source(seed)]) for seed in range(REPLICATES)])


@pytest.mark.parametrize("calibration", ["stratum", "domain"])
@pytest.mark.parametrize("estimator", [RATIO, REGRESSION], ids=lambda estimator: estimator.name)
def test_an_informative_auxiliary_beats_expansion(estimator, calibration, expansion):
    replicates = [aligned([monthly_source(seed, estimator, calibration)]) for seed in range(REPLICATES)]
    assert score(f"{estimator.name} by {calibration}", replicates)[0] < 0.95 * expansion[0]


def test_two_surveys_that_share_most_of_their_units():
    pairs = [[monthly_source(seed), source("quarterly", QUARTERLY, seed, Method((1, 4)))] for seed in range(REPLICATES)]
    assert np.mean([np.isin(quarterly.units, monthly.units).mean() for monthly, quarterly in pairs]) > 0.9
    replicates = [aligned(pair) for pair in pairs]
    score("two surveys", replicates)
    assert np.mean([atoms.flags[0] & Flag.SOURCES_DISAGREE > 0 for atoms in replicates]) <= 0.01


def test_a_benchmark_with_an_error(expansion):
    true = TRUTH[12:].sum()
    outside = true * np.random.default_rng(3).normal(1, 0.015, REPLICATES)
    replicates = [
        aligned([monthly_source(seed)], (Benchmark(YEAR.shifted(1), value, 0.015 * true),))
        for seed, value in enumerate(outside)
    ]
    assert score("benchmark", replicates)[0] < 0.8 * expansion[0]
