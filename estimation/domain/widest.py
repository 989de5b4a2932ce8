"""Surveys that lack different strata estimate different totals. The one that covers most counts alone."""

from dataclasses import dataclass
from itertools import compress, permutations

import numpy as np

from estimation.arrays import Booleans, Floats
from estimation.period import Kind, Period, follow_from, weight_matrix
from estimation.survey.not_asked import LeftOut

# Two surveys may draw a stratum's bounds differently, so the same labels must also leave about as many units.
SAME_SIZE = 0.05


@dataclass(frozen=True)
class Coverage:
    """Of a survey that does not ask every stratum."""

    left_out: tuple[LeftOut, ...]  # (T,)
    size: float  # the usual number of units that it does cover


@dataclass(frozen=True)
class Part:
    """Such a survey, among a domain's p totals."""

    coverage: Coverage
    is_own: Booleans  # (p,)

    @property
    def labels(self) -> set[str]:
        return set().union(*self.coverage.left_out)


def gives_way(parts: list[Part], periods: tuple[Period, ...], totals: Floats, usable: Booleans, kind: Kind) -> Booleans:
    """The totals whose periods a survey that covers more makes up, (p,)."""
    remains = usable.copy()
    for one, other in permutations(parts, 2):
        own, others = one.is_own & remains, other.is_own & remains
        if _covers_more(other, one, _excess(periods, totals, others, own, kind)):
            remains &= ~(own & follow_from(tuple(compress(periods, others)), periods, kind))
    return usable & ~remains


def _covers_more(one: Part, other: Part, excess: float) -> bool:
    size, other_size = one.coverage.size, other.coverage.size
    if one.labels == other.labels and abs(size - other_size) <= SAME_SIZE * max(size, other_size):
        return False
    # Where the labels and the sizes settle it, sampling error must not switch surveys from run to run.
    if one.labels <= other.labels and size > other_size:
        return True
    if other.labels <= one.labels and other_size > size:
        return False
    return excess >= 0


def _excess(periods: tuple[Period, ...], totals: Floats, wider: Booleans, narrower: Booleans, kind: Kind) -> float:
    """How much larger the `wider` totals are than the `narrower` ones that they make up, without their signs."""
    weights = weight_matrix(tuple(compress(periods, wider)), tuple(compress(periods, narrower)), kind)
    return float((np.abs(weights @ totals[wider]) - np.abs(totals[narrower]))[weights.any(axis=1)].sum())
