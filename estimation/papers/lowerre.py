"""The change in a total with births, deaths and estimated population counts: Lowerre, (1) to (18)."""

import numpy as np
from numpy.typing import ArrayLike

from estimation.core.arrays import Booleans, Floats
from estimation.core.restriction import restrict
from estimation.papers.common import (
    ScalarEstimate,
    checked_array,
    checked_covariance,
    checked_pair,
    closed_factors,
    require_between,
    require_count,
    require_positive,
    require_units,
    sample_covariance,
)


def aitken_change(
    earlier: ArrayLike,
    later: ArrayLike,
    population_size: float,
    *,
    planned_size: int,
    population_size_variance: float = 0.0,
    birth_values: ArrayLike = (),
    birth_count: float = 0.0,
    birth_count_variance: float = 0.0,
    unit_covariance: ArrayLike | None = None,
    use_overlap: bool = True,
) -> ScalarEstimate:
    """The change in the total, (13), from Aitken's generalised least squares estimates of the two means, (4) to (6).

    `earlier` and `later` are (n,), for units of the earlier population, NaN where not observed or dead.
    `population_size` is N̂₁. `planned_size` is R, the size that the later sample would have had without deaths: every
    unit short of it counts as dead, (12). `birth_values`, (b,), is a sample from an estimated `birth_count`, N̂_b.
    `unit_covariance`, (2, 2), defaults to the overlap's. Without `use_overlap` the means are the plain ones of (7).

    The model draws units independently, so there is no finite population correction. It takes the counts to be
    independent of the values, and units to die at random: if small units die more often, Aitken's means are biased.
    The variance adds that of the means, given the counts, to that of the counts, given the means, as (18) does.
    """
    values, observed = checked_pair(earlier, later)
    require_units("each sample", observed.sum(axis=0).min(), 2)
    surviving = int(observed[:, 1].sum())
    require_count("planned_size", planned_size, surviving)
    require_positive("population_size", population_size)
    require_between("population_size_variance", population_size_variance, 0)
    births = _birth_total(birth_values, birth_count, birth_count_variance)
    means, covariance = _means(values, observed, unit_covariance, use_overlap)

    survival = surviving / planned_size
    contrast = np.array([-1, survival])  # (14), over N̂₁
    change = float(contrast @ means)  # for each unit of the earlier population
    from_means = max(float(contrast @ covariance @ contrast), 0.0)
    from_deaths = float(means[1]) ** 2 * survival * (1 - survival) / (planned_size - 1)
    variance = population_size**2 * (from_means + from_deaths) + change**2 * population_size_variance
    return ScalarEstimate(population_size * change + births.value, variance + births.variance)


def _means(values: Floats, observed: Booleans, given: ArrayLike | None, use_overlap: bool) -> tuple[Floats, Floats]:
    """(μ̂₁, μ̂_s) and their covariance, (2, 2), given the sample sizes."""
    overlap = observed.all(axis=1)
    if given is None:
        require_units("the overlap, unless unit_covariance is given", int(overlap.sum()), 3)
        spread = sample_covariance(values[overlap])
    else:
        spread = checked_covariance("unit_covariance", given, 2)
    responds = np.column_stack([observed, overlap, overlap]) if use_overlap and overlap.any() else observed
    repeats = responds.shape[1] // 2
    means = np.tile(values, repeats).mean(axis=0, where=responds)
    # Adding 1/N back removes the finite population correction, whatever N is.
    factors = closed_factors(responds, len(values)) + 1 / len(values)
    covariance = factors * np.tile(spread, (repeats, repeats))
    if repeats == 1:
        return means, covariance
    # Generalised least squares is the restriction that the overlap and the whole sample estimate the same means.
    result = restrict(means, covariance, [[1, 0, -1, 0], [0, 1, 0, -1]])
    return result.estimate[:2], result.covariance[:2, :2]


def _birth_total(birth_values: ArrayLike, count: float, count_variance: float) -> ScalarEstimate:
    """N̂_b·x̄_b, which (15) and (16) leave independent of everything else."""
    values = checked_array("birth_values", birth_values, (None,))
    require_between("birth_count", count, 0)
    require_between("birth_count_variance", count_variance, 0)
    if len(values) == 0 and count == 0 and count_variance == 0:
        return ScalarEstimate(0.0, 0.0)
    require_units("birth_values", len(values), 2)
    require_positive("birth_count to go with birth_values", count)
    mean = float(values.mean())
    return ScalarEstimate(count * mean, count**2 * float(values.var(ddof=1)) / len(values) + mean**2 * count_variance)
