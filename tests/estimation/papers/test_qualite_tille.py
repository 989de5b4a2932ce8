import numpy as np
import pytest
from pytest import approx

from estimation.papers import (
    coordination_gain,
    difference_variance,
    estimate_common_difference,
    estimate_difference,
    estimate_quotient,
)

X, Y = np.array([3.0, 8, 4, 15, 9, 6]), np.array([5.0, 7, 6, 19, 8, 11])
S = np.cov(X, Y)
NAN = np.nan


def differences(outcomes, earlier=X, later=Y):
    return [6 * (np.nanmean(second) - np.nanmean(first)) for first, second in outcomes.samples(earlier, later)]


@pytest.mark.parametrize(
    "design", [("A", 3, 4, 2), ("B", 3, 4, 2), ("C", 3, 4, 0), ("A", 2, 3, 0), ("A", 3, 3, 3)], ids=str
)
def test_equation_1_is_the_variance_over_all_samples(tam, design):
    plan, first, second, kept = design
    outcomes = tam(plan, 6, first, second, kept)
    overlap = outcomes.mean(outcomes.overlap)
    found = difference_variance(S, 6, earlier_size=first, later_size=second, expected_overlap=overlap)
    assert found == approx(outcomes.variance(differences(outcomes)))


@pytest.mark.parametrize(
    ("design", "known"),
    [
        (("A", 3, 4, 2), False),
        (("B", 3, 4, 2), False),
        (("B", 3, 4, 2), True),
        (("C", 4, 4, 0), False),
        (("C", 2, 3, 0), True),  # often without any overlap
    ],
    ids=str,
)
def test_equations_3_and_4_are_unbiased(tam, design, known):
    outcomes = tam(design[0], 6, *design[1:])
    overlap = outcomes.mean(outcomes.overlap) if known else None
    found = [estimate_difference(*pair, 6, expected_overlap=overlap) for pair in outcomes.samples(X, Y)]
    values = [each.value for each in found]
    assert outcomes.mean(values) == approx(Y.sum() - X.sum())
    assert outcomes.mean([each.variance for each in found]) == approx(outcomes.variance(values))


def test_equation_4_is_unbiased_given_the_overlap(tam):
    outcomes = tam("B", 6, 3, 4, 2)
    outcomes = outcomes.given(outcomes.overlap == 3)
    variances = [estimate_difference(*pair, 6).variance for pair in outcomes.samples(X, Y)]
    assert outcomes.mean(variances) == approx(outcomes.variance(differences(outcomes)))


@pytest.mark.parametrize("plan", "ABC")
def test_the_common_portion_and_both_its_variances(tam, plan):
    outcomes = tam(plan, 6, 4, 4, 2)
    found = [estimate_common_difference(*pair, 6) for pair in outcomes.samples(X, Y)]
    values, size = [each.value for each in found], 1 / outcomes.mean(1 / outcomes.overlap)
    truth = outcomes.variance(values)
    assert outcomes.mean(values) == approx(Y.sum() - X.sum())
    assert outcomes.mean([each.variance for each in found]) == approx(truth)
    assert difference_variance(S, 6, earlier_size=size, later_size=size, expected_overlap=size) == approx(truth)


@pytest.mark.parametrize("plan", "ABC")
def test_the_gain_is_exact_with_the_sampling_fraction(tam, plan):
    later = X[[2, 4, 0, 3, 1, 5]]  # the same variance
    outcomes, independent = tam(plan, 6, 3, 3, 2), tam("C", 6, 3, 3, 0)
    gain = outcomes.variance(differences(outcomes, X, later)) / independent.variance(differences(independent, X, later))
    assert coordination_gain(np.corrcoef(X, later)[0, 1], outcomes.mean(outcomes.overlap) / 3, 0.5) == approx(gain)


def test_equation_2_is_the_limit_for_a_large_population():
    def variance(overlap):
        return difference_variance(
            [[1, 0.8], [0.8, 1]], 10**8, earlier_size=50, later_size=50, expected_overlap=overlap
        )

    assert coordination_gain(0.8, 0.7) == approx(variance(35) / variance(2500 / 10**8), rel=1e-5)


@pytest.mark.parametrize("plan", "ABC")
@pytest.mark.parametrize("calibrated", [False, True])
def test_equation_7_is_the_quotients_variance_where_linearisation_is_exact(tam, plan, calibrated):
    # With values this close together, the terms that linearisation drops are below the tolerance.
    earlier, later, options = 1e5 + X, 3e5 + 4 * Y, {}
    if calibrated:
        sizes = 2e4 + np.column_stack([X[::-1], Y]) / 3
        options = {"auxiliaries": sizes, "auxiliary_totals": sizes.sum(axis=0)}
    outcomes = tam(plan, 6, 4, 4, 2)
    found = [estimate_quotient(*pair, 6, **options) for pair in outcomes.samples(earlier, later)]
    values = [each.value for each in found]
    assert outcomes.mean(values) == approx(later.sum() / earlier.sum())
    assert outcomes.mean([each.variance for each in found]) / outcomes.variance(values) == approx(1, abs=1e-3)


@pytest.mark.parametrize("calibrated", [False, True])
def test_equation_7_holds_with_outlier_weights(tam, calibrated):
    weights = np.array([0.5, 0.8]) + np.column_stack([Y, X[::-1]]) / 2e5
    options = {"auxiliaries": np.full((6, 2), 7.0), "auxiliary_totals": [42, 42]} if calibrated else {}
    outcomes = tam("A", 6, 3, 4, 2)
    samples = outcomes.samples(1e5 + X, 3e5 + 4 * Y)
    found = [estimate_quotient(*pair, 6, outlier_weights=weights, **options) for pair in samples]
    values = [each.value for each in found]
    assert outcomes.mean(values) == approx(3 if calibrated else 3 * 0.8 / 0.5, rel=1e-3)
    assert outcomes.mean([each.variance for each in found]) / outcomes.variance(values) == approx(1, abs=1e-3)


def test_a_negative_variance_is_returned_but_has_no_standard_error():
    found = estimate_difference([0, 10, 5, NAN], [0, 10, NAN, 5], 1000, expected_overlap=2.5)
    assert found.variance < 0
    with pytest.raises(ValueError, match="use OverlapMoments"):
        _ = found.standard_error


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: estimate_difference([1, 2, NAN], [NAN, 2, 3], 9), "2 units in the overlap, found 1"),
        (lambda: estimate_common_difference([1, 2, NAN], [NAN, 2, 3], 9), "2 units in the overlap, found 1"),
        (lambda: estimate_difference(X, Y, 5), "population_size from 6"),
        (lambda: estimate_difference(X, Y, 9, expected_overlap=7), "expected_overlap from 3 to 6"),
        (lambda: estimate_quotient(0 * X, Y, 9), "other than zero"),
        (lambda: estimate_quotient(X, Y, 9, auxiliary_totals=[1, 1]), "both or neither"),
        (lambda: estimate_quotient(X, Y, 9, outlier_weights=np.full((6, 2), 2)), "outlier weight from 0 to 1"),
        (lambda: estimate_quotient(X, Y, 9, outlier_weights=np.full((6, 2), NAN)), "every observed value"),
        (lambda: coordination_gain(0.5, 1, 1), "census"),
    ],
)
def test_unusable_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
