"""What is computed for one domain, and its form in the store."""

import json
import math
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from estimation.core.coverage import Basis
from estimation.core.estimate import Estimate, Loadings, Source
from estimation.derive.figures import Overlaps
from estimation.reconcile.series import Series
from estimation.tables.publishing import SeriesSet
from schemas.keys import SeriesKey


@dataclass(frozen=True)
class DomainResult:
    """All that a domain's figures, and its parents', are derived from."""

    standard: dict[str, SeriesSet]  # by survey
    overlaps: dict[str, dict[SeriesKey, Overlaps]]  # by survey
    aligned: SeriesSet = field(default_factory=SeriesSet)
    # The variables that a table moves, as they were before. The next run joins its new totals to these.
    before_fit: dict[SeriesKey, Series] = field(default_factory=dict)


# Unpacking builds only these, so that a store's content can never run code.
_TYPES: dict[str, type] = {
    kind.__name__: kind
    for kind in (DomainResult, SeriesSet, Series, Overlaps, Estimate, Loadings, Source, Basis, SeriesKey)
}


def pack(result: DomainResult) -> bytes:
    """A line of JSON with the result's structure, and then its arrays.

    Only the product version that wrote this reads it, since the version is part of the fingerprint.
    """
    arrays = []

    def described(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays.append(value.tobytes())
            return ["array", value.dtype.str, value.shape]
        if isinstance(value, dict):
            return ["dict", *([described(key), described(own)] for key, own in value.items())]
        if type(value).__name__ in _TYPES:
            members = value if isinstance(value, tuple) else vars(value).values()
            return [type(value).__name__, *map(described, members)]
        return value

    header = json.dumps(described(result)).encode()
    return zlib.compress(b"".join([header, b"\n", *arrays]), level=1)


def unpack(packed: bytes) -> DomainResult:
    header, content = zlib.decompress(packed).split(b"\n", 1)
    offset = 0

    def built(description: Any) -> Any:
        nonlocal offset
        if not isinstance(description, list):
            return description
        kind, *members = description
        if kind == "array":
            array = np.frombuffer(content, members[0], math.prod(members[1]), offset).reshape(members[1])
            offset += array.nbytes
            return array
        if kind == "dict":
            return {built(key): built(own) for key, own in members}
        return _TYPES[kind](*map(built, members))

    result: DomainResult = built(json.loads(header))
    return result
