"""Excel's workbooks of today."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

from tasks.ingest.grids import Row
from tasks.ingest.packed import require_small_enough
from tasks.ingest.workbooks.sheets import Area, Formula, Sheet

FORMULA = re.compile(rb"<(?:\w+:)?f[ />]")
MERGE = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z0-9:]+)"')
AWAITS_CALCULATION = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


def open_sheets(path: Path, name: str, stack: ExitStack) -> list[Sheet]:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        parts = [entry for entry in archive.infolist() if entry.filename.endswith(".xml")]
        require_small_enough(name, parts)
        sheets = (entry for entry in parts if "/worksheets/" in entry.filename)
        has_formulas = any(FORMULA.search(archive.read(entry)) for entry in sheets)
        settings = (entry for entry in parts if entry.filename.endswith("workbook.xml"))
        awaits_calculation = any(AWAITS_CALCULATION.search(archive.read(entry)) for entry in settings)
    # openpyxl gives either the formulas or their results.
    results = stack.enter_context(closing(openpyxl.load_workbook(path, read_only=True, data_only=True)))
    formulas = stack.enter_context(closing(openpyxl.load_workbook(path, read_only=True))) if has_formulas else None
    return [
        Sheet(
            tab.title,
            partial(_rows, tab, formulas[tab.title] if formulas else None),
            partial(_merges, path, tab),
            awaits_calculation,
        )
        for tab in results.worksheets
    ]


def _merges(path: Path, tab: Any) -> list[Area]:
    """openpyxl gives them only for a workbook that it holds in memory whole."""
    with zipfile.ZipFile(path) as archive:
        return [_area(reference.decode()) for reference in MERGE.findall(archive.read(tab._worksheet_path))]


def _area(reference: str) -> Area:
    from openpyxl.utils import range_boundaries

    first_column, first_row, last_column, last_row = range_boundaries(reference)
    return Area(first_row, last_row, first_column - 1, last_column - 1)


def _rows(results: Any, formulas: Any | None) -> Iterator[Row]:
    results.reset_dimensions()  # some writers state them wrongly, and rows would be lost
    if formulas is None:
        yield from enumerate(results.values, 1)
        return
    formulas.reset_dimensions()
    arrays: list[Area] = []  # an array formula stands in its first cell only
    for line, (computed, written) in enumerate(zip(results.rows, formulas.rows, strict=True), 1):
        arrays = [area for area in arrays if line <= area.last_row]
        arrays += [_area(cell.value.ref) for cell in written if hasattr(cell.value, "ref")]
        columns = {column for column, cell in enumerate(written) if cell.data_type == "f"}
        columns.update(*(range(area.first_column, area.last_column + 1) for area in arrays))
        cells = [_cell(result, column in columns) for column, result in enumerate(computed)]
        unstored = range(len(cells), max(columns, default=-1) + 1)
        yield line, cells + [Formula(None) if column in columns else None for column in unstored]


def _cell(cell: Any, is_formula: bool) -> object:
    if not is_formula:
        return cell.value
    is_empty_text = cell.value is None and cell.data_type == "str"
    return Formula("" if is_empty_text else cell.value)
