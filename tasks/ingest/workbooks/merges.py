"""Merged cells. A workbook stores the value in the first, and leaves the others empty."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from schemas.cells.numbers import is_blank
from schemas.columns import FLAG_COLUMNS, TIME_COLUMNS, holds_codes
from schemas.raw import Unreadable
from schemas.rules import Rule
from tasks.ingest.grids import Header, Row
from tasks.ingest.workbooks.sheets import Area

# Over several rows, one of these holds for each. An amount might as well be their sum.
SHARED = {*TIME_COLUMNS, *FLAG_COLUMNS, "outlier_weight", "design_weight", "population_size"}
MERGED = Unreadable(Rule.MERGED_CELL, "a merged cell")


def unmerged(rows: Iterable[Row], merges: Sequence[Area], header: Header) -> Iterator[Row]:
    """The rows below the header, with no cell that only looks filled."""
    starting: dict[int, list[Area]] = defaultdict(list)
    for area in merges:
        starting[area.first_row].append(area)
    begun: list[tuple[Area, object]] = []  # with their values
    for line, stored in rows:
        cells = [*stored, *[None] * (len(header.cells) - len(stored))]
        begun = [(area, value) for area, value in begun if line <= area.last_row]
        begun += [(area, cells[area.first_column]) for area in starting[line] if area.first_column < len(cells)]
        if not all(map(is_blank, stored)):
            for area, value in begun:
                _fill(cells, area, value, header)
        yield line, cells


def _fill(cells: list[object], area: Area, value: object, header: Header) -> None:
    for name, column in header.positions.items():
        if area.first_column <= column <= area.last_column and is_blank(cells[column]) and not is_blank(value):
            cells[column] = value if column == area.first_column and (holds_codes(name) or name in SHARED) else MERGED
