import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimation.survey.population import rebuild_population


def test_survivors_are_counted_at_the_samples_rate():
    observed = np.array([[0, 0]] * 8 + [[0, -1]] * 2)
    strata, counts, _ = rebuild_population(observed, observed == 0, np.array([[100.0, 110.0]]))
    assert counts @ (strata == 0).all(axis=1) == pytest.approx(100 * (1 - 2 / 10))


@given(st.integers(0, 2**32 - 1))
def test_every_stated_size_is_reproduced(seed):
    random = np.random.default_rng(seed)
    observed = random.integers(-1, 2, (12, 6))
    observed[:, 0] = random.integers(0, 2, 12)
    sampled = np.array([(observed == stratum).sum(axis=0) for stratum in (0, 1)])
    sizes = np.where(sampled > 0, sampled + random.integers(0, 9, sampled.shape), np.nan)
    strata, counts, _ = rebuild_population(observed, (observed >= 0) | (random.random(observed.shape) < 0.7), sizes)
    rebuilt = np.array([counts @ (strata == stratum) for stratum in (0, 1)])
    assert rebuilt[sampled > 0] == pytest.approx(sizes[sampled > 0])
    assert (strata[:12][observed >= 0] == observed[observed >= 0]).all()


@pytest.mark.parametrize(("second", "population"), [([np.nan, np.nan, 100, 100], [100] * 4), ([50] * 4, [150] * 4)])
def test_a_stratum_that_drops_out_lasts_unless_another_replaces_it(second, population):
    sizes = np.array([[100, 100, np.nan, np.nan], second])
    observed = np.repeat(np.where(np.isnan(sizes), -1, [[0], [1]]), 5, axis=0)
    strata, counts, _ = rebuild_population(observed, np.ones(observed.shape, bool), sizes)
    assert counts @ (strata >= 0) == pytest.approx(population)
