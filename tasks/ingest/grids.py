"""Delimited text and workbooks: grids of cells, with a header somewhere near the top."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from schemas.columns import Layout
from schemas.errors import RefusalError
from schemas.numbers import is_blank
from schemas.raw import Cells, Part, cells_from, join_cells

SEPARATORS = ",;\t|"
HEADER_SEARCH_ROWS = 50
BATCH_ROWS = 20_000
Row = tuple[int, Sequence[object]]  # its number in the file, and its cells


def read_delimited(text: str, name: str, layout: Layout) -> Part:
    text = text.rstrip("\x1a")
    head = text[:100_000].splitlines()[:HEADER_SEARCH_ROWS]
    separator = max(
        SEPARATORS,
        key=lambda mark: max((layout.matches(line.replace('"', "").split(mark)) for line in head), default=0),
    )
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)

    def rows() -> Iterator[Row]:
        line = 1
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1

    # Where commas do not separate cells, they may well be the decimal mark.
    return replace(_read_grid(rows(), name, layout), point_is_usual=separator == ",")


def read_workbook(path: Path, name: str, sheet: str | None, layout: Layout) -> Part:
    from python_calamine import CalamineWorkbook

    with CalamineWorkbook.from_path(path) as workbook:
        if sheet and sheet not in workbook.sheet_names:
            raise RefusalError(f"{name} has no sheet {sheet!r}; it has {', '.join(workbook.sheet_names)}")
        titles = [sheet] if sheet else workbook.sheet_names
        grids = {title: workbook.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in titles}
    scores = {title: max(map(layout.matches, grid[:HEADER_SEARCH_ROWS]), default=0) for title, grid in grids.items()}
    best, *others = [title for title in titles if scores[title] == max(scores.values())]
    if others and scores[best]:
        raise RefusalError(f"more than one sheet of {name} could be {layout.table}; name one, as in {name}#{best}")
    rows = ((number, [None if cell == "" else cell for cell in row]) for number, row in enumerate(grids[best], 1))
    return replace(_read_grid(rows, f"{name}#{best}", layout), point_is_usual=False)


def _read_grid(rows: Iterable[Row], origin: str, layout: Layout) -> Part:
    filled = (row for row in rows if not all(map(is_blank, row[1])))
    top = list(islice(filled, HEADER_SEARCH_ROWS))
    if not top:
        raise RefusalError(f"{origin} is empty; it needs a header and the rows of {layout.table}")
    start = max(range(len(top)), key=lambda index: layout.matches(top[index][1]))
    header = list(top[start][1])
    while is_blank(header[-1]):
        header.pop()
    positions = layout.locate(header, origin)

    batches: dict[str, list[Cells]] = {name: [] for name in positions}
    lines: list[int] = []
    ragged: dict[int, str] = {}
    batch = top[start + 1 :] + list(islice(filled, BATCH_ROWS))
    while batch:
        cells = []
        for line, row in batch:
            # A short row may be a truncated file, and a long one an unquoted decimal comma.
            if len(row) != len(header) and (len(row) < len(header) or not all(map(is_blank, row[len(header) :]))):
                ragged[len(lines)], row = " | ".join(map(str, row)), [None] * len(header)
            lines.append(line)
            cells.append(row)
        for name, position in positions.items():
            batches[name].append(cells_from([row[position] for row in cells], name))
        batch = list(islice(filled, BATCH_ROWS))
    columns = {name: join_cells(column) for name, column in batches.items()}
    return Part(origin, len(lines), columns, np.array(lines, np.int64), ragged=ragged)
