"""How one column of the source is selected, so that its cells arrive as the office stored them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sqlalchemy as sa

Rows = Sequence[Sequence[object]]
Skip = Callable[[object], bool]  # whether a cell marks a row that need not be read


@dataclass(frozen=True)
class Reading:
    expression: sa.ColumnElement[Any]
    convert: Callable[[Any], object] | None = None  # for each cell that is not NULL

    def cell(self, value: object) -> object:
        return value if value is None or self.convert is None else self.convert(value)

    def cells(self, values: Sequence[object]) -> Sequence[object]:
        return values if self.convert is None else [self.cell(value) for value in values]


def short_float(number: float) -> float:
    """A four-byte float as it was typed: 47.11, not 47.11000061035156."""
    return float(str(np.float32(number)))
