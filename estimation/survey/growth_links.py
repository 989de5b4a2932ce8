"""Growth links: the overlap and all continuing respondents estimate the same growth (Knottnerus section 5).

Units that enter or leave a stratum differ in size from those that stay, and the gain has to know it. Otherwise it
overweights the stayers. That bias has the same sign in every domain, and dominates their sum.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import Floats, Integers, divide
from estimation.core.flags import Flag
from estimation.core.restriction import ConvergenceError, RestrictedEstimate, recurse, update, whitening
from estimation.survey.theta0 import CONTINUING, CONTINUING_BASE, Means
from estimation.survey.v0 import Dispersion

# τ: the variance of the level that goes with a history, as a multiple of the units' own.
LEVEL_VARIANCE = 3.0
# λ: the further weight on that level's effect, because it adds up over domains while sampling errors cancel.
BIAS_PENALTY = 6.0


@dataclass(frozen=True)
class LinkSolution:
    """A stratum's θ₀ of p elements under m links. Its first T elements are the periods' means."""

    columns: Integers  # the means of the links that were used, (m, 4)
    sources: Integers  # the mean that each element of θ₀ is; a ratio is marked by its numerator, negated, (p,)
    initial: Floats  # θ₀, (p,)
    covariance: Floats  # V₀, (p, p)
    aligned: Floats  # θ_AC, (p,)
    errors: Floats  # (2, m): before and after
    chi_square: float
    degrees_of_freedom: int
    sensitivity: Floats  # the derivative of the aligned period means to all means, (T, J)
    remarks: int = 0


@dataclass(frozen=True)
class LoosenedLinks:
    """The problem that (5.1) solves. θ₀ is followed by T errors of the links, each estimated as 0 with variance 1."""

    initial: Floats  # (p + T,)
    covariance: Floats  # (p + T, p + T)
    slack: Floats  # what each of those errors adds to each link, (m, T)


def bridges(links: Integers, dispersion: Dispersion) -> Integers:
    """Further links, which step over unusual and empty periods where `links` joins each period to the next."""
    ordinary = np.flatnonzero((dispersion.path > 0) & ~dispersion.unusual)
    steps = np.stack([ordinary[:-1], ordinary[1:]], axis=1)
    lags, lengths = links[:, 1] - links[:, 0], steps[:, 1:] - steps[:, :1]
    is_bridge = (lengths != lags).all(axis=1) & (lags == 1).any()
    found: Integers = steps[is_bridge]
    return found


def solve_linear_links(
    means: Means, covariance: Floats, effects: Floats, columns: Integers, path: Floats
) -> LinkSolution:
    """Example 5.1 for y_t − G·y_s with G taken from the path, so that nothing is divided by an overlap's total.

    `effects` is the movers' B, (J, T).
    """
    base, current = means.periods[columns[:, CONTINUING_BASE]], means.periods[columns[:, CONTINUING]]
    growth = path[current] / path[base]
    ones = np.ones(len(columns))
    matrix = np.zeros((len(columns), len(covariance)))
    np.put_along_axis(matrix, columns, np.stack([growth, -ones, -growth, ones], axis=1), axis=1)
    loosened = loosen(means.estimates, covariance, matrix, effects)
    cross, whitener = whitening(loosened.covariance, np.hstack([matrix, loosened.slack]))
    explained, standardiser = cross[: len(covariance)] @ whitener, whitener.T @ matrix
    standardised = standardiser @ means.estimates
    aligned = means.estimates - explained @ standardised
    return LinkSolution(
        columns=columns,
        sources=np.arange(len(covariance)),
        initial=means.estimates,
        covariance=covariance,
        aligned=aligned,
        errors=-np.stack([means.estimates, aligned]) @ matrix.T,
        chi_square=float(standardised @ standardised),
        degrees_of_freedom=len(standardised),
        sensitivity=np.eye(len(path), len(covariance)) - explained[: len(path)] @ standardiser,
    )


def solve_ratio_links(
    means: Means, covariance: Floats, effects: Floats, columns: Integers, reference: Floats, iterate: bool
) -> LinkSolution:
    """Example 5.2: θ₀ holds the overlap's ratio Ĝ, and Ȳ − G·X̄ = 0 for the continuing units.

    `reference`, (J,), holds the means at which Ĝ is linearised.
    """
    periods = len(covariance) - means.columns.size
    continuing_base, continuing, overlap_base, overlap = columns.T
    kept = np.concatenate([np.arange(periods), continuing_base, continuing])
    links = np.arange(len(columns))
    # Where each link's X̄, Ȳ and Ĝ stand in θ₀.
    base, current, ratio = (periods + block * len(columns) + links for block in range(3))
    initial = np.concatenate([means.estimates[kept], means.estimates[overlap] / means.estimates[overlap_base]])

    derivative = np.zeros((len(initial), len(covariance)))
    derivative[np.arange(len(kept)), kept] = 1
    derivative[ratio, overlap] = 1 / reference[continuing_base]
    derivative[ratio, overlap_base] = -divide(reference[overlap], reference[continuing_base] * reference[overlap_base])
    initial_covariance = derivative @ covariance @ derivative.T

    def restriction(theta: Floats) -> Floats:
        return theta[current] - theta[ratio] * theta[base]

    def jacobian(theta: Floats) -> Floats:
        matrix = np.zeros((len(columns), len(theta)))
        matrix[links, current], matrix[links, ratio], matrix[links, base] = 1, -theta[base], -theta[ratio]
        return matrix

    size, first_matrix = len(initial), jacobian(initial)
    loosened = loosen(initial, initial_covariance, first_matrix, derivative @ effects)
    result, remarks = _solve_loosened(loosened, restriction, jacobian, iterate)
    aligned = result.estimate[:size]
    return LinkSolution(
        columns=columns,
        sources=np.concatenate([kept, -overlap]),
        initial=initial,
        covariance=initial_covariance,
        aligned=aligned,
        errors=-np.stack([restriction(initial), restriction(aligned)]),
        chi_square=result.chi_square,
        degrees_of_freedom=result.degrees_of_freedom,
        sensitivity=derivative[:periods] - result.gain[:periods] @ result.matrix[:, :size] @ derivative,
        remarks=remarks,
    )


def _solve_loosened(
    loosened: LoosenedLinks,
    restriction: Callable[[Floats], Floats],
    jacobian: Callable[[Floats], Floats],
    iterate: bool,
) -> tuple[RestrictedEstimate, int]:
    """The first step of (5.5), or with `iterate` its limit if there is one; and the remarks."""
    initial, slack = loosened.initial, loosened.slack
    size = len(initial) - slack.shape[1]

    def loose_restriction(theta: Floats) -> Floats:
        return restriction(theta[:size]) + slack @ theta[size:]

    def loose_jacobian(theta: Floats) -> Floats:
        return np.hstack([jacobian(theta[:size]), slack])

    if iterate:
        with suppress(ConvergenceError):
            return recurse(initial, loosened.covariance, loose_restriction, loose_jacobian, np.zeros(len(slack))), 0
    matrix = loose_jacobian(initial)
    first_step = update(initial, loosened.covariance, matrix, matrix @ initial - loose_restriction(initial))
    return first_step, Flag.NOT_CONVERGED if iterate else 0


def history_effects(means: Means, dispersion: Dispersion) -> Floats:
    """B, (J, T): how far each mean errs if being in the stratum in one period goes with a higher level."""
    level = np.sqrt(dispersion.relative_variance / len(dispersion.path))
    effects: Floats = level * dispersion.path[means.periods, None] * means.imbalance
    return effects


def loosen(initial: Floats, covariance: Floats, matrix: Floats, effects: Floats) -> LoosenedLinks:
    """The problem whose gain is (V₀ + τBB′) R′ [R (V₀ + (τ + λ) BB′) R′]⁻¹, from θ₀, V₀, R and B."""
    size, periods = effects.shape
    extended = np.eye(size + periods)
    extended[:size, :size] = covariance + LEVEL_VARIANCE * effects @ effects.T
    return LoosenedLinks(
        initial=np.concatenate([initial, np.zeros(periods)]),
        covariance=extended,
        slack=np.sqrt(BIAS_PENALTY) * matrix @ effects,
    )
