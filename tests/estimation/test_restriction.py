import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from estimation import ContradictionError, ConvergenceError, restrict, restrict_nonlinear

seeds = st.integers(0, 2**32 - 1)


def problem(seed):
    random = np.random.default_rng(seed)
    root = random.normal(size=(6, 12))
    return random.normal(size=6), root @ root.T, random.normal(size=(3, 6)), random.normal(size=3)


@given(seeds)
def test_it_is_generalised_least_squares_under_constraints(seed):
    initial, covariance, matrix, target = problem(seed)
    precision = np.linalg.inv(covariance)
    lagrange = np.linalg.inv(np.block([[precision, matrix.T], [matrix, np.zeros((3, 3))]]))
    result = restrict(initial, covariance, matrix, target)
    np.testing.assert_allclose(result.estimate, lagrange[:6] @ np.append(precision @ initial, target), atol=1e-8)
    np.testing.assert_allclose(result.covariance, lagrange[:6, :6], atol=1e-8)
    moved = result.estimate - initial
    assert result.chi_square == pytest.approx(moved @ precision @ moved)


@given(seeds)
def test_redundant_restrictions_and_units_change_nothing(seed):
    initial, covariance, matrix, target = problem(seed)
    units = 10.0 ** np.random.default_rng(seed).integers(-8, 9, 6)
    mixing = np.array([[1e6, 0, 0], [0, 1e-6, 0], [0, 0, 1], [1, 1, 0], [0, 0, 0]])
    result = restrict(initial * units, covariance * np.outer(units, units), mixing @ matrix / units, mixing @ target)
    np.testing.assert_allclose(
        result.estimate / units, restrict(initial, covariance, matrix, target).estimate, atol=1e-7
    )
    assert result.degrees_of_freedom == 3


def test_contradictions_are_errors():
    with pytest.raises(ContradictionError) as raised:
        restrict([1, 2, 3], np.eye(3), [[1, 1, 0], [0, 0, 1], [2, 2, 0]], [3, 1, 7])
    assert raised.value.rows == (0, 2)
    with pytest.raises(ContradictionError):
        restrict([1, 2], np.diag([0, 1]), [[1, 0]], 5)
    with pytest.raises(ContradictionError):
        restrict_nonlinear([2, 3], np.eye(2), lambda t: [t[0] * t[1]] * 2, lambda t: [t[::-1]] * 2, [5, 7])


def test_the_recursion_finds_the_constrained_optimum():
    initial, covariance = np.array([1.2, 100, 90]), np.array([[0.01, 0.1, 0], [0.1, 40, 20], [0, 20, 25]])
    result = restrict_nonlinear(initial, covariance, lambda t: t[1] - t[0] * t[2], lambda t: [-t[2], 1, -t[0]])

    def distance(free):
        moved = np.array([free[0] / free[1], *free]) - initial
        return moved @ np.linalg.solve(covariance, moved)

    np.testing.assert_allclose(result.estimate[1:], minimize(distance, initial[1:], tol=1e-12).x, rtol=1e-6)


def test_a_restriction_without_a_solution_does_not_converge():
    with pytest.raises(ConvergenceError):
        restrict_nonlinear([0.7], [[1]], lambda t: t**2, lambda t: [2 * t], -1)


def test_iterating_gives_a_restriction_without_variance_none():
    """The ratio of two means is θ₂ here, so the first restriction says nothing, also once the second has moved them."""
    derivative = np.array([[1, 0], [0, 1], [-0.012, 0.01]])
    covariance = derivative @ np.array([[9, 6], [6, 9]]) @ derivative.T

    def function(t):
        return [t[1] - t[2] * t[0], t[0] - 104]

    result = restrict_nonlinear([100, 120, 1.2], covariance, function, lambda t: [[-t[2], 1, -t[0]], [1, 0, 0]])
    assert result.degrees_of_freedom == 1
    assert result.covariance[1, 1] == pytest.approx(9 - 6**2 / 9)


@pytest.mark.parametrize(
    "arguments",
    [
        ([1, 2], np.eye(3), [[1, 1]]),
        ([1, np.nan], np.eye(2), [[1, 1]]),
        ([1, 2], [[0, 5], [5, 1]], [[1, 1]]),
        ([1, 2], np.eye(2), [[1, 1, 1]]),
        ([1, 2], np.eye(2), [[1, 1]], [1, 2]),
    ],
)
def test_bad_input_says_what_was_expected(arguments):
    with pytest.raises(ValueError, match="expected"):
        restrict(*arguments)
