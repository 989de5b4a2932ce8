"""Excel's workbooks up to 2003."""

import io
import struct
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from tasks.ingest.grids import Row
from tasks.ingest.workbooks.sheets import Area, Formula, Sheet

# The numbers of five kinds of record in the file.
SHEET_ENTRY, FORMULA, MERGES, LAST_CALCULATED_BY, END = 0x85, 0x06, 0xE5, 0x1C1, 0x0A
Place = tuple[int, int]  # a row and a column


def open_sheets(path: Path, name: str, stack: ExitStack) -> list[Sheet]:
    import xlrd

    log = io.StringIO()  # its warnings would go to standard output
    book = stack.enter_context(xlrd.open_workbook(path, logfile=log, on_demand=True, ragged_rows=True))
    stream = memoryview(book.mem)[book.base :].tobytes()
    sheets = []
    was_calculated = any(_records(stream, 0, LAST_CALCULATED_BY))
    for number, start in enumerate(_worksheet_starts(stream)):
        tab = book.sheet_by_index(number)
        # xlrd gives a formula's result, but does not say that it is one.
        places = {struct.unpack_from("<HH", record) for record in _records(stream, start, FORMULA)}
        is_script_made = not was_calculated and all(tab.cell_value(*place) == "" for place in places)
        rows, merges = partial(_rows, book, tab, places), partial(_merges, stream, start)
        sheets.append(Sheet(tab.name, rows, merges, awaits_calculation=is_script_made))
    return sheets


def _rows(book: Any, tab: Any, formulas: set[Place]) -> Iterator[Row]:
    for row in range(tab.nrows):
        values = [_value(cell, book.datemode) for cell in tab.row(row)]
        yield row + 1, [Formula(value) if (row, at) in formulas else value for at, value in enumerate(values)]


def _value(cell: Any, date_mode: int) -> object:
    import xlrd

    if cell.ctype == xlrd.XL_CELL_DATE:
        return xlrd.xldate_as_datetime(cell.value, date_mode)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[cell.value]
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    return None if cell.ctype in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK) else cell.value


def _merges(stream: bytes, start: int) -> list[Area]:
    listed = (struct.iter_unpack("<4H", record[2:]) for record in _records(stream, start, MERGES))
    return [Area(top + 1, bottom + 1, left, right) for areas in listed for top, bottom, left, right in areas]


def _worksheet_starts(stream: bytes) -> Iterator[int]:
    for entry in _records(stream, 0, SHEET_ENTRY):
        start, _, sheet_type = struct.unpack_from("<IBB", entry)
        if sheet_type == 0:
            yield start


def _records(stream: bytes, position: int, wanted: int) -> Iterator[bytes]:
    """Up to the end of the part that starts at `position`. Each record starts with its kind and its length."""
    kind = None
    while kind != END:
        kind, length = struct.unpack_from("<HH", stream, position)
        position += 4 + length
        if kind == wanted:
            yield stream[position - length : position]
