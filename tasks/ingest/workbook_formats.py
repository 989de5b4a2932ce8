"""The sheets of .xlsx, .xls and .ods files, in one form.

The libraries are those that tell an error such as #REF!, and a formula, from an empty cell. Each is imported only when
such a file is read.
"""

import io
import re
import struct
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from tasks.ingest.containers import require_small_enough
from tasks.ingest.grids import Row

XLSX_FORMULA = re.compile(rb"<(?:\w+:)?f[ />]")
XLSX_MERGE = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z0-9:]+)"')
XLSX_AWAITS_CALCULATION = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
# The numbers of five kinds of record in an .xls file.
XLS_SHEET_ENTRY, XLS_FORMULA, XLS_MERGES, XLS_LAST_CALCULATED_BY, XLS_END = 0x85, 0x06, 0xE5, 0x1C1, 0x0A
Place = tuple[int, int]  # a row and a column
# No spreadsheet has more. Empty cells and rows are stored as repeats, up to the sheet's very edge.
MAX_COLUMNS, MAX_SHEET_ROWS = 2**14, 2**20
ODS_CELLS = "table:table-cell|table:covered-table-cell"
ODS_MERGED_CELLS = "table:table-cell[@table:number-rows-spanned or @table:number-columns-spanned]"


@dataclass(frozen=True)
class Formula:
    """A cell that holds a formula."""

    result: object  # as the file stores it, or None


class Area(NamedTuple):
    """A block of cells. Rows count from 1, as in the file, and columns from 0. Both ends are included."""

    first_row: int
    last_row: int
    first_column: int
    last_column: int


@dataclass(frozen=True)
class Sheet:
    """A sheet of any kind of workbook, whose rows and merged cells are read on demand."""

    title: str
    rows: Callable[[], Iterator[Row]]
    merges: Callable[[], list[Area]]
    awaits_calculation: bool = False  # its writer has left the formulas to whoever opens it


def open_xlsx(path: Path, name: str, stack: ExitStack) -> list[Sheet]:
    """The sheets of one of today's Excel workbooks."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        parts = [entry for entry in archive.infolist() if entry.filename.endswith(".xml")]
        require_small_enough(name, parts)
        sheets = (entry for entry in parts if "/worksheets/" in entry.filename)
        has_formulas = any(XLSX_FORMULA.search(archive.read(entry)) for entry in sheets)
        settings = (entry for entry in parts if entry.filename.endswith("workbook.xml"))
        awaits_calculation = any(XLSX_AWAITS_CALCULATION.search(archive.read(entry)) for entry in settings)
    # openpyxl gives either the formulas or their results.
    results = stack.enter_context(closing(openpyxl.load_workbook(path, read_only=True, data_only=True)))
    formulas = stack.enter_context(closing(openpyxl.load_workbook(path, read_only=True))) if has_formulas else None
    return [
        Sheet(
            tab.title,
            partial(_xlsx_rows, tab, formulas[tab.title] if formulas else None),
            partial(_xlsx_merges, path, tab),
            awaits_calculation,
        )
        for tab in results.worksheets
    ]


def _xlsx_merges(path: Path, tab: Any) -> list[Area]:
    """A sheet's merged cells. openpyxl gives them only for a workbook that it holds in memory whole."""
    with zipfile.ZipFile(path) as archive:
        return [_xlsx_area(reference.decode()) for reference in XLSX_MERGE.findall(archive.read(tab._worksheet_path))]


def _xlsx_area(reference: str) -> Area:
    from openpyxl.utils import range_boundaries

    first_column, first_row, last_column, last_row = range_boundaries(reference)
    return Area(first_row, last_row, first_column - 1, last_column - 1)


def _xlsx_rows(results: Any, formulas: Any | None) -> Iterator[Row]:
    results.reset_dimensions()  # some writers state them wrongly, and rows would be lost
    if formulas is None:
        yield from enumerate(results.values, 1)
        return
    formulas.reset_dimensions()
    arrays: list[Area] = []  # an array formula stands in its first cell only
    for line, (computed, written) in enumerate(zip(results.rows, formulas.rows, strict=True), 1):
        arrays = [area for area in arrays if line <= area.last_row]
        arrays += [_xlsx_area(cell.value.ref) for cell in written if hasattr(cell.value, "ref")]
        columns = {column for column, cell in enumerate(written) if cell.data_type == "f"}
        columns.update(*(range(area.first_column, area.last_column + 1) for area in arrays))
        cells = [_xlsx_cell(result, column in columns) for column, result in enumerate(computed)]
        unstored = range(len(cells), max(columns, default=-1) + 1)
        yield line, cells + [Formula(None) if column in columns else None for column in unstored]


def _xlsx_cell(cell: Any, is_formula: bool) -> object:
    if not is_formula:
        return cell.value
    is_empty_text = cell.value is None and cell.data_type == "str"
    return Formula("" if is_empty_text else cell.value)


