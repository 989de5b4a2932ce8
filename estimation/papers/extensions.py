"""Auxiliary variables, and quarters with semesters: Knottnerus (2014), section 6 and appendix A.3."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from estimation.core.arrays import Floats
from estimation.core.restriction import RestrictedEstimate, restrict, restrict_nonlinear
from estimation.papers.common import (
    ScalarEstimate,
    checked_array,
    checked_covariance,
    checked_pair,
    closed_factors,
    propagate,
    require_divisor,
    require_units,
    sample_covariance,
    without_negative_variances,
)

ELEMENTS = (*(f"quarter {number}" for number in range(1, 7)), *(f"semester {number}" for number in range(1, 4)))
# G₆₂, H₆₂ and H₆₄ as (earlier, later) positions in ELEMENTS. In θ these three ratios precede the nine means.
LINKS = ((1, 5), (6, 8), (7, 8))


def regression_mean(
    values: ArrayLike, auxiliaries: ArrayLike, auxiliary_means: ArrayLike, population_size: int
) -> ScalarEstimate:
    """The regression estimator of a mean as a restriction estimator (A.3), with the variance (A.8).

    `values` is y, (n,), from a simple random sample. `auxiliaries` is z, (n,) or (n, q), without a constant.
    `auxiliary_means` is the known Z̄, a scalar or (q,).
    """
    study = checked_array("values", values, (None,))
    known, goal = _checked_auxiliaries(auxiliaries, auxiliary_means, len(study))
    require_units("the sample", len(study), len(goal) + 2)
    columns = np.column_stack([study, known])
    factor = closed_factors(np.ones((len(study), 1), dtype=bool), population_size)
    result = restrict(columns.mean(axis=0), factor * sample_covariance(columns), np.eye(len(goal) + 1)[1:], goal)
    return ScalarEstimate(float(result.estimate[0]), max(float(result.covariance[0, 0]), 0.0))


def align_change_with_auxiliaries(
    earlier: ArrayLike, later: ArrayLike, auxiliaries: ArrayLike, auxiliary_means: ArrayLike, population_size: int
) -> RestrictedEstimate:
    """Example 5.1 with three more restrictions for each auxiliary: z̄₂₃ = z̄₁₂ = z̄₂ = Z̄ (section 6).

    `earlier` and `later` are (n,), NaN where not observed. `auxiliaries` is z, (n,) or (n, q), for all those units, and
    `auxiliary_means` is Z̄, a scalar or (q,). All variances and covariances come from the overlap. The result is
    θ = (D̄, Ȳ, X̄, z̄₂₃, z̄₁₂, z̄₂), shaped (3 + 3q,).
    """
    values, observed = checked_pair(earlier, later)
    known, goal = _checked_auxiliaries(auxiliaries, auxiliary_means, len(values))
    width = len(goal)
    overlap = observed.all(axis=1)
    require_units("the overlap", int(overlap.sum()), width + 3)
    samples = np.column_stack([overlap, observed[:, 1], observed[:, 0]])
    responds = np.column_stack([samples, np.repeat(samples[:, [1, 2, 0]], width, axis=1)])
    columns = np.column_stack([values[:, 1] - values[:, 0], values[:, 1], values[:, 0], known, known, known])
    matrix = np.eye(3 + 3 * width)[2:]
    matrix[0, :3] = 1, -1, 1
    result = restrict(
        columns.mean(axis=0, where=responds),
        closed_factors(responds, population_size) * sample_covariance(columns[overlap]),
        matrix,
        np.append(0, np.tile(goal, 3)),
    )
    return without_negative_variances(result)


def align_quarters_and_semesters(
    quarters: ArrayLike, semesters: ArrayLike, population_size: int, unit_covariance: ArrayLike, *, iterate: bool = True
) -> RestrictedEstimate:
    """Section 6's twelve estimates under its six restrictions: three on growth, and three that add up quarters.

    `quarters` is (n, 6) and `semesters` (n, 3): one row a unit, NaN where not observed. `unit_covariance` is S, (9, 9),
    between these nine columns; take it from a register or from units observed throughout. The result is
    θ = (G₆₂, H₆₂, H₆₄, Ȳ₁, …, Ȳ₆, X̄₂, X̄₄, X̄₆), shaped (12,). Without `iterate` it is the first step of (5.5).
    """
    quarterly = checked_array("quarters", quarters, (None, 6), gaps=True)
    values = np.column_stack([quarterly, checked_array("semesters", semesters, (len(quarterly), 3), gaps=True)])
    initial, covariance = _twelve_estimates(
        values, population_size, checked_covariance("unit_covariance", unit_covariance, 9)
    )
    absent = np.isnan(values)
    links = [(ratio, 3 + first, 3 + second) for ratio, (first, second) in enumerate(LINKS)]
    # Within a fixed panel a link holds already. Iterating on it would mistake linearisation error for information.
    panels = [link for link, pair in zip(links, LINKS, strict=True) if np.array_equal(*absent.T[list(pair)])]
    rotating = [link for link in links if link not in panels]
    sums = np.column_stack([np.zeros((3, 3)), np.repeat(np.eye(3), 2, axis=1), -np.eye(3)])

    def function(theta: Floats) -> Floats:
        return np.append([theta[end] - theta[ratio] * theta[start] for ratio, start, end in rotating], sums @ theta)

    def jacobian(theta: Floats) -> Floats:
        rows = np.zeros((len(rotating), 12))
        for row, (ratio, start, end) in zip(rows, rotating, strict=True):
            row[[ratio, start, end]] = -theta[start], -theta[ratio], 1
        return np.vstack([rows, sums])

    result = restrict_nonlinear(initial, covariance, function, jacobian, iterate=iterate)
    estimate = result.estimate.copy()
    for ratio, start, end in panels:
        estimate[ratio] = estimate[end] / estimate[start]
    return without_negative_variances(replace(result, estimate=estimate))


def _twelve_estimates(values: Floats, population_size: int, unit_covariance: Floats) -> tuple[Floats, Floats]:
    """θ₀, (12,), and V₀, (12, 12), from fifteen means: each column's own, then two for each link's overlap."""
    observed = ~np.isnan(values)
    for name, size in zip(ELEMENTS, observed.sum(axis=0), strict=True):
        require_units(name, size, 1)
    overlaps = [observed[:, first] & observed[:, second] for first, second in LINKS]
    for (first, second), overlap in zip(LINKS, overlaps, strict=True):
        require_units(f"the overlap of {ELEMENTS[first]} and {ELEMENTS[second]}", int(overlap.sum()), 2)
    series = np.append(np.arange(9), LINKS)
    responds = np.column_stack([observed, np.repeat(overlaps, 2, axis=0).T])
    means = values[:, series].mean(axis=0, where=responds)
    ratios, slopes = np.zeros(3), np.eye(12, 15, k=-3)
    for link, (first, second) in enumerate(means[9:].reshape(3, 2)):
        require_divisor(f"mean of {ELEMENTS[LINKS[link][0]]} in the overlap", first)
        ratios[link] = second / first
        slopes[link, 9 + 2 * link : 11 + 2 * link] = -ratios[link] / first, 1 / first
    covariance = closed_factors(responds, population_size) * unit_covariance[np.ix_(series, series)]
    return np.append(ratios, means[:9]), propagate(covariance, slopes)


def _checked_auxiliaries(auxiliaries: ArrayLike, means: ArrayLike, units: int) -> tuple[Floats, Floats]:
    table = np.asarray(auxiliaries, dtype=float)
    known = checked_array("auxiliaries", table[:, None] if table.ndim == 1 else table, (units, None))
    return known, checked_array("auxiliary_means", np.atleast_1d(means), (known.shape[1],))
