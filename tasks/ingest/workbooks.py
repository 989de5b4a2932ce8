"""Reading a table from a workbook, with no cell that only looks filled: an uncalculated formula, or a merged cell."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from schemas.cells.numbers import is_blank
from schemas.columns import FLAG_COLUMNS, TIME_COLUMNS, Layout, holds_codes
from schemas.notices import Notice
from schemas.raw import Part, Unreadable
from schemas.rules import Rule
from tasks.ingest.containers import read_members
from tasks.ingest.grids import Header, Row, find_header, read_grid, title_notices
from tasks.ingest.workbook_formats import Area, Formula, Sheet, open_ods, open_xls, open_xlsx

OPENERS = {".xlsx": open_xlsx, ".xlsm": open_xlsx, ".xls": open_xls, ".ods": open_ods}
# A script that writes a formula cannot compute it, and stores one of these.
PLACEHOLDERS = (0, "", None)
# If a sheet has this many formulas and each gives 0, it was never calculated, though it may have been saved since.
TELLING_FORMULAS = 3
UNCALCULATED = Unreadable(Rule.UNCALCULATED_FORMULA, "a formula")
SPREADSHEET_DIGITS = 15
# Over several rows, one of these holds for each. An amount might as well be their sum.
SHARED = {*TIME_COLUMNS, *FLAG_COLUMNS, "outlier_weight", "design_weight", "population_size"}
MERGED = Unreadable(Rule.MERGED_CELL, "a merged cell")


def read_workbook(path: Path, name: str, wanted: str | None, layout: Layout, notices: list[Notice]) -> list[Part]:
    """Read the sheets that `wanted` names, or the one that fits the layout."""
    with ExitStack() as stack:
        sheets = OPENERS[path.suffix.lower()](path, name, stack)
        readers = {sheet.title: partial(_read_sheet, sheet, f"{name}#{sheet.title}", layout) for sheet in sheets}
        return read_members(readers, wanted, name, "sheet", layout, notices)


def _read_sheet(sheet: Sheet, origin: str, layout: Layout, notices: list[Notice]) -> list[Part]:
    # The top rows tell whether the sheet is the table, before all of it is read.
    header, *_ = find_header(_with_results(sheet.rows(), is_calculated=True), origin, layout)
    rows = list(sheet.rows())
    if any(isinstance(cell, Formula) for _, cells in rows for cell in cells):
        rows = list(_with_results(rows, not (sheet.awaits_calculation or _gives_only_zeros(rows, header))))
    header, titles, below = find_header(rows, origin, layout)
    notices += title_notices([(line, [*cells, *[None] * len(header.cells)]) for line, cells in titles], header, origin)
    if merges := sheet.merges():
        below = _unmerged(below, merges, header)
    part = read_grid(below, header, origin, padded=True)
    return [replace(part, point_is_usual=False, digits=SPREADSHEET_DIGITS)]


def _gives_only_zeros(rows: list[Row], header: Header) -> bool:
    """Whether the sheet's formulas all give 0, and so were never calculated."""
    untelling = {header.positions.get(name) for name in FLAG_COLUMNS}  # they may well be all zero
    formulas = ((column, cell) for _, cells in rows for column, cell in enumerate(cells) if isinstance(cell, Formula))
    results = [cell.result for column, cell in formulas if cell.result or column not in untelling]
    return len(results) >= TELLING_FORMULAS and all(result in (0, None) for result in results)


def _with_results(rows: Iterable[Row], is_calculated: bool) -> Iterable[Row]:
    """The rows with each formula replaced by its result, or marked as unreadable if it has none."""

    def result_of(formula: Formula) -> object:
        is_placeholder = formula.result is None or (not is_calculated and formula.result in PLACEHOLDERS)
        return UNCALCULATED if is_placeholder else formula.result

    for line, cells in rows:
        yield line, [result_of(cell) if isinstance(cell, Formula) else cell for cell in cells]


def _unmerged(rows: Iterable[Row], merges: Sequence[Area], header: Header) -> Iterator[Row]:
    """The rows with their merged cells filled. A workbook stores the value in the first only."""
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