def open_xls(path: Path, name: str, stack: ExitStack) -> list[Sheet]:
    """The sheets of an Excel workbook up to 2003."""
    import xlrd

    log = io.StringIO()  # its warnings would go to standard output
    book = stack.enter_context(xlrd.open_workbook(path, logfile=log, on_demand=True, ragged_rows=True))
    stream = memoryview(book.mem)[book.base :].tobytes()
    sheets = []
    was_calculated = any(_xls_records(stream, 0, XLS_LAST_CALCULATED_BY))
    for number, start in enumerate(_xls_worksheet_starts(stream)):
        tab = book.sheet_by_index(number)
        # xlrd gives a formula's result, but does not say that it is one.
        places = {struct.unpack_from("<HH", record) for record in _xls_records(stream, start, XLS_FORMULA)}
        is_script_made = not was_calculated and all(tab.cell_value(*place) == "" for place in places)
        rows, merges = partial(_xls_rows, book, tab, places), partial(_xls_merges, stream, start)
        sheets.append(Sheet(tab.name, rows, merges, awaits_calculation=is_script_made))
    return sheets


def _xls_rows(book: Any, tab: Any, formulas: set[Place]) -> Iterator[Row]:
    for row in range(tab.nrows):
        values = [_xls_value(cell, book.datemode) for cell in tab.row(row)]
        yield row + 1, [Formula(value) if (row, at) in formulas else value for at, value in enumerate(values)]


def _xls_value(cell: Any, date_mode: int) -> object:
    import xlrd

    if cell.ctype == xlrd.XL_CELL_DATE:
        return xlrd.xldate_as_datetime(cell.value, date_mode)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[cell.value]
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    return None if cell.ctype in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK) else cell.value


def _xls_merges(stream: bytes, start: int) -> list[Area]:
    listed = (struct.iter_unpack("<4H", record[2:]) for record in _xls_records(stream, start, XLS_MERGES))
    return [Area(top + 1, bottom + 1, left, right) for areas in listed for top, bottom, left, right in areas]


def _xls_worksheet_starts(stream: bytes) -> Iterator[int]:
    for entry in _xls_records(stream, 0, XLS_SHEET_ENTRY):
        start, _, sheet_type = struct.unpack_from("<IBB", entry)
        if sheet_type == 0:
            yield start


def _xls_records(stream: bytes, position: int, wanted: int) -> Iterator[bytes]:
    """The records of one kind, to the end of the part at `position`. Each starts with its kind and its length."""
    kind = None
    while kind != XLS_END:
        kind, length = struct.unpack_from("<HH", stream, position)
        position += 4 + length
        if kind == wanted:
            yield stream[position - length : position]


def open_ods(path: Path, name: str, stack: ExitStack) -> list[Sheet]:
    """The sheets of an OpenDocument spreadsheet, as LibreOffice saves it."""
    from odfdo import Document

    with zipfile.ZipFile(path) as archive:
        require_small_enough(name, archive.infolist())
    tables = Document(path).body.tables
    return [Sheet(str(table.name), partial(_ods_rows, table), partial(_ods_merges, table)) for table in tables]


def _ods_stored_rows(table: Any) -> Iterator[tuple[range, Any]]:
    """Each stored row, with the numbers of the rows that it stands for."""
    line = 1
    # odfdo's own list of rows leaves out those in nested groups.
    for row in table.get_elements("descendant::table:table-row[not(ancestor::table:table-row)]"):
        repeats = row.repeated or 1
        yield range(line, line + min(repeats, MAX_SHEET_ROWS)), row
        line += repeats


def _ods_rows(table: Any) -> Iterator[Row]:
    for lines, row in _ods_stored_rows(table):
        if cells := _ods_cells(row):
            yield from ((line, cells) for line in lines)


def _ods_merges(table: Any) -> list[Area]:
    areas = []
    for lines, row in _ods_stored_rows(table):
        column = 0
        for cell in row.get_elements(ODS_CELLS) if row.get_elements(ODS_MERGED_CELLS) else []:
            height, width = (int(cell.get_attribute(f"table:number-{way}-spanned") or 1) for way in ("rows", "columns"))
            if height * width > 1:
                areas += [Area(line, line + height - 1, column, column + width - 1) for line in lines]
            column += cell.repeated or 1
    return areas


def _ods_cells(row: Any) -> list[object]:
    cells: list[object] = []
    skipped = 0
    for cell in row.get_elements(ODS_CELLS):
        value, repeats = _ods_value(cell), cell.repeated or 1
        if value is None:
            skipped += repeats
        else:
            cells += [None] * min(skipped, MAX_COLUMNS) + [value] * min(repeats, MAX_COLUMNS)
            skipped = 0
    return cells


def _ods_value(cell: Any) -> object:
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
