"""Each operation on estimates gives the covariance that one matrix of all errors gives."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimation import restrict
from estimation.core.estimate import RESPONDENTS, Estimate, Loadings, Source

PERIODS, UNITS = 4, 6
seeds = st.integers(0, 10_000)


def draw(random, count=3):
    """Estimates that share some units, each with its loadings on every source of error that there is."""
    drawn = []
    for number in range(count):
        units = random.permutation(UNITS)[: random.integers(1, UNITS)]
        influence, own = random.normal(size=(len(units), PERIODS)), random.normal(size=(PERIODS, PERIODS))
        on_all = np.zeros((PERIODS, UNITS + count * PERIODS))
        on_all[:, units], on_all[:, UNITS + number * PERIODS :][:, :PERIODS] = influence.T, own
        shared = {RESPONDENTS: Loadings(units, influence)}
        drawn.append((Estimate.on_sources(random.normal(size=PERIODS), own @ own.T, shared), on_all))
    return drawn


@given(seeds)
def test_a_sum_has_the_covariances_between_its_parts_and_goes_on_sharing_them(seed):
    (a, of_a), (b, of_b), (c, of_c) = draw(np.random.default_rng(seed))
    summed = Estimate.sum([a, b])
    assert summed.values == pytest.approx(a.values + b.values)
    assert summed.covariance == pytest.approx((of_a + of_b) @ (of_a + of_b).T)
    assert summed.covariance_with(c) == pytest.approx((of_a + of_b) @ of_c.T)


@given(seeds)
def test_a_stack_and_its_mappings_keep_every_covariance(seed):
    random = np.random.default_rng(seed)
    (a, of_a), (b, of_b), (c, of_c) = draw(random)
    matrix, factors, kept = random.normal(size=(3, 2 * PERIODS)), random.normal(size=3), np.array([2, 0])
    result = Estimate.stack([a, b]).traced().mapped(matrix).scaled(factors)[kept]
    whole = (factors[:, None] * matrix)[kept]
    errors = whole @ np.vstack([of_a, of_b])
    assert result.values == pytest.approx(whole @ np.concatenate([a.values, b.values]))
    assert result.covariance == pytest.approx(errors @ errors.T)
    assert result.covariance_with(c) == pytest.approx(errors @ of_c.T)
    assert result.sensitivity == pytest.approx(whole)


def test_sources_of_another_owner_are_independent():
    def on(owner):
        return Estimate.on_sources(np.ones(1), np.zeros((1, 1)), {Source("gaps", owner): Loadings.numbered(np.eye(1))})

    assert Estimate.sum([on("P"), on("P")]).variances.item() == 4
    assert Estimate.sum([on("P"), on("Q")]).variances.item() == 2


def test_the_variance_of_a_ratio_agrees_with_simulation():
    random = np.random.default_rng(0)
    (a, of_a), (b, of_b) = draw(random, 2)
    x, y = (replace(one, values=np.full(PERIODS, level)) for one, level in ((a, 300.0), (b, 200.0)))
    jacobian = np.hstack([np.diag(1 / y.values), np.diag(-x.values / y.values**2)])
    ratio = Estimate.stack([x, y]).mapped(jacobian, x.values / y.values)
    errors = random.normal(size=(20_000, of_a.shape[1]))
    simulated = (x.values + errors @ of_a.T) / (y.values + errors @ of_b.T)
    assert ratio.std_errors == pytest.approx(simulated.std(axis=0), rel=0.03)


@given(seeds)
def test_a_restriction_takes_its_gain_from_the_model_and_reports_the_other_covariance(seed):
    random = np.random.default_rng(seed)
    (a, of_a), (model, _) = draw(random, 2)
    matrix = random.normal(size=(2, PERIODS))
    result, _ = replace(a, by_model=model.covariance).restricted(matrix)
    expected = restrict(a.values, model.covariance, matrix)
    errors = of_a - expected.gain @ matrix @ of_a
    assert result.values == pytest.approx(expected.estimate)
    assert result.model_covariance == pytest.approx(expected.covariance, abs=1e-8)
    assert result.covariance == pytest.approx(errors @ errors.T, abs=1e-8)
