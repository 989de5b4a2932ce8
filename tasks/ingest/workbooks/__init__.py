"""Workbooks. Their readers are those that tell an error such as #REF!, and a formula, from an empty cell."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from schemas.columns import FLAG_COLUMNS, Layout
from schemas.raw import Part, Unreadable
from schemas.rules import Rule
from tasks.ingest.grids import Header, Row, find_header, read_grid, title_notices
from tasks.ingest.members import read_members
from tasks.ingest.workbooks import ods, xls, xlsx
from tasks.ingest.workbooks.merges import unmerged
from tasks.ingest.workbooks.sheets import Formula, Sheet

OPENERS = {".xlsx": xlsx.open_sheets, ".xlsm": xlsx.open_sheets, ".xls": xls.open_sheets, ".ods": ods.open_sheets}
# A script that writes a formula cannot compute it, and stores one of these.
PLACEHOLDERS = (0, "", None)
# If a sheet has this many formulas and each gives 0, it was never calculated, though it may have been saved since.
TELLING_FORMULAS = 3
UNCALCULATED = Unreadable(Rule.UNCALCULATED_FORMULA, "a formula")
SPREADSHEET_DIGITS = 15


def read_workbook(path: Path, name: str, wanted: str | None, layout: Layout, notices: list[str]) -> list[Part]:
    with ExitStack() as stack:
        sheets = OPENERS[path.suffix.lower()](path, name, stack)
        readers = {sheet.title: partial(_read_sheet, sheet, f"{name}#{sheet.title}", layout) for sheet in sheets}
        return read_members(readers, wanted, name, "sheet", layout, notices)


def _read_sheet(sheet: Sheet, origin: str, layout: Layout, notices: list[str]) -> list[Part]:
    # The top rows tell whether the sheet is the table, before all of it is read.
    header, *_ = find_header(_with_results(sheet.rows(), is_calculated=True), origin, layout)
    rows = list(sheet.rows())
    if any(isinstance(cell, Formula) for _, cells in rows for cell in cells):
        rows = list(_with_results(rows, not (sheet.awaits_calculation or _gives_only_zeros(rows, header))))
    header, titles, below = find_header(rows, origin, layout)
    notices += title_notices([(line, [*cells, *[None] * len(header.cells)]) for line, cells in titles], header, origin)
    if merges := sheet.merges():
        below = unmerged(below, merges, header)
    part = read_grid(below, header, origin, padded=True)
    return [replace(part, point_is_usual=False, digits=SPREADSHEET_DIGITS)]


def _gives_only_zeros(rows: list[Row], header: Header) -> bool:
    untelling = {header.positions.get(name) for name in FLAG_COLUMNS}  # they may well be all zero
    formulas = ((column, cell) for _, cells in rows for column, cell in enumerate(cells) if isinstance(cell, Formula))
    results = [cell.result for column, cell in formulas if cell.result or column not in untelling]
    return len(results) >= TELLING_FORMULAS and all(result in (0, None) for result in results)


def _with_results(rows: Iterable[Row], is_calculated: bool) -> Iterable[Row]:
    def result_of(formula: Formula) -> object:
        is_placeholder = formula.result is None or (not is_calculated and formula.result in PLACEHOLDERS)
        return UNCALCULATED if is_placeholder else formula.result

    for line, cells in rows:
        yield line, [result_of(cell) if isinstance(cell, Formula) else cell for cell in cells]
