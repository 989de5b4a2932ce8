"""What is computed for one domain, and its form in the store."""

import json
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from estimation.arrays import Floats, Integers
from estimation.level.history import Past
from estimation.period import Period
from estimation.series.series import Series, Ties
from tasks.run.estimate.benchmarks import SeriesName
from tasks.run.estimate.levels import Histories
from tasks.run.estimate.members import SeriesInput


class SeriesKey(NamedTuple):
    variable: str
    estimator: str  # aligned, standard, or continuing for overlap and composite together
    survey: str  # empty for aligned
    breakdown: str = ""
    category: str = ""


@dataclass(frozen=True)
class Overlaps:
    """`estimation.stratum.continuing.Continuing`, with each link's flags and the size of its overlap."""

    totals: Floats
    reference: Floats
    covariance: Floats
    flags: Integers
    respondents: Integers


DomainResult = dict[SeriesKey, Series | Overlaps | Ties]
FinalTotals = dict[SeriesKey, dict[Period, float]]
PARTS: dict[str, type[Series | Overlaps | Ties]] = {"continuing": Overlaps, "ties": Ties}


def ties_key(variable: str, parent: str) -> SeriesKey:
    """A family's first domain under the parent keeps them, so that they are stored and reused with the family."""
    return SeriesKey(variable, "ties", parent)


@dataclass(frozen=True)
class FinalFigures:
    """What has been published that a domain must stay in line with."""

    own: FinalTotals
    overall: FinalTotals  # TOTAL's
    aligned: dict[str, Past]  # by variable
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
    header = [[key, [(array.dtype.str, array.shape) for array in some]] for key, some in arrays.items()]
    content = b"".join(array.tobytes() for some in arrays.values() for array in some)
    return zlib.compress(json.dumps(header).encode() + b"\n" + content, level=1)


def unpack(packed: bytes) -> DomainResult:
    header, content = zlib.decompress(packed).split(b"\n", 1)
    result: DomainResult = {}
    offset = 0
    for names, layouts in json.loads(header):
        arrays = []
        for kind, shape in layouts:
            arrays.append(np.frombuffer(content, kind, int(np.prod(shape)), offset).reshape(shape))
            offset += arrays[-1].nbytes
        key = SeriesKey(*names)
        result[key] = PARTS.get(key.estimator, Series)(*arrays)
    return result
