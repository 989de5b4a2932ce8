"""How much overlap is worth, before any data exist: Knottnerus (2014), (3.1) to (3.4) and (4.5)."""

import math
from dataclasses import dataclass

from estimation.papers.common import require_between, require_positive


@dataclass(frozen=True)
class OverlapPlan:
    """How the standard and the overlap estimator of growth compare for two samples of equal size."""

    variance_gap: float  # the standard estimator's variance less the overlap's, (3.1) or (3.2)
    break_even_share: float  # with less overlap the standard estimator wins, (3.3); above 1 it always does
    variance_ratio: float  # Q, the overlap estimator's variance over the standard's, (3.4)
    weight: float  # k, the standard estimator's share in the composite, (4.5)


def plan_overlap(
    correlation: float,
    overlap_share: float,
    sample_size: float,
    population_size: float = math.inf,
    *,
    later_variation: float = 1.0,
    earlier_variation: float | None = None,
    ratio: float = 1.0,
) -> OverlapPlan:
    """The planning rules for ρ = `correlation` > 0, λ = `overlap_share` and n = `sample_size` in both periods.

    `later_variation` is Sy/Ȳ, `earlier_variation` is Sx/X̄ and `ratio` is G. Without `earlier_variation` the paper's
    model applies, in which y is proportional to x up to noise. That gives (3.2) to (3.4) and (4.5), and only the gap
    depends on `later_variation` and `ratio`. With it, the results are (3.1) and the forms of A.1 that need no model.
    """
    require_positive("correlation", correlation, 1)
    require_positive("overlap_share", overlap_share, 1)
    require_positive("sample_size", sample_size)
    require_positive("later_variation", later_variation)
    require_positive("ratio", ratio)
    if population_size != math.inf:
        require_between("population_size", population_size, sample_size * (2 - overlap_share) * (1 - 1e-12))
    if earlier_variation is None:
        earlier_variation = correlation * later_variation  # the model's G = Sxy / S²x
    require_positive("earlier_variation", earlier_variation)

    product = ratio**2 * earlier_variation * later_variation
    shared = 2 * correlation * product  # 2G·Sxy / X̄²
    residual = (ratio * (later_variation - earlier_variation)) ** 2 + 2 * (1 - correlation) * product  # S²(y−Gx) / X̄²
    fraction = sample_size / population_size
    standard = (1 - fraction) * residual + (1 - overlap_share) * shared
    return OverlapPlan(
        variance_gap=(1 - overlap_share) / (overlap_share * sample_size) * (overlap_share * shared - residual),
        break_even_share=residual / shared,
        # In a fixed panel the two are one estimator, even where its variance is zero.
        variance_ratio=1.0 if overlap_share == 1 else (1 / overlap_share - fraction) * residual / standard,
        weight=residual / (residual + overlap_share * shared),
    )
