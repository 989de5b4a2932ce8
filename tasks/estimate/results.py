"""What is computed for one domain, and its form in the store."""

import json
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from estimation.core.arrays import Floats, Integers
from estimation.core.period import Period
from estimation.derive.series import JointMoments
from estimation.reconcile.history import SeriesPast
from estimation.reconcile.series import Series, Ties
from estimation.tables.cells import Name
from tasks.estimate.benchmarks import SeriesName
from tasks.estimate.levels import Histories
from tasks.estimate.members import SeriesInput


class SeriesKey(NamedTuple):
    variable: str
    estimator: str  # aligned, standard or alone; continuing for overlap and composite together; or a kind of moments
    survey: str  # empty for aligned
    breakdown: str = ""
    category: str = ""

    @classmethod
    def of(cls, name: Name, estimator: str, survey: str = "") -> "SeriesKey":
        return cls(name.variable, estimator, survey, name.breakdown, name.category)


@dataclass(frozen=True)
class Overlaps:
    """`estimation.survey.continuing.Continuing`, with each link's flags and the size of its overlap."""

    totals: Floats
    reference: Floats
    covariance: Floats
    flags: Integers
    respondents: Integers


Part = Series | Overlaps | Ties | JointMoments
DomainResult = dict[SeriesKey, Part]
FinalTotals = dict[SeriesKey, dict[Period, float]]
PARTS: dict[str, type[Part]] = {kind.__name__: kind for kind in (Series, Overlaps, Ties, JointMoments)}


def ties_key(aligned: SeriesKey, parent: str) -> SeriesKey:
    """A family's first domain under the parent keeps them, so that they are stored and reused with the family."""
    return aligned._replace(estimator="ties", survey=parent)


def joint_key(ratio: SeriesKey) -> SeriesKey:
    """Of the moments that a ratio's numerator and denominator have together."""
    return ratio._replace(estimator="joint")


@dataclass(frozen=True)
class FinalFigures:
    """What has been published that a domain must stay in line with."""

    own: FinalTotals
    overall: FinalTotals  # TOTAL's
    aligned: dict[str, SeriesPast]  # by variable
    not_asked: FinalTotals  # those of its own that lack a stratum


@dataclass(frozen=True)
class AlignedDomains:
    """Of the domains that were computed."""

    results: dict[str, DomainResult] = field(default_factory=dict)
    histories: Histories = field(default_factory=dict)
    inputs: dict[SeriesName, SeriesInput] = field(
        default_factory=dict
    )  # for working out what a reopening would publish

    @classmethod
    def together(cls, parts: Iterable["AlignedDomains"]) -> "AlignedDomains":
        whole = cls()
        for part in parts:
            whole.results.update(part.results)
            whole.histories.update(part.histories)
            whole.inputs.update(part.inputs)
        return whole


def pack(result: DomainResult) -> bytes:
    """Only the product version that wrote this reads it, since the version is part of the fingerprint."""
    arrays = {key: list(vars(part).values()) for key, part in result.items()}
    header = [
        [key, type(result[key]).__name__, [(array.dtype.str, array.shape) for array in some]]
        for key, some in arrays.items()
    ]
    content = b"".join(array.tobytes() for some in arrays.values() for array in some)
    return zlib.compress(json.dumps(header).encode() + b"\n" + content, level=1)


def unpack(packed: bytes) -> DomainResult:
    header, content = zlib.decompress(packed).split(b"\n", 1)
    result: DomainResult = {}
    offset = 0
    for names, part, layouts in json.loads(header):
        arrays = []
        for kind, shape in layouts:
            arrays.append(np.frombuffer(content, kind, int(np.prod(shape)), offset).reshape(shape))
            offset += arrays[-1].nbytes
        result[SeriesKey(*names)] = PARTS[part](*arrays)
    return result
