"""Sums of many simulated domains, in which about four units in ten change their size class each year."""

from functools import cache

import numpy as np
import pytest

from estimation import RATIO, Method, Panel, estimate_survey, restrict
from estimation.design import population
from estimation.design.factors import history_imbalance
from estimation.design.population import rebuild_population
from estimation.survey import growth_links
from tests.estimation.shops import MONTHS, growth, panel_of, rotate, turnover

DOMAINS, IN_A_SUM = 150, 25


@cache
def domain(seed):
    """The shops grow apart quickly, and are classed by last year's mean, with fixed limits."""
    random = np.random.default_rng([4, seed])
    values = turnover(random, random.lognormal(3, 0.7, 400), drift=0.08, months=MONTHS + 12)
    values *= np.exp(random.gamma(2, 0.012, (400, 1)) * np.arange(MONTHS + 12))
    last_years = values[:, :36].reshape(-1, 3, 12).mean(axis=2).repeat(12, axis=1)[:, :MONTHS]
    strata = np.digitize(last_years, np.quantile(last_years[:, 0], [0.4, 0.7]))
    strata[last_years > np.quantile(last_years[:, 0], 0.9)] = 3
    return strata, values[:, 12:], rotate(random, strata, sample=12), last_years * random.lognormal(0, 0.1, (400, 1))


def without_a_frame(strata, values, responds, register):
    """All that is known is each respondent's stratum, and the strata's sizes."""
    seen = responds.any(axis=1)
    observed, answers = np.where(responds, strata, -1)[seen], np.where(responds, values, np.nan)[seen]
    sizes = np.array([(strata == stratum).sum(axis=0) for stratum in range(4)], float)
    rebuilt = rebuild_population(observed, np.ones(observed.shape, bool), sizes, np.nanmean(answers, axis=1))
    return Panel(rebuilt.strata, answers, counts=rebuilt.counts, guessed=rebuilt.guessed)


def with_a_frame(strata, values, responds, register):
    return panel_of(strata, values, responds, auxiliary=register[..., None])


def scores_of_sums(method, build=with_a_frame):
    """For the yearly growth of sums of domains: the squared error over the standard one's, and the coverage."""
    estimates = [estimate_survey(build(*domain(seed)), method) for seed in range(DOMAINS)]
    truth = np.array([domain(seed)[1].sum(axis=0) for seed in range(DOMAINS)])
    aligned, standard = np.array([[one.aligned, one.standard] for one in estimates]).swapaxes(0, 1)
    covariances = np.array([one.covariance for one in estimates])
    errors = []
    for summed in np.random.default_rng(0).integers(0, DOMAINS, (200, IN_A_SUM)):
        true, covariance = truth[summed].sum(axis=0), covariances[summed].sum(axis=0)
        for month in (12, 16, 20, 24):
            true_growth = true[month] / true[month - 12] - 1
            estimate, std_error = growth(aligned[summed].sum(axis=0), covariance, 12, month)
            rival, _ = growth(standard[summed].sum(axis=0), covariance, 12, month)
            errors.append([estimate - true_growth, rival - true_growth, std_error])
    error, standard_error, std_error = np.array(errors).T
    return np.mean(error**2) / np.mean(standard_error**2), np.mean(np.abs(error) <= 1.96 * std_error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "build"),
    [
        (Method(), with_a_frame),
        (Method(covariance="pairwise"), with_a_frame),
        pytest.param(Method(estimator=RATIO), with_a_frame, marks=pytest.mark.exhaustive),
        (Method(), without_a_frame),
    ],
)
def test_a_sum_of_many_domains_gains_by_alignment_and_its_intervals_cover(method, build):
    squared_error, coverage = scores_of_sums(method, build)
    assert squared_error < 0.75
    assert coverage > 0.88


@pytest.mark.slow
def test_without_the_allowance_for_movers_the_sum_is_worse_than_the_standard_one(monkeypatch):
    monkeypatch.setattr(growth_links, "LEVEL_VARIANCE", 0)
    monkeypatch.setattr(growth_links, "BIAS_PENALTY", 0)
    squared_error, coverage = scores_of_sums(Method())
    assert squared_error > 1.2
    assert coverage < 0.6


@pytest.mark.slow
def test_so_it_is_without_a_frame_if_units_are_taken_to_stay_where_they_were_last_seen(monkeypatch):
    monkeypatch.setattr(population, "reclassifications", lambda observed, sizes: [])
    squared_error, coverage = scores_of_sums(Method(), without_a_frame)
    assert squared_error > 1.2
    assert coverage < 0.6


@pytest.mark.parametrize("method", [Method(), Method(covariance="pairwise"), Method((1,), "overlap", iterate=True)])
def test_a_closed_population_needs_no_allowance(method, monkeypatch):
    random = np.random.default_rng(0)
    strata = np.zeros((200, MONTHS), int)
    panel = panel_of(strata, turnover(random, random.lognormal(3, 0.5, 200)), rotate(random, strata, 40))
    allowing = estimate_survey(panel, method)
    monkeypatch.setattr(growth_links, "LEVEL_VARIANCE", 0)
    monkeypatch.setattr(growth_links, "BIAS_PENALTY", 0)
    np.testing.assert_array_equal(allowing.aligned, estimate_survey(panel, method).aligned)
    assert not np.allclose(allowing.aligned, allowing.standard)


def test_the_imbalance_is_each_units_deviation_times_its_history():
    random = np.random.default_rng(1)
    members, belongs = random.random((9, 4)) < 0.7, np.vstack([np.ones((1, 3), bool), random.random((8, 3)) < 0.8])
    responds = belongs[:5] & np.vstack([np.ones((1, 3), bool), random.random((4, 3)) < 0.6])
    counts = np.array([1, 1, 1, 1, 1, 2, 7, 3, 1.5])
    deviations = np.vstack([responds / responds.sum(axis=0), np.zeros((4, 3))]) - belongs / (counts @ belongs)
    expected = sum(count * np.outer(d, p) for count, d, p in zip(counts, deviations, members, strict=True))
    np.testing.assert_allclose(history_imbalance(responds, belongs, counts, members), expected, atol=1e-12)


def test_the_loosened_problem_has_the_documented_gain():
    random = np.random.default_rng(2)
    root, matrix, effects = random.normal(size=(6, 6)), random.normal(size=(2, 6)), random.normal(size=(6, 3))
    covariance, levels = root @ root.T, effects @ effects.T
    loosened = growth_links.loosen(np.ones(6), covariance, matrix, effects)
    gain = restrict(loosened.initial, loosened.covariance, np.hstack([matrix, loosened.slack])).gain[:6]
    expected = (covariance + 3 * levels) @ matrix.T @ np.linalg.inv(matrix @ (covariance + 9 * levels) @ matrix.T)
    np.testing.assert_allclose(gain, expected)
