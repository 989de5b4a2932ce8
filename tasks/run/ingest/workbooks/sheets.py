"""A sheet, whichever kind of workbook it comes from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from tasks.run.ingest.grids import Row


@dataclass(frozen=True)
class Formula:
    result: object  # as the file stores it, or None


@dataclass(frozen=True)
class Sheet:
    title: str
    rows: Callable[[], Iterator[Row]]
    awaits_calculation: bool = False  # its writer has left the formulas to whoever opens it
