"""V₀'s formula, proved by enumerating every sample of a tiny population."""

from itertools import permutations

import numpy as np
import pytest

from estimation import Panel
from estimation.design.panel import split_strata
from estimation.survey.theta0 import stratum_means

LINKS = np.array([[0, 1], [1, 2], [0, 2]])
VALUES = np.array([[3, 4, 9], [10, 14, 11], [1, 0, 2], [25, 20, 31], [7, 9, 6], [4, 8, 5]], float)
RESPONDS = np.array([[1, 1, 1], [1, 1, 0], [0, 1, 1], [1, 0, 0], [0, 0, 1], [0, 0, 0]], bool)


def means_of(strata, values):
    panel = Panel(strata, np.where(RESPONDS & (strata == 0), values, np.nan))
    return stratum_means(split_strata(panel, panel.values, None)[0], LINKS)


def test_the_covariance_of_all_means_over_all_samples():
    strata = np.zeros(VALUES.shape, int)
    samples = [means_of(strata, VALUES[list(order)]) for order in permutations(range(6))]
    estimates, first = np.array([means.estimates for means in samples]), samples[0]
    assert estimates.shape == (720, 3 + 4 * 3)
    np.testing.assert_allclose(estimates.mean(axis=0), VALUES.mean(axis=0)[first.periods])
    np.testing.assert_allclose(np.cov(estimates.T, ddof=0), first.factors * first.by_mean(np.cov(VALUES.T)), atol=1e-12)


def test_with_births_and_deaths_it_gives_the_mean_squared_errors():
    """Here the units' fates are permuted along with their responses, and each mean has a target of its own."""
    strata = np.array([[0, 0, 0], [0, 0, -1], [-1, 0, 0], [0, 0, 0], [-1, 0, 0], [0, -1, -1]])
    alive = strata == 0
    pairs = [(t, t) for t in range(3)] + [(s, t) for s, t in LINKS] + [(t, s) for s, t in LINKS]
    pairs += pairs[3:]
    errors = []
    for order in permutations(range(6)):
        values = VALUES[list(order)]
        means = means_of(strata, values)
        errors.append(means.estimates - [values[alive[:, t] & alive[:, other], t].mean() for t, other in pairs])
    errors = np.array(errors)
    expected = means.factors * means.by_mean(np.cov(VALUES.T))
    assert errors.T @ errors / len(errors) == pytest.approx(expected, abs=1e-9)
