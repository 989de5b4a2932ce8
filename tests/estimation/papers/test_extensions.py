import numpy as np
import pytest
from pytest import approx

from estimation.papers import (
    OverlapMoments,
    align_change,
    align_change_with_auxiliaries,
    align_quarters_and_semesters,
    regression_mean,
)

SIZE = 2000


@pytest.fixture(scope="module")
def population():
    """Simulated: six quarters, their three semesters, and two auxiliaries."""
    random = np.random.default_rng(1)
    level = random.gamma(6, 10, SIZE)
    quarters = level[:, None] * np.exp(random.normal(0.02, 0.08, (SIZE, 6)).cumsum(axis=1))
    auxiliaries = np.column_stack([level + random.normal(0, 8, SIZE), random.normal(size=SIZE)])
    return np.column_stack([quarters, quarters.reshape(SIZE, 3, 2).sum(axis=2)]), auxiliaries


def sample(values, starts, size):
    """Each column is observed on `size` consecutive rows."""
    rows = np.arange(max(starts) + size)[:, None]
    return np.where((rows >= starts) & (rows < np.add(starts, size)), values[: len(rows)], np.nan)


def align(values, observed, **options):
    return align_quarters_and_semesters(observed[:, :6], observed[:, 6:], SIZE, np.cov(values.T), **options)


def six_restrictions(estimate):
    g62, h62, h64, y1, y2, y3, y4, y5, y6, x2, x4, x6 = estimate
    return [y6 - g62 * y2, x6 - h62 * x2, x6 - h64 * x4, y1 + y2 - x2, y3 + y4 - x4, y5 + y6 - x6]


ROTATING = [0, 10, 20, 30, 40, 50, 100, 125, 150]


@pytest.mark.parametrize("width", [1, 2])
def test_the_restriction_estimator_is_the_regression_estimator(population, width):
    values, auxiliaries = population[0][:40, 0], population[1][:, :width]
    slopes, (squares,), *_ = np.linalg.lstsq(np.column_stack([np.ones(40), auxiliaries[:40]]), values)
    found = regression_mean(values, auxiliaries[:40].squeeze(), auxiliaries.mean(axis=0).squeeze(), SIZE)
    assert found.value == approx(slopes @ [1, *auxiliaries.mean(axis=0)])
    assert found.variance == approx((1 / 40 - 1 / SIZE) * squares / 39)


def test_auxiliary_restrictions_equal_aligning_the_regression_residuals(population):
    values, auxiliaries = population
    observed, known = sample(values[:, :2], [0, 20], 60), auxiliaries.mean(axis=0)
    found = align_change_with_auxiliaries(*observed.T, auxiliaries[:80], known, SIZE)

    slopes = np.linalg.lstsq(np.column_stack([np.ones(40), auxiliaries[20:60]]), observed[20:60])[0][1:]
    residuals = observed - (auxiliaries[:80] - known) @ slopes
    expected = align_change(OverlapMoments.from_samples(*residuals.T, SIZE))  # (6.1)
    assert found.estimate == approx([*expected.estimate, *np.tile(known, 3)])
    assert found.covariance[:3, :3] == approx(expected.covariance)
    # The known means keep no error. A negative variance would have been set to zero, but its covariances would show it.
    assert found.covariance[3:] == approx(np.zeros((6, 9)), abs=1e-10)
    assert np.linalg.eigvalsh(found.covariance).min() > -1e-10
    assert found.covariance.diagonal().min() >= 0
    assert found.covariance[1, 1] < align_change(OverlapMoments.from_samples(*observed.T, SIZE)).covariance[1, 1] / 3


def test_the_twelve_estimates_meet_all_six_restrictions(population):
    values = population[0]
    observed = sample(values, ROTATING, 100)
    found = align(values, observed)
    assert six_restrictions(found.estimate) == approx([0] * 6, abs=1e-8)
    assert found.degrees_of_freedom == 6
    assert np.abs(six_restrictions(align(values, observed, iterate=False).estimate)[:3]).max() > 1e-6


def test_the_twelve_variances_match_repeated_sampling(population):
    values, random = population[0], np.random.default_rng(2)
    samples = [sample(random.permutation(values), ROTATING, 100) for _ in range(400)]
    found = [align(values, observed) for observed in samples]
    means = values.mean(axis=0)
    errors = np.array([each.estimate for each in found]) - [*(means[[5, 8, 8]] / means[[1, 6, 7]]), *means]
    squared = np.mean(errors**2, axis=0)
    assert np.mean([np.diag(each.covariance) for each in found], axis=0) == approx(squared, rel=0.2)
    assert (squared[3:] < 0.7 * np.var([np.nanmean(observed, axis=0) for observed in samples], axis=0)).all()


def test_links_within_fixed_panels_add_no_false_precision(population):
    values = population[0]
    observed = sample(values, [0] * 6 + [100] * 3, 100)
    found, first_step = align(values, observed), align(values, observed, iterate=False)
    assert six_restrictions(found.estimate) == approx([0] * 6, abs=1e-8)
    assert found.degrees_of_freedom == 3
    assert found.covariance == approx(first_step.covariance)
    # Two disjoint panels of equal size have equal weight.
    assert found.estimate[9:] == approx(values[:200, 6:].mean(axis=0))


def test_unusable_input_is_refused(population):
    values, auxiliaries = population
    with pytest.raises(ValueError, match="overlap of quarter 2 and quarter 6, found 0"):
        align(values, sample(values, ROTATING, 30))
    with pytest.raises(ValueError, match="units in quarter 1, found 0"):
        align(values, sample(values, ROTATING, 100) * [np.nan, *[1] * 8])
    with pytest.raises(ValueError, match=r"auxiliary_means with shape \(2,\)"):
        regression_mean(values[:9, 0], auxiliaries[:9], 60, SIZE)
    with pytest.raises(ValueError, match="4 units in the sample, found 3"):
        regression_mean(values[:3, 0], auxiliaries[:3], [60, 0], SIZE)
    with pytest.raises(ValueError, match="finite auxiliaries"):
        align_change_with_auxiliaries(*values[:9, :2].T, [np.nan] * 9, 60, SIZE)
