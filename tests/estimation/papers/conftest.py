"""Every pair of samples from a tiny population, so that an expectation is an exact sum."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pytest


@dataclass
class Outcomes:
    chance: np.ndarray  # (outcomes,)
    first: np.ndarray  # (outcomes, units): who is in the earlier sample
    second: np.ndarray

    @classmethod
    def of(cls, units, outcomes):
        chance, *samples = zip(*outcomes, strict=True)
        first, second = (np.array([[unit in each for unit in range(units)] for each in sample]) for sample in samples)
        return cls(np.array(chance) / sum(chance), first, second)

    def given(self, kept):
        return Outcomes(self.chance[kept] / self.chance[kept].sum(), self.first[kept], self.second[kept])

    def samples(self, earlier, later):
        return zip(np.where(self.first, earlier, np.nan), np.where(self.second, later, np.nan), strict=True)

    def mean(self, values):
        return self.chance @ np.array(values)

    def covariance(self, one, other):
        return self.mean((np.array(one) - self.mean(one)) * (np.array(other) - self.mean(other)))

    def variance(self, values):
        return self.covariance(values, values)

    @property
    def overlap(self):
        return (self.first & self.second).sum(axis=1)


def tam_plan(plan, units, earlier_size, later_size, kept):
    """A keeps some units and adds new ones; B may also draw the dropped ones again; C draws independently."""
    kept = 0 if plan == "C" else kept
    counts = {}
    for first in combinations(range(units), earlier_size):
        for retained in combinations(first, kept):
            pool = sorted(set(range(units)) - set(first if plan == "A" else retained))
            for added in combinations(pool, later_size - kept):
                pair = first, frozenset(retained + added)
                counts[pair] = counts.get(pair, 0) + 1
    return Outcomes.of(units, [(count, *pair) for pair, count in counts.items()])


@pytest.fixture(scope="session")
def tam():
    return tam_plan


@pytest.fixture(scope="session")
def outcomes_of():
    return Outcomes.of
