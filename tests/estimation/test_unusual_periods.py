"""Lockdowns and closed seasons among simulated shops."""

from functools import cache

import numpy as np
import pytest

from estimation import Method, estimate_survey
from estimation.survey.v0 import unusual_periods
from tests.estimation.shops import MONTHS, growth, panel_of, rotate, turnover

SHOPS, SAMPLES = 300, 60
STRATA = np.zeros((SHOPS, MONTHS), int)


def shops(closed=(), open_share=0.15):
    random = np.random.default_rng(2)
    values = turnover(random, random.lognormal(4, 0.5, SHOPS))
    values[:, closed] *= ((random.random(SHOPS) < open_share) * random.uniform(0.1, 0.9, SHOPS))[:, None]
    return values


@cache
def sample(seed):
    return rotate(np.random.default_rng(seed), STRATA, 40)


@cache
def errors(closed=(), open_share=0.15, covariance="pooled"):
    """The root mean squares of the last month's errors and standard errors: total, monthly and yearly growth."""
    values, found = shops(closed, open_share), []
    truth = values.sum(axis=0)
    for seed in range(SAMPLES):
        estimate = estimate_survey(panel_of(STRATA, values, sample(seed)), Method(covariance=covariance))
        found.append([(estimate.aligned[-1] - truth[-1], np.sqrt(estimate.covariance[-1, -1]))])
        for lag in (1, 12):
            rate, std_error = growth(estimate.aligned, estimate.covariance, lag)
            found[-1].append((rate + 1 - truth[-1] / truth[-1 - lag], std_error))
    return np.sqrt(np.mean(np.square(found), axis=0))


@pytest.mark.parametrize(
    ("closed", "open_share"),
    [((18,), 0.15), ((22,), 0.05), ((18,), 0.7), ((18,), 0), ((15, 16, 17), 0.15), ((2, 3, 4, 5, 14, 15, 16, 17), 0.1)],
)
def test_ordinary_months_keep_their_precision(closed, open_share):
    assert (errors(closed, open_share) < 1.2 * errors()).all()


@pytest.mark.parametrize("closed", [(), (0,), (7, 8, 9), tuple(range(12)), (*range(10), *range(12, 22))])
def test_the_closed_months_are_found_and_no_others(closed):
    responds = sample(0)
    assert tuple(np.flatnonzero(unusual_periods(shops(closed) * responds, responds))) == closed


def test_a_month_in_which_most_report_a_token_amount_is_unusual_and_one_with_a_single_spike_is_not():
    values = shops()
    values[40:, 7] /= 1000
    values[sample(0)[:, 15].argmax(), 15] *= 50
    assert np.flatnonzero(unusual_periods(values * sample(0), sample(0))).tolist() == [7]


def test_a_month_in_which_all_halve_is_ordinary():
    values = shops()
    values[:, 7] /= 2
    assert not unusual_periods(values * sample(0), sample(0)).any()


def test_the_closed_month_itself_is_no_worse_than_standard_and_its_interval_covers():
    values = shops((18,), open_share=0.4)
    estimates = [estimate_survey(panel_of(STRATA, values, sample(seed))) for seed in range(SAMPLES)]
    aligned, standard = np.array([[one.aligned[18], one.standard[18]] for one in estimates]).T - values[:, 18].sum()
    assert np.mean(aligned**2) < 1.05 * np.mean(standard**2)
    assert np.mean(np.abs(aligned) < 1.96 * np.sqrt([one.covariance[18, 18] for one in estimates])) > 0.85
