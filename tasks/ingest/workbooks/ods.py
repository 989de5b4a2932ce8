"""OpenDocument spreadsheets, as LibreOffice saves them."""

import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

from tasks.ingest.grids import Row
from tasks.ingest.packed import require_small_enough
from tasks.ingest.workbooks.sheets import Area, Formula, Sheet

# No spreadsheet has more. Empty cells and rows are stored as repeats, up to the sheet's very edge.
MAX_COLUMNS, MAX_SHEET_ROWS = 2**14, 2**20
CELLS = "table:table-cell|table:covered-table-cell"
MERGED_CELLS = "table:table-cell[@table:number-rows-spanned or @table:number-columns-spanned]"


def open_sheets(path: Path, name: str, stack: ExitStack) -> list[Sheet]:
    from odfdo import Document

    with zipfile.ZipFile(path) as archive:
        require_small_enough(name, archive.infolist())
    tables = Document(path).body.tables
    return [Sheet(str(table.name), partial(_rows, table), partial(_merges, table)) for table in tables]


def _numbered(table: Any) -> Iterator[tuple[range, Any]]:
    """Each stored row, with the numbers of the rows that it stands for."""
    line = 1
    # odfdo's own list of rows leaves out those in nested groups.
    for row in table.get_elements("descendant::table:table-row[not(ancestor::table:table-row)]"):
        repeats = row.repeated or 1
        yield range(line, line + min(repeats, MAX_SHEET_ROWS)), row
        line += repeats


def _rows(table: Any) -> Iterator[Row]:
    for lines, row in _numbered(table):
        if cells := _cells(row):
            yield from ((line, cells) for line in lines)


def _merges(table: Any) -> list[Area]:
    areas = []
    for lines, row in _numbered(table):
        column = 0
        for cell in row.get_elements(CELLS) if row.get_elements(MERGED_CELLS) else []:
            height, width = (int(cell.get_attribute(f"table:number-{way}-spanned") or 1) for way in ("rows", "columns"))
            if height * width > 1:
                areas += [Area(line, line + height - 1, column, column + width - 1) for line in lines]
            column += cell.repeated or 1
    return areas


def _cells(row: Any) -> list[object]:
    cells: list[object] = []
    skipped = 0
    for cell in row.get_elements(CELLS):
        value, repeats = _value(cell), cell.repeated or 1
        if value is None:
            skipped += repeats
        else:
            cells += [None] * min(skipped, MAX_COLUMNS) + [value] * min(repeats, MAX_COLUMNS)
            skipped = 0
    return cells


def _value(cell: Any) -> object:
    value = cell.value
    shown = "\n".join(paragraph.inner_text for paragraph in cell.get_elements("text:p"))
    # An error is stored as empty text, or as 0, and only shown as what it is.
    if shown and (value in (None, "") or (value == 0 and shown.startswith(("#", "Err:")) and shown.strip("#"))):
        value = shown
    value = float(value) if isinstance(value, Decimal) else value
    if not cell.formula:
        return value
    # LibreOffice stores no type for a result that is empty text, but does keep its paragraph.
    return Formula("" if value is None and cell.get_elements("text:p") else value)
