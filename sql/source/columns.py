"""How one column of the source is selected, so that its cells arrive as the office stored them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timezone
from typing import Any

import numpy as np
import sqlalchemy as sa

from schemas.limits import EARLIEST_DATE, LATEST_DATE

POSTGRESQL_DATES = (1082, 1114, 1184)  # PostgreSQL's numbers for date, timestamp and timestamptz
# MariaDB's numbers for the types whose cells the driver would hand over changed, or without their meaning.
FLOAT, TIMESTAMP, BIT = 4, 7, 16
TEXT_OR_BYTES = (15, 249, 250, 251, 252, 253, 254)


@dataclass(frozen=True)
class Reading:
    """The expression that selects a column, and any conversion of the cells that arrive."""

    expression: sa.ColumnElement[Any]
    convert: Callable[[Any], object] | None = None  # for each cell that is not NULL

    def cell(self, value: object) -> object:
        return value if value is None or self.convert is None else self.convert(value)

    def cells(self, values: Sequence[object]) -> Sequence[object]:
        return values if self.convert is None else [self.cell(value) for value in values]


def reading_of(backend: str, header: str, type_code: object) -> Reading:
    """How to read a column, given the driver's code for its type."""
    column: sa.ColumnClause[Any] = sa.column(header)
    if backend == "mariadb":
        return _mariadb_reading(column, type_code)
    if backend == "postgresql" and type_code in POSTGRESQL_DATES:
        return Reading(_within_pythons_years(column))
    if backend == "duckdb" and str(type_code) == "FLOAT":
        return Reading(column, _short_float)
    return Reading(column)


def _mariadb_reading(column: sa.ColumnElement[Any], type_code: object) -> Reading:
    if type_code == FLOAT:  # the server would send six digits only
        return Reading(column * sa.literal_column("1e0"), _short_float)
    if type_code == TIMESTAMP:
        return Reading(sa.func.concat_ws("@", column, sa.func.unix_timestamp(column)), _with_offset)
    if type_code == BIT:
        return Reading(column, int.from_bytes)
    return Reading(column, _as_text if type_code in TEXT_OR_BYTES else None)


def _short_float(number: float) -> float:
    """A four-byte float as it was typed: 47.11, not 47.11000061035156."""
    return float(str(np.float32(number)))


def _within_pythons_years(column: sa.ColumnElement[Any]) -> sa.ColumnElement[Any]:
    """A column of dates, clipped to those that Python can hold.

    The driver fails on `infinity`, and on the end of 9999 in a zone where that is already the year 10000.
    """
    earliest: sa.ColumnClause[Any] = sa.literal_column(f"'{EARLIEST_DATE}'")
    latest: sa.ColumnClause[Any] = sa.literal_column(f"'{LATEST_DATE}'")
    return sa.case((column < earliest, earliest), (column > latest, latest), else_=column)


def _with_offset(cell: str) -> str | None:
    """A timestamp as text such as 2024-07-01T00:00:00+02:00, from the session's clock and the seconds since 1970.

    The session keeps the server's zone, since the office's views may work out a month in it. Arrow would move
    datetimes to the first cell's offset, and a summer's midnight into the month before; text stays as it is.
    """
    clock, _, seconds = cell.partition("@")
    if not seconds or not float(seconds):
        return clock or None  # a zero date, which validation reports, or NULL
    local = datetime.fromisoformat(clock)
    in_utc = datetime.fromtimestamp(int(seconds.partition(".")[0]), UTC).replace(tzinfo=None)
    return local.replace(tzinfo=timezone(local.replace(microsecond=0) - in_utc)).isoformat()


def _as_text(cell: object) -> object:
    """A cell of bytes as text. Bytes that are no text, such as a packed UUID, are written in hexadecimal."""
    if not isinstance(cell, bytes | bytearray):
        return cell
    text = cell.rstrip(b"\0").decode(errors="surrogateescape")  # BINARY pads with zeros
    return text if text.isprintable() else f"0x{cell.hex()}"
