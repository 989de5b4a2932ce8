"""The general restriction estimator: Knottnerus (2014), equations (5.1), (5.2) and (5.5)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from estimation.arrays import Floats, deviations, divide

# A restriction whose variance is this small a share of its terms' has cancelled to rounding error.
CANCELLED = 1e-12
# Among restrictions scaled to unit variance, a direction this weak is implied by the others.
REDUNDANT = 1e-10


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
    eigenvalues, vectors = np.linalg.eigh(error_covariance * np.outer(scale, scale))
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
    goal = np.broadcast_to(np.asarray(target, dtype=float), len(rows))
    if not np.isfinite(goal).all():
        raise ValueError("expected a finite target, found NaN or infinity")
    result = update(theta, variance, rows, goal)
    require_met(result, variance, goal - rows @ result.estimate, np.abs(goal))
    return result


def restrict_nonlinear(
    initial: ArrayLike,
    covariance: ArrayLike,
    function: Callable[[Floats], ArrayLike],
    jacobian: Callable[[Floats], ArrayLike],
    target: ArrayLike = 0.0,
    *,
    iterate: bool = True,
    max_steps: int = 200,
) -> RestrictedEstimate:
    """Apply the restrictions R(θ) = c by the recursion (5.5), or by its first step alone without `iterate`.

    `function` is R, giving (m,), and `jacobian` is D_R, giving (m, p). Each step updates θ₀, not the step before.
    Raises `ConvergenceError` if the steps do not settle, and `ContradictionError` if they settle with a restriction
    open. A single step is not checked, since it leaves a nonlinear restriction open in any case.
    """
    theta, variance = _checked_moments(initial, covariance)
    return recurse(theta, variance, function, jacobian, np.asarray(target, dtype=float), iterate, max_steps)


def recurse(
    theta: Floats,
    variance: Floats,
    function: Callable[[Floats], ArrayLike],
    jacobian: Callable[[Floats], ArrayLike],
    goal: Floats,
    iterate: bool,
    max_steps: int = 200,
) -> RestrictedEstimate:
    """The recursion (5.5) on moments that are known to be sound."""
    tolerance = 1e-9 * deviations(variance) + 1e-13 * np.abs(theta)
    current = theta
    with np.errstate(all="ignore"):
        for step in range(1, max_steps + 1):
            rows = np.atleast_2d(np.asarray(jacobian(current), dtype=float))
            linear_goal = goal - np.atleast_1d(function(current)) + rows @ current
            if not np.isfinite(rows @ variance @ rows.T).all() or not np.isfinite(linear_goal).all():
                raise ConvergenceError(f"the restrictions are not finite at step {step}; check the initial estimates")
            result = replace(update(theta, variance, rows, linear_goal), steps=step)
            if not iterate:
                return result
            if (np.abs(result.estimate - current) <= tolerance).all():
                require_met(result, variance, goal - np.atleast_1d(function(result.estimate)), np.abs(goal))
                return result
            current = result.estimate
    raise ConvergenceError(f"the recursion still moved after {max_steps} steps; use fewer restrictions or one step")


def update(theta: Floats, covariance: Floats, matrix: Floats, target: Floats) -> RestrictedEstimate:
    """(5.1) and (5.2), without a check of the input or the result."""
    cross, whitener = whitening(covariance, matrix)
    explained = cross @ whitener
    errors = target - matrix @ theta
    standardised = errors @ whitener
    return RestrictedEstimate(
        estimate=theta + explained @ standardised,
        covariance=covariance - explained @ explained.T,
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
    correlation = divide(variance, np.outer(deviation, deviation))
    if not np.allclose(correlation, correlation.T, atol=1e-6) or (np.linalg.eigvalsh(correlation) < -1e-6).any():
        raise ValueError("expected a symmetric covariance matrix without negative eigenvalues")
    return theta, variance
