"""The covariance of two periods' Horvitz-Thompson totals in a changing population: Wood (2008), results 2.1 to 2.5.

The results are exact if a unit's chance of being in the later sample depends on the earlier sample only through
whether that unit was in it: conditions (3) and (4). Otherwise they are approximations.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimation.core.arrays import Booleans, Floats, divide
from estimation.papers.common import checked_array, checked_pair, require_between, require_count, require_positive

# Probabilities this close are equal: they usually arrive as sums and quotients.
ROUNDING = 1e-12


class RotationDesign:
    """A rotation scheme with unequal probabilities, over K units of either period's population.

    `earlier_joint` is π_1kl, (K, K), with π_1k on its diagonal and zeros for births. `later` is π_2l, (K,), zero for
    deaths. `retention` is π_2|1,l, (K,): the chance that a unit of the earlier sample is in the later one. It is zero
    for deaths, and has no effect for births.
    """

    def __init__(self, earlier_joint: ArrayLike, later: ArrayLike, retention: ArrayLike) -> None:
        self._later = _checked_probabilities("later", later, (None,))
        units = len(self._later)
        joint = _checked_probabilities("earlier_joint", earlier_joint, (units, units))
        kept = _checked_probabilities("retention", retention, (units,))
        self._earlier = first = np.diag(joint)
        impossible = (joint > np.minimum.outer(first, first) + ROUNDING) | (
            joint < np.add.outer(first, first) - 1 - ROUNDING
        )
        if impossible.any() or not np.allclose(joint, joint.T):
            raise ValueError(
                "expected earlier_joint to be symmetric and possible given its diagonal, found that it is not; "
                "put each unit's own probability on the diagonal and each pair's beside it"
            )
        _require_reachable(first, self._later, kept)
        # The slope of l's later inclusion on its earlier one. Births and certain units have none.
        slope = divide(kept - self._later, np.where((first > 0) & (first < 1 - ROUNDING), 1 - first, 0))
        self._indicator_covariance: Floats = (joint - np.outer(first, first)) * slope

    def cross_probabilities(self) -> Floats:
        """Result 2.1: π_1k2l, (K, K), the chance that k is in the earlier sample and l in the later."""
        return np.maximum(np.outer(self._earlier, self._later) + self._indicator_covariance, 0)

    def covariance(self, earlier: ArrayLike, later: ArrayLike) -> float:
        """Result 2.2: the true covariance, from whole populations, each (K,), NaN where a unit does not exist."""
        expanded, present = self._expanded(earlier, later)
        missing = (np.column_stack([self._earlier, self._later]) > 0) & ~present
        if missing.any():
            raise ValueError(
                f"expected a value for every unit of both populations, found {missing.sum()} missing; "
                "for samples use estimate_covariance"
            )
        return float(expanded[:, 0] @ self._indicator_covariance @ expanded[:, 1])

    def estimate_covariance(self, earlier: ArrayLike, later: ArrayLike) -> float:
        """Result 2.3: the unbiased estimate, from samples, each (K,), NaN where a unit was not observed.

        For this the design need only list the sampled units.
        """
        expanded, _ = self._expanded(earlier, later)
        cross, independent = self.cross_probabilities(), np.outer(self._earlier, self._later)
        unseen = (cross <= ROUNDING * independent) & (independent > 0)
        if unseen.any():
            raise ValueError(
                f"expected a chance of observing every pair of units across the periods, found {unseen.sum()} without; "
                "no unbiased estimate exists, so use covariance with values from a register"
            )
        return float(expanded[:, 0] @ divide(self._indicator_covariance, cross) @ expanded[:, 1])

    def _expanded(self, earlier: ArrayLike, later: ArrayLike) -> tuple[Floats, Booleans]:
        """y / π, (K, 2), with zeros for absent values, and which values are present."""
        values, present = checked_pair(earlier, later, len(self._later))
        probabilities = np.column_stack([self._earlier, self._later])
        stray = present & (probabilities == 0)
        if stray.any():
            raise ValueError(
                f"expected values only where the inclusion probability is positive, found {stray.sum()} elsewhere; "
                "use NaN before a birth and after a death"
            )
        return divide(np.where(present, values, 0), probabilities), present


@dataclass(frozen=True, kw_only=True)
class SimpleRotationDesign:
    """A simple random sample, rotated with the same probabilities for all units that survive."""

    population_size: int  # N₁, in the earlier period
    earlier_size: int  # n₁
    later_probability: float  # π₂, a survivor's chance of being in the later sample
    retention: float  # π₂|₁, the same chance for a survivor from the earlier sample

    def __post_init__(self) -> None:
        require_count("population_size", self.population_size, 2)
        require_count("earlier_size", self.earlier_size, 1, self.population_size)
        require_positive("later_probability", self.later_probability, 1)
        require_between("retention", self.retention, 0, 1)
        _require_reachable(self.earlier_size / self.population_size, self.later_probability, self.retention)

    def covariance(self, earlier: ArrayLike, later: ArrayLike) -> float:
        """Result 2.4: the true covariance, from whole populations, each (K,), NaN where a unit does not exist."""
        values, exists = checked_pair(earlier, later)
        _require_earlier_values(exists, self.population_size, "population_size")
        survivors = values[exists.all(axis=1)]
        products = (survivors[:, 0] - values[exists[:, 0], 0].mean()) @ survivors[:, 1]
        size = self.population_size
        return float(size * (self.retention / self.later_probability - 1) * products / (size - 1))

    def estimate_covariance(self, earlier: ArrayLike, later: ArrayLike, *, births: ArrayLike | None = None) -> float:
        """Result 2.5: the unbiased estimate, from samples, each (n,), NaN where a unit was not observed.

        `births`, (n,), is true for units outside the earlier population. Without it, all are taken to be inside.
        """
        values, observed = checked_pair(earlier, later)
        _require_earlier_values(observed, self.earlier_size, "earlier_size")
        born = np.zeros(len(values), bool) if births is None else checked_array("births", births, (len(values),)) != 0
        if (born & observed[:, 0]).any():
            raise ValueError(
                f"expected no earlier value for a birth, found {(born & observed[:, 0]).sum()}; correct births"
            )
        centring = self.retention / (self.population_size * self.later_probability)
        if self.retention == 0 or centring > 1 - ROUNDING:
            raise ValueError(
                "expected a chance of observing the same unit, and two different units, across the periods, found none "
                "for one of these; no unbiased estimate exists, so use covariance with values from a register"
            )
        # (15) with sums for its means, so that an empty overlap needs no special case.
        matched = values[observed.all(axis=1)].prod(axis=1).sum()
        crossed = values[observed[:, 0], 0].sum() * values[observed[:, 1] & ~born, 1].sum()
        expansion = self.population_size / (self.earlier_size * self.later_probability)
        correction = (1 - self.later_probability / self.retention) / (1 - centring)
        return float(expansion * correction * (matched - centring * crossed))


def _checked_probabilities(name: str, values: ArrayLike, shape: tuple[int | None, ...]) -> Floats:
    array = checked_array(name, values, shape)
    outside = (array < 0) | (array > 1 + ROUNDING)
    if outside.any():
        raise ValueError(
            f"expected {name} from 0 to 1, found {outside.sum()} values outside; pass probabilities, not weights"
        )
    return array


def _require_reachable(earlier: Floats | float, later: Floats | float, retention: Floats | float) -> None:
    """By (9), what retention leaves of π₂ must come from the units outside the earlier sample."""
    entering = np.asarray(later - earlier * retention)
    impossible = (entering < -ROUNDING) | (entering > 1 - earlier + ROUNDING)
    if impossible.any():
        raise ValueError(
            f"expected π₂ from π₁·retention to π₁·retention + 1 − π₁, found {impossible.sum()} outside; "
            "check the retention, which is zero for a death and π₂ for a unit that was certain"
        )


def _require_earlier_values(present: Booleans, expected: int, name: str) -> None:
    found = present[:, 0].sum()
    if found != expected:
        raise ValueError(f"expected {expected} earlier values ({name}), found {found}; pass them all, deaths included")
