"""Reason codes. They are bits of integer arrays, and are published by their lower-case names."""

from enum import IntFlag, auto
from functools import cache

import numpy as np

from estimation.core.arrays import Booleans, Integers


class Flag(IntFlag):
    """A reason that a figure is empty, or that its reader should take care."""

    CENSUS = auto()
    FULL_OVERLAP = auto()
    NO_POPULATION = auto()
    NO_HISTORY = auto()
    SMALL_OVERLAP = auto()
    NO_OVERLAP = auto()
    SINGLE_RESPONDENT = auto()
    CARRIED_STRATUM = auto()
    COLLAPSED_STRATUM = auto()
    STRATUM_CHANGE = auto()
    NO_RESPONSE = auto()
    ZERO_STRATUM = auto()
    NEGATIVE_VALUES = auto()
    ZERO_BASE = auto()
    NEGATIVE_BASE = auto()
    ASSUMED_VARIANCE = auto()
    NO_VARIATION = auto()
    COVARIANCE_FALLBACK = auto()
    NOT_CONVERGED = auto()
    ALIGNMENT_DROPPED = auto()
    AUXILIARY_FALLBACK = auto()
    COLLINEAR_AUXILIARY = auto()
    OUTLIER_WEIGHTED = auto()
    SURPRISE_STRATUM = auto()
    ASSUMED_CONTINUITY = auto()
    ASSUMED_SIZE = auto()
    BENCHMARKED = auto()
    BENCHMARK_NOT_MET = auto()
    SOURCES_DISAGREE = auto()
    OUTSIDE_WINDOW = auto()
    REFUTED_FINAL = auto()
    MISSING_CHILD = auto()
    COMPOSITION_CHANGED = auto()
    WITHDRAWN = auto()
    LARGE_UNIT_ABSENT = auto()
    UNKNOWN_LARGE_UNIT = auto()
    UNSAMPLED_STRATUM = auto()
    SUSPECT_VALUE = auto()
    BENCHMARK_PENDING = auto()
    PARTIAL_FRAME = auto()
    NOT_ASKED = auto()
    BENCHMARK_NOT_APPLIED = auto()
    FEW_RESPONDENTS = auto()
    CONFIDENTIAL = auto()  # never stored; it is added when figures are read


# These remarks describe a whole only when they describe each of its parts.
OF_ALL_PARTS = int(Flag.FULL_OVERLAP | Flag.NO_HISTORY)
# These describe a period's links to its past, so they say nothing about it as a base.
OF_LINKS = int(Flag.FULL_OVERLAP | Flag.NO_HISTORY | Flag.SMALL_OVERLAP | Flag.NO_OVERLAP | Flag.STRATUM_CHANGE)


def where(condition: Booleans | np.bool_ | bool, flag: int) -> Integers:
    return np.asarray(np.multiply(condition, int(flag), dtype=np.int64))


def only(flags: Integers, wanted: int) -> Integers:
    return flags & int(wanted)


def without(flags: Integers, unwanted: int) -> Integers:
    return flags & ~int(unwanted)


@cache
def names(bits: int) -> str:
    return " ".join(str(flag.name).lower() for flag in Flag if bits & flag)
