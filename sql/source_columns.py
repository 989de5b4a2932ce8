"""How one column of the source is selected, so that its cells arrive as the office stored them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sqlalchemy as sa

from schemas.limits import EARLIEST_DATE, LATEST_DATE

Rows = Sequence[Sequence[object]]
Skip = Callable[[object], bool]  # whether a cell marks a row that need not be read
POSTGRESQL_DATES = (1082, 1114, 1184)  # its numbers for date, timestamp and timestamptz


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


def within_pythons_years(column: sa.ColumnElement[Any]) -> sa.ColumnElement[Any]:
    """The driver fails on `infinity`, and on the end of 9999 in a zone where that is already the year 10000."""
    earliest: sa.ColumnClause[Any] = sa.literal_column(f"'{EARLIEST_DATE}'")
    latest: sa.ColumnClause[Any] = sa.literal_column(f"'{LATEST_DATE}'")
    return sa.case((column < earliest, earliest), (column > latest, latest), else_=column)
