from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from estimation.papers import OverlapMoments, align_change, align_growth, compare_change, compare_growth

# The paper's supermarkets. It does not print the overlap's variances: these are the ones Example 5.1 implies.
SUPERMARKETS = OverlapMoments(
    population_size=386,
    earlier_size=72,
    later_size=74,
    overlap_size=57,
    earlier_mean=89.840,
    later_mean=97.191,
    overlap_earlier_mean=97.30,
    overlap_later_mean=102.19,
    earlier_variance=2028.64,
    later_variance=3551.27,
    covariance=2351.42,
)
X, Y = np.array([3.0, 8, 4, 15, 9, 6]), np.array([5.0, 7, 6, 19, 8, 11])


def test_example_2_1():
    moments = replace(SUPERMARKETS, earlier_variance=2232, later_variance=3781, covariance=2545)
    standard = compare_growth(moments, ratio=97.191 / 89.84, earlier_mean=89.84).standard
    overlap = compare_growth(moments, ratio=1.050, earlier_mean=89.8).overlap
    assert (standard.value, overlap.value) == approx((0.082, 0.050), abs=5e-4)
    assert (standard.variance, overlap.variance) == approx((0.00324, 0.00166), abs=5e-6)
    assert standard.value + 1.96 * standard.standard_error == approx(0.194, abs=1e-3)


def test_example_4_1():
    found = compare_growth(SUPERMARKETS)
    three = found.standard, found.overlap, found.composite
    assert [each.value for each in three] == approx([0.082, 0.050, 0.056], abs=5e-4)
    assert [each.variance for each in three] == approx([0.00254, 0.00134, 0.00127], abs=5e-6)
    assert found.covariance == approx(0.00097, abs=5e-6)
    assert found.weight == approx(0.191, abs=5e-4)


def test_example_4_2():
    found = compare_change(SUPERMARKETS)
    three = found.standard, found.overlap, found.composite
    assert [each.value for each in three] == approx([7.35, 4.89, 5.40], abs=0.005)
    assert [each.variance for each in three] == approx([23.58, 13.11, 12.37], abs=0.011)
    assert found.covariance == approx(9.46, abs=0.011)
    assert found.weight == approx(0.206, abs=1e-3)


def test_example_5_1():
    found = align_change(SUPERMARKETS)
    assert found.estimate == approx([5.40, 96.28, 90.88], abs=0.011)
    assert np.diag(found.covariance) == approx([12.37, 36.32, 19.75], abs=0.011)


def test_example_5_2_first_step_is_as_printed():
    ratio, later, earlier = align_growth(SUPERMARKETS, iterate=False).estimate
    assert ratio == approx(1.0544, abs=5e-5)
    assert (later, earlier) == approx((95.945, 91.000), abs=1e-3)
    assert later - ratio * earlier == approx(-0.005, abs=5e-4)


def test_example_5_2_converges_beside_the_printed_point():
    found = align_growth(SUPERMARKETS)
    ratio, later, earlier = found.estimate
    assert ratio == approx(1.05464, abs=1e-5)
    assert (later, earlier) == approx((95.987, 91.014), abs=1e-3)
    assert later == approx(ratio * earlier, rel=1e-12)
    assert np.diag(found.covariance) == approx([0.00130, 35.55, 19.85], rel=3e-3)


def test_variances_of_change_are_unbiased_over_all_samples(tam):
    outcomes = tam("A", 6, 3, 4, 2)
    found = [compare_change(OverlapMoments.from_samples(*pair, 6)) for pair in outcomes.samples(X, Y)]
    standard, overlap = [each.standard.value for each in found], [each.overlap.value for each in found]
    assert outcomes.mean([each.standard.variance for each in found]) == approx(outcomes.variance(standard))
    assert outcomes.mean([each.overlap.variance for each in found]) == approx(outcomes.variance(overlap))
    assert outcomes.mean([each.covariance for each in found]) == approx(outcomes.covariance(standard, overlap))


def test_pairwise_moments_scale_the_overlaps_correlation():
    earlier, later = np.append(X[:5], np.nan), np.append(np.nan, Y[1:])
    found = OverlapMoments.from_samples(earlier, later, 40, covariance="pairwise")
    deviations = X[:5].std(ddof=1), Y[1:].std(ddof=1)
    assert (found.earlier_variance, found.later_variance) == approx(np.square(deviations))
    assert found.covariance == approx(np.corrcoef(X[1:5], Y[1:5])[0, 1] * np.prod(deviations))


@pytest.mark.parametrize("later", [Y, 1.1 * X, X + 0.1])
@pytest.mark.parametrize("population_size", [6, 50])
def test_a_fixed_panel_or_a_census_is_left_alone(later, population_size):
    moments = OverlapMoments.from_samples(X, later, population_size)
    assert align_growth(moments).estimate == approx([later.mean() / X.mean(), later.mean(), X.mean()])
    assert align_change(moments).estimate == approx([later.mean() - X.mean(), later.mean(), X.mean()])
    found = compare_growth(moments)
    assert found.composite.standard_error == approx(found.standard.standard_error, abs=1e-8)
    assert found.weight == 0


@st.composite
def any_moments(draw):
    overlap, dropped, added = draw(st.integers(2, 40)), draw(st.integers(1, 40)), draw(st.integers(1, 40))
    first, second = draw(st.floats(1, 90)), draw(st.floats(1, 90))
    return replace(
        SUPERMARKETS,
        population_size=overlap + dropped + added + draw(st.integers(0, 500)),
        earlier_size=overlap + dropped,
        later_size=overlap + added,
        overlap_size=overlap,
        earlier_variance=first**2,
        later_variance=second**2,
        covariance=draw(st.floats(-1, 1)) * first * second,
    )


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(any_moments())
def test_the_composite_beats_both_parts_and_equals_the_aligned_change(moments):
    for found in compare_growth(moments), compare_change(moments):
        assert found.composite.variance <= min(found.standard.variance, found.overlap.variance) + 1e-10
        assert found.composite.value == approx(
            found.weight * found.standard.value + (1 - found.weight) * found.overlap.value
        )
    aligned, composite = align_change(moments), compare_change(moments).composite
    assert (aligned.estimate[0], aligned.covariance[0, 0]) == approx((composite.value, composite.variance), abs=1e-7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"population_size": 88}, "population_size from 89"),
        ({"overlap_size": 73}, "earlier_size from 73"),
        ({"overlap_size": 56.5}, "whole number"),
        ({"covariance": 3000}, "semidefinite"),
        ({"later_mean": np.nan}, "finite later_mean"),
        ({"earlier_size": 57}, "equal means"),
        ({"earlier_mean": 0}, "earlier_mean other than zero"),
        ({"overlap_earlier_mean": 0}, "overlap_earlier_mean other than zero"),
    ],
)
def test_impossible_moments_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        compare_growth(replace(SUPERMARKETS, **change))


@pytest.mark.parametrize(
    ("later", "options", "message"),
    [
        (Y[:5], {}, r"shape \(6,\), found \(5,\)"),
        ([1, *[np.nan] * 5], {}, "2 units in the overlap, found 1"),
        ([np.inf, *Y[1:]], {}, "mark absent values with NaN"),
        (Y, {"covariance": "pooled"}, "found 'pooled'"),
    ],
)
def test_unusable_samples_are_refused(later, options, message):
    with pytest.raises(ValueError, match=message):
        OverlapMoments.from_samples(X, later, 50, **options)
