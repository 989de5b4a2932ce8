"""Excel's workbooks up to 2003."""

import io
import struct
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from tasks.run.ingest.grids import Row
from tasks.run.ingest.workbooks.sheets import Formula, Sheet

# The numbers of three kinds of record in the file.
SHEET_ENTRY, FORMULA, END = 0x85, 0x06, 0x0A
Place = tuple[int, int]  # a row and a column


def open_sheets(path: Path, name: str, stack: ExitStack) -> list[Sheet]:
    import xlrd

    log = io.StringIO()  # its warnings would go to standard output
    book = stack.enter_context(xlrd.open_workbook(path, logfile=log, on_demand=True, ragged_rows=True))
    stream = memoryview(book.mem)[book.base :].tobytes()
    sheets = []
    for number, places in enumerate(_formula_places(stream)):
        tab = book.sheet_by_index(number)
        is_script_made = all(tab.cell_value(*place) == "" for place in places)
        sheets.append(Sheet(tab.name, partial(_rows, book, tab, places), awaits_calculation=is_script_made))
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


def _formula_places(stream: bytes) -> Iterator[set[Place]]:
    """For each worksheet. xlrd gives a formula's result, but does not say that it is one."""
    for entry in _records(stream, 0, SHEET_ENTRY):
        start, _, sheet_type = struct.unpack_from("<IBB", entry)
        if sheet_type == 0:
            yield {struct.unpack_from("<HH", record) for record in _records(stream, start, FORMULA)}


def _records(stream: bytes, position: int, wanted: int) -> Iterator[bytes]:
    """Up to the end of the part that starts at `position`. Each record starts with its kind and its length."""
    kind = None
    while kind != END:
        kind, length = struct.unpack_from("<HH", stream, position)
        position += 4 + length
        if kind == wanted:
            yield stream[position - length : position]
