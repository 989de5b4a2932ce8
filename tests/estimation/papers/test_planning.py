import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from estimation.papers import OverlapMoments, compare_growth, plan_overlap

QUICK = settings(derandomize=True, max_examples=50, deadline=None, database=None)


@pytest.mark.parametrize(("correlation", "printed"), [(0.9, 0.117), (0.75, 0.389)])
def test_printed_break_even_shares(correlation, printed):
    share = plan_overlap(correlation, 0.5, 100).break_even_share
    assert share == approx(printed, abs=5e-4)
    assert plan_overlap(correlation, share, 100, 1000).variance_ratio == approx(1)
    # The bound beside (3.3) holds with ρ, and not with ρ² as printed.
    assert (1 - correlation) / correlation < share < (1 - correlation**2) / correlation**2


@pytest.mark.parametrize(("share", "printed"), [(1, 1), (0.9, 0.58), (0.5, 0.37)])
def test_printed_variance_ratios(share, printed):
    assert plan_overlap(0.9, share, 100, 1000).variance_ratio == approx(printed, abs=5e-3)


def test_printed_variance_gap():
    plan = plan_overlap(0.876, 57 / 73, 73, later_variation=3781**0.5 / 97.2, ratio=97.2 / 89.8)
    assert plan.variance_gap == approx(0.0017, abs=5e-5)


def test_perfect_correlation():
    assert plan_overlap(1, 0.5, 10).variance_ratio == 0
    assert plan_overlap(1, 1, 10, 10).variance_ratio == 1


@QUICK
@given(st.floats(0.05, 0.99), st.floats(0.05, 1))
def test_the_model_gives_the_weight_of_4_5(correlation, share):
    expected = 1 / (1 + 2 * share * correlation**2 / (1 - correlation**2))
    assert plan_overlap(correlation, share, 50).weight == approx(expected)


@QUICK
@given(st.floats(0.05, 0.99), st.integers(1, 49), st.floats(0.2, 2), st.floats(0.2, 2), st.floats(0.5, 2))
def test_without_the_model_the_plan_agrees_with_the_estimators(correlation, overlap, first, second, ratio):
    found = compare_growth(
        OverlapMoments(
            population_size=200,
            earlier_size=50,
            later_size=50,
            overlap_size=overlap,
            earlier_mean=1,
            later_mean=ratio,
            overlap_earlier_mean=1,
            overlap_later_mean=ratio,
            earlier_variance=first**2,
            later_variance=(ratio * second) ** 2,
            covariance=correlation * first * ratio * second,
        )
    )
    plan = plan_overlap(
        correlation, overlap / 50, 50, 200, earlier_variation=first, later_variation=second, ratio=ratio
    )
    assert plan.variance_gap == approx(found.standard.variance - found.overlap.variance)
    assert plan.variance_ratio == approx(found.overlap.variance / found.standard.variance)
    assert plan.weight == approx(found.weight)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((0, 0.5, 10), "correlation"), ((0.9, 80, 10), "overlap_share"), ((0.9, 0.5, 10, 14), "population_size from 15")],
)
def test_impossible_plans_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        plan_overlap(*arguments)
