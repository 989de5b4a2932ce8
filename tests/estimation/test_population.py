import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimation.design.population import rebuild_population, reclassifications


def rebuild(observed, alive, sizes, magnitudes=None):
    rebuilt = rebuild_population(observed, alive, sizes, np.ones(len(observed)) if magnitudes is None else magnitudes)
    return rebuilt.strata, rebuilt.counts, rebuilt.guessed


def test_survivors_are_counted_at_the_samples_rate():
    observed = np.array([[0, 0]] * 8 + [[0, -1]] * 2)
    strata, counts, _ = rebuild(observed, observed == 0, np.array([[100.0, 110.0]]))
    assert counts @ (strata == 0).all(axis=1) == pytest.approx(100 * (1 - 2 / 10))


@given(st.integers(0, 2**32 - 1))
def test_every_stated_size_is_reproduced(seed):
    random = np.random.default_rng(seed)
    observed = random.integers(-1, 2, (12, 6))
    observed[:, 0] = random.integers(0, 2, 12)
    sampled = np.array([(observed == stratum).sum(axis=0) for stratum in (0, 1)])
    sizes = np.where(sampled > 0, sampled + random.integers(0, 9, sampled.shape), np.nan)
    strata, counts, _ = rebuild(observed, (observed >= 0) | (random.random(observed.shape) < 0.7), sizes)
    rebuilt = np.array([counts @ (strata == stratum) for stratum in (0, 1)])
    assert rebuilt[sampled > 0] == pytest.approx(sizes[sampled > 0])
    assert (strata[:12][observed >= 0] == observed[observed >= 0]).all()


@pytest.mark.parametrize(("second", "population"), [([np.nan, np.nan, 100, 100], [100] * 4), ([50] * 4, [150] * 4)])
def test_a_stratum_that_drops_out_lasts_unless_another_replaces_it(second, population):
    sizes = np.array([[100, 100, np.nan, np.nan], second])
    observed = np.repeat(np.where(np.isnan(sizes), -1, [[0], [1]]), 5, axis=0)
    strata, counts, _ = rebuild(observed, np.ones(observed.shape, bool), sizes)
    assert counts @ (strata >= 0) == pytest.approx(population)


def test_a_silent_giant_keeps_its_place_and_a_small_unit_gives_way():
    observed = np.zeros((8, 6), int)
    observed[:2, -1] = observed[-1, :-1] = -1
    for magnitudes, stays in (([900, 10], [0, -1]), ([10, 900], [-1, 0])):
        sizes = np.array([*magnitudes, *[50] * 6], float)
        strata, _, _ = rebuild(observed, np.ones(observed.shape, bool), np.full((1, 6), 7.0), sizes)
        assert strata[:2, -1].tolist() == stays


def rotating_sample():
    """Each of two strata has ten units in the sample, one of them new in each of 12 periods."""
    place = np.arange(21)[:, None] - np.arange(12)
    one = (place >= 0) & (place < 10)
    return np.vstack([np.where(one, 0, -1), np.where(one, 1, -1)]), np.full((2, 12), 200.0)


def test_a_closed_population_has_no_reclassification_and_no_guess():
    observed, sizes = rotating_sample()
    strata, counts, guessed = rebuild(observed, np.ones(observed.shape, bool), sizes)
    assert not reclassifications(observed, sizes).any()
    assert not guessed.any()
    assert counts @ (strata == 0).all(axis=1) == 200


@pytest.mark.parametrize("sign", ["mover", "sizes"])
def test_either_sign_shows_a_reclassification_and_units_out_of_sight_become_guesses(sign):
    observed, sizes = rotating_sample()
    if sign == "mover":
        observed[9, 6:10] = 1
    else:
        sizes[:, 6:] = [[180], [220]]
    assert np.flatnonzero(reclassifications(observed, sizes)).tolist() == [6]
    _, _, guessed = rebuild(observed, np.ones(observed.shape, bool), sizes)
    assert guessed[:5, 6:].any()
    assert not guessed[:5, :6].any()
    assert not guessed[6:15].any()


def test_a_giant_that_a_census_has_shown_to_be_gone_does_not_come_back():
    observed = np.zeros((8, 8), int)
    observed[0, 4:] = observed[-1, -1] = -1
    sizes, magnitudes = np.array([[8.0] * 4 + [7] * 4]), np.array([4000.0, *[50] * 7])
    strata, _, _ = rebuild(observed, np.ones(observed.shape, bool), sizes, magnitudes)
    assert strata[[0, 7], -1].tolist() == [-1, 0]


def test_a_stratum_that_merges_into_another_is_not_counted_twice():
    sizes = np.array([[300, 300, 600, 600], [300, 300, np.nan, np.nan]])
    observed = np.repeat(np.where(np.isnan(sizes), -1, [[0], [1]]), 5, axis=0)
    strata, counts, _ = rebuild(observed, np.ones(observed.shape, bool), sizes)
    assert counts @ (strata >= 0) == pytest.approx([600] * 4)
