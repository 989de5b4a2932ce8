"""The general restriction estimator: Knottnerus (2014), equations (5.1), (5.2) and (5.5).

`keep_positive` applies it where no total may turn negative.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from estimation.core.arrays import Booleans, Floats, deviations, divide

# A restriction whose variance is this small a share of its terms' has cancelled to rounding error.
CANCELLED = 1e-12
# Among restrictions scaled to unit variance, a direction this weak is implied by the others.
REDUNDANT = 1e-10

Function = Callable[[Floats], ArrayLike]


# In one step, nothing falls by more than this share of itself.
LARGEST_FALL = 0.2
MAX_STEPS = 400
ROUNDING = 1e-13
# From the values reached so far, and a factor for the standard error of each, to values that meet the restrictions.
Solver = Callable[[Floats, Floats], Floats]


class ContradictionError(ValueError):
    """No estimate meets all restrictions. `rows` lists those that stay open."""

    def __init__(self, message: str, rows: tuple[int, ...] = ()) -> None:
        super().__init__(message)
        self.rows = rows


class ConvergenceError(ArithmeticError):
    """The recursion (5.5) did not settle."""


@dataclass(frozen=True)
class RestrictedEstimate:
    """The result of restricting p initial estimates in m ways."""

    estimate: Floats  # θ_GR, (p,)
    covariance: Floats  # V_GR, (p, p)
    gain: Floats  # K, (p, m)
    matrix: Floats  # R, or its last linearisation D_h, (m, p)
    errors: Floats  # c − Rθ₀, (m,)
    chi_square: float
    degrees_of_freedom: int  # the number of restrictions that are not redundant
    steps: int = 1

    @property
    def p_value(self) -> float:
        """The chance of restriction errors this large if all restrictions are true."""
        return chi_square_tail(self.chi_square, self.degrees_of_freedom)


def chi_square_tail(statistic: float, degrees_of_freedom: int) -> float:
    if degrees_of_freedom == 0:
        return 1.0
    from scipy.special import chdtrc  # slow to import, and a single survey never needs it

    return float(chdtrc(degrees_of_freedom, statistic))


def whitening(covariance: Floats, matrix: Floats) -> tuple[Floats, Floats]:
    """V₀R′, shaped (p, m), and a matrix W, shaped (m, rank), such that WW′ is a generalised inverse of RV₀R′."""
    cross = covariance @ matrix.T
    error_covariance = matrix @ cross
    variance = np.diag(error_covariance)
    uncancelled = (np.abs(matrix) @ deviations(covariance)) ** 2
    scale = divide(1, np.sqrt(np.where(variance > CANCELLED * uncancelled, variance, 0)))
    correlation = error_covariance * np.outer(scale, scale)
    # Most systems are far from singular, and Cholesky's factor takes a third of the time of the eigenvalues.
    with suppress(np.linalg.LinAlgError):
        inverse_root = np.linalg.inv(np.linalg.cholesky(correlation)).T
        if (inverse_root**2).sum() < 1 / REDUNDANT:
            return cross, scale[:, None] * inverse_root
    eigenvalues, vectors = np.linalg.eigh(correlation)
    kept = eigenvalues > REDUNDANT
    return cross, scale[:, None] * vectors[:, kept] / np.sqrt(eigenvalues[kept])


def gain_matrix(covariance: Floats, matrix: Floats) -> Floats:
    """K = V₀R′(RV₀R′)⁻¹, shaped (p, m), passing over restrictions that are redundant or have no variance."""
    cross, whitener = whitening(covariance, matrix)
    return cross @ whitener @ whitener.T


def restrict(
    initial: ArrayLike, covariance: ArrayLike, matrix: ArrayLike, target: ArrayLike = 0.0
) -> RestrictedEstimate:
    """Apply the linear restrictions Rθ = c, by (5.1) and (5.2).

    `initial` is θ₀, (p,); `covariance` is V₀, (p, p); `matrix` is R, (m, p); `target` is c, (m,) or a scalar.
    Redundant restrictions are tolerated. Contradictory ones raise `ContradictionError`.
    """
    theta, variance = _checked_moments(initial, covariance)
    rows = np.atleast_2d(np.asarray(matrix, dtype=float))
    if rows.ndim != 2 or rows.shape[1] != len(theta) or not np.isfinite(rows).all():
        raise ValueError(f"expected finite restrictions with {len(theta)} columns, found shape {rows.shape}")
    goal = _checked_target(target, len(rows))
    result = update(theta, variance, rows, goal)
    require_met(result, variance, goal - rows @ result.estimate, np.abs(goal))
    return result


def restrict_nonlinear(
    initial: ArrayLike,
    covariance: ArrayLike,
    function: Function,
    jacobian: Function,
    target: ArrayLike = 0.0,
    *,
    iterate: bool = True,
    max_steps: int = 200,
) -> RestrictedEstimate:
    """Apply the restrictions R(θ) = c by the recursion (5.5), or by its first step alone without `iterate`.

    `function` is R, giving (m,), and `jacobian` is D_R, giving (m, p). Each step updates θ₀, not the step before.
    A restriction that is redundant or has no variance at θ₀ stays out of the later steps, where linearising it
    elsewhere would lend it a variance that it does not have. Raises `ContradictionError` if the linearised
    restrictions cannot all hold, and `ConvergenceError` if the steps do not settle.
    """
    theta, variance = _checked_moments(initial, covariance)
    goal = _checked_target(target, np.size(function(theta)))
    matrix, linear_goal = _linearise(theta, variance, function, jacobian, goal)
    first = update(theta, variance, matrix, linear_goal)
    require_met(first, variance, linear_goal - matrix @ first.estimate, np.abs(linear_goal))
    return recurse(theta, variance, function, jacobian, goal, max_steps) if iterate else first


def recurse(
    theta: Floats, covariance: Floats, function: Function, jacobian: Function, goal: Floats, max_steps: int = 200
) -> RestrictedEstimate:
    """The recursion (5.5) on moments that are known to be sound."""
    tolerance = 1e-9 * deviations(covariance) + 1e-13 * np.abs(theta)
    matrix, linear_goal = _linearise(theta, covariance, function, jacobian, goal)
    independent = whitening(covariance, matrix)[1].T
    current = theta
    for step in range(1, max_steps + 1):
        result = update(theta, covariance, independent @ matrix, independent @ linear_goal)
        if (np.abs(result.estimate - current) <= tolerance).all():
            if (np.abs(independent @ (goal - np.ravel(function(result.estimate)))) > 1e-4).any():
                break
            errors = linear_goal - matrix @ theta
            return replace(result, gain=result.gain @ independent, matrix=matrix, errors=errors, steps=step)
        current = result.estimate
        matrix, linear_goal = _linearise(current, covariance, function, jacobian, goal)
    raise ConvergenceError(f"the recursion found no solution in {max_steps} steps; use fewer restrictions or one step")


def _linearise(
    point: Floats, covariance: Floats, function: Function, jacobian: Function, goal: Floats
) -> tuple[Floats, Floats]:
    """D_h and c_h of (5.5)."""
    with np.errstate(all="ignore"):
        matrix = np.asarray(jacobian(point), dtype=float).reshape(len(goal), len(point))
        linear_goal = goal - np.ravel(function(point)) + matrix @ point
        if not np.isfinite(matrix @ covariance @ matrix.T).all() or not np.isfinite(linear_goal).all():
            raise ConvergenceError("the restrictions are not finite at a step of the recursion; check the estimates")
    return matrix, linear_goal


def update(theta: Floats, covariance: Floats, matrix: Floats, target: Floats) -> RestrictedEstimate:
    """(5.1) and (5.2), without a check of the input or the result."""
    cross, whitener = whitening(covariance, matrix)
    explained = cross @ whitener
    errors = target - matrix @ theta
    standardised = errors @ whitener
    remaining = covariance - explained @ explained.T
    np.fill_diagonal(remaining, np.maximum(remaining.diagonal(), 0))
    return RestrictedEstimate(
        estimate=theta + explained @ standardised,
        covariance=remaining,
        gain=explained @ whitener.T,
        matrix=matrix,
        errors=errors,
        chi_square=float(standardised @ standardised),
        degrees_of_freedom=whitener.shape[1],
    )


def require_met(result: RestrictedEstimate, covariance: Floats, remaining: Floats, target_size: Floats) -> None:
    """Raise `ContradictionError` where the remaining errors are more than rounding."""
    terms = np.abs(result.matrix)
    size = terms @ np.abs(result.estimate) + target_size + np.abs(result.errors)
    tolerance = 1e-10 * size + 1e-6 * terms @ deviations(covariance)
    rows = tuple(np.flatnonzero(np.abs(remaining) > tolerance).tolist())
    if rows:
        raise ContradictionError(
            f"restrictions {list(rows)} contradict each other or estimates without variance; correct or drop one", rows
        )


def _checked_moments(initial: ArrayLike, covariance: ArrayLike) -> tuple[Floats, Floats]:
    theta, variance = np.asarray(initial, dtype=float), np.asarray(covariance, dtype=float)
    if theta.ndim != 1 or variance.shape != (len(theta), len(theta)):
        raise ValueError(f"expected shapes (p,) and (p, p), found {theta.shape} and {variance.shape}")
    if not (np.isfinite(theta).all() and np.isfinite(variance).all()):
        raise ValueError("expected finite initial estimates and covariances, found NaN or infinity")
    deviation = deviations(variance)
    deviation[deviation == 0] = 1
    correlation = variance / np.outer(deviation, deviation)
    if not np.allclose(correlation, correlation.T, atol=1e-6) or (np.linalg.eigvalsh(correlation) < -1e-6).any():
        raise ValueError("expected a symmetric covariance matrix without negative eigenvalues")
    return theta, variance


def _checked_target(target: ArrayLike, restrictions: int) -> Floats:
    goal = np.asarray(target, dtype=float)
    if goal.shape not in ((), (restrictions,)) or not np.isfinite(goal).all():
        raise ValueError(f"expected a finite target for each of {restrictions} restrictions, found {goal.tolist()}")
    return np.broadcast_to(goal, restrictions)


def keep_positive(start: Floats, protected: Booleans, solve: Solver) -> Floats | None:
    """The linear solution, unless it makes a `protected` value negative. None if every solution does.

    Otherwise the gaps are closed in small steps, and a value's standard error shrinks with the value. Corrections then
    multiply where they would have added, so that a value can come close to zero and never pass it.
    """
    rounding = ROUNDING * np.abs(start[protected]).max(initial=0)

    def without_rounding(values: Floats) -> Floats:
        return np.where(protected & (values <= rounding), 0, values)

    proposal = solve(start, np.ones(len(start)))
    if (proposal[protected] >= -rounding).all():
        return without_rounding(proposal)

    current, stays_zero = start, np.zeros(len(start), bool)
    for _ in range(MAX_STEPS):
        stays_zero |= protected & (current <= rounding) & (proposal < current)
        scale = divide(np.minimum(current, start), start * protected, otherwise=1)
        proposal = solve(current, np.where(stays_zero, 0, scale))
        fall = current - proposal
        too_far = protected & (fall > LARGEST_FALL * current + rounding)
        if not too_far.any():
            return without_rounding(proposal)
        step = (LARGEST_FALL * current[too_far] / fall[too_far]).min()
        current = current - step * fall
    return None
