"""What is computed for one domain, and its form in the store."""

import json
import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimation.arrays import Floats, Integers
from estimation.period import Period
from estimation.series.series import Series


class SeriesKey(NamedTuple):
    variable: str
    estimator: str  # aligned, standard, or continuing for overlap and composite together
    survey: str  # empty for aligned


@dataclass(frozen=True)
class Overlaps:
    """`estimation.stratum.continuing.Continuing`, with each link's flags."""

    totals: Floats
    reference: Floats
    covariance: Floats
    flags: Integers


DomainResult = dict[SeriesKey, Series | Overlaps]
FinalTotals = dict[SeriesKey, dict[Period, float]]


@dataclass(frozen=True)
class FinalFigures:
    """What has been published that a domain must stay in line with."""

    own: FinalTotals
    overall: FinalTotals  # TOTAL's
    benchmarked: set[str]  # the variables whose newest final total follows a benchmark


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
        result[key] = Overlaps(*arrays) if key.estimator == "continuing" else Series(*arrays)
    return result
