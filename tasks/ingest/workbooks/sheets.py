"""A sheet, whichever kind of workbook it comes from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from tasks.ingest.grids import Row


@dataclass(frozen=True)
class Formula:
    result: object  # as the file stores it, or None


class Area(NamedTuple):
    """Rows count from 1, as in the file, and columns from 0. Both ends are included."""

    first_row: int
    last_row: int
    first_column: int
    last_column: int


@dataclass(frozen=True)
class Sheet:
    title: str
    rows: Callable[[], Iterator[Row]]
    merges: Callable[[], list[Area]]
    awaits_calculation: bool = False  # its writer has left the formulas to whoever opens it
