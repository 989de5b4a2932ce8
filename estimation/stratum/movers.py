"""Units that enter or leave a stratum differ in size from those that stay, and the gain has to know it.

Otherwise it overweights the stayers. That bias has the same sign in every domain, and dominates their sum.
"""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import Floats
from estimation.stratum.theta0 import Means
from estimation.stratum.v0.unit_covariance import Dispersion

# τ: the variance of the level that goes with a history, as a multiple of the units' own.
LEVEL_VARIANCE = 3.0
# λ: the further weight on that level's effect, because it adds up over domains while sampling errors cancel.
BIAS_PENALTY = 6.0


@dataclass(frozen=True)
class LoosenedLinks:
    """The problem that (5.1) solves. θ₀ is followed by T errors of the links, each estimated as 0 with variance 1."""

    initial: Floats  # (p + T,)
    covariance: Floats  # (p + T, p + T)
    slack: Floats  # what each of those errors adds to each link, (m, T)


def history_effects(means: Means, dispersion: Dispersion) -> Floats:
    """B, (J, T): how far each mean errs if being in the stratum in one period goes with a higher level."""
    level = np.sqrt(dispersion.relative_variance / len(dispersion.path))
    effects: Floats = level * dispersion.path[means.periods, None] * means.imbalance
    return effects


def loosen(initial: Floats, covariance: Floats, matrix: Floats, effects: Floats) -> LoosenedLinks:
    """For θ₀, V₀, R and B, the problem whose gain is (V₀ + τBB′) R′ [R (V₀ + (τ + λ) BB′) R′]⁻¹."""
    size, periods = effects.shape
    extended = np.eye(size + periods)
    extended[:size, :size] = covariance + LEVEL_VARIANCE * effects @ effects.T
    return LoosenedLinks(
        initial=np.concatenate([initial, np.zeros(periods)]),
        covariance=extended,
        slack=np.sqrt(BIAS_PENALTY) * matrix @ effects,
    )
