"""Extracts as they were read: cells of any type, and where each row came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from schemas.errors import RefusalError
from schemas.limits import MAX_ROWS
from schemas.notices import Notice
from schemas.rules import Rule

# An Arrow array where all cells have one type, and otherwise a list.
Cells = Any
# Text in these columns has few distinct values, and takes far less memory as indices into a dictionary.
REPETITIVE = frozenset({"survey", "domain", "stratum", "variable", "period", "first_period", "last_period"})


@dataclass(frozen=True)
class Unreadable:
    """A stand-in for a cell that its file does not hold whole. It is a fault only in a column that is read."""

    rule: Rule
    shown: str

    def __str__(self) -> str:
        return self.shown


def require_few_enough(table: str, rows: int) -> None:
    if rows > MAX_ROWS:
        raise RefusalError(f"{table} has over {MAX_ROWS:,} rows; leave out the periods before the window")


def cells_from(values: Sequence[object], column: str) -> Cells:
    """A column's values as an Arrow array, or as a list where Arrow would change one."""
    try:
        cells = pa.array(values)
    except (pa.ArrowException, OverflowError):
        return list(values)
    if pa.types.is_string(cells.type):
        return cells.dictionary_encode() if column in REPETITIVE else cells
    # Arrow would read a number among dates as a date, text among bytes as bytes, and true among floats as 1.
    return cells if len(set(map(type, values)) - {type(None)}) < 2 else list(values)


def join_cells(batches: list[Cells]) -> Cells:
    """The batches of one column as one."""
    types = {list if isinstance(batch, list) else batch.type for batch in batches} - {pa.null()}
    if list in types or len(types) > 1:
        return [cell for batch in batches for cell in (batch if isinstance(batch, list) else batch.to_pylist())]
    common = types.pop() if types else pa.string()
    joined = pa.chunked_array([batch if batch.type == common else batch.cast(common) for batch in batches], common)
    return joined.combine_chunks() if pa.types.is_dictionary(common) else joined


@dataclass(frozen=True)
class Part:
    """The rows of an input table that come from one file, sheet, table or query."""

    origin: str
    size: int
    columns: dict[str, Cells]
    lines: NDArray[np.int64] | None = None  # each row's line in its file
    numbered: bool = True  # false where the database left rows out, so that a position would mislead
    point_is_usual: bool = True
    digits: int | None = None  # how many of a number's digits the file keeps, if that is under what a float holds
    notices: tuple[Notice, ...] = ()  # about its columns and rows that may have been misread
    labels: dict[str, dict[object, str]] = field(default_factory=dict)  # by column, the value labels that are not used
    ragged: dict[int, str] = field(default_factory=dict)  # by position, the rows that do not fit the header


@dataclass(frozen=True)
class RawTable:
    """One input table. Its rows are counted through its parts."""

    name: str
    parts: tuple[Part, ...]

    @cached_property
    def offsets(self) -> NDArray[np.int64]:
        return np.cumsum([0, *(part.size for part in self.parts)])

    @property
    def size(self) -> int:
        return int(self.offsets[-1])

    def has(self, column: str) -> bool:
        return any(column in part.columns for part in self.parts)

    def describe(self, position: int) -> tuple[str, dict[str, object]]:
        """Where a row stands, and its cells."""
        number = int(np.searchsorted(self.offsets, position, side="right")) - 1
        part, row = self.parts[number], position - int(self.offsets[number])
        cells = {name: c[row] if isinstance(c, list) else c[row].as_py() for name, c in part.columns.items()}
        if row in part.ragged:
            cells = {"row": part.ragged[row]}
        if part.lines is not None:
            return f"{part.origin}, row {part.lines[row]}", cells
        return f"{part.origin}, row {row + 1}" if part.numbered else part.origin, cells


@dataclass(frozen=True)
class Extracts:
    """The input tables by name, and the notices of how they were read."""

    tables: dict[str, RawTable]
    notices: tuple[Notice, ...] = ()
