"""Delimited text and workbooks: grids of cells, with a header somewhere near the top."""

import csv
import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from schemas.columns import Layout
from schemas.errors import RefusalError
from schemas.limits import MAX_FILE_BYTES
from schemas.numbers import is_blank
from schemas.raw import Cells, Part, cells_from, join_cells

SEPARATORS = ",;\t|"
HEADER_SEARCH_ROWS = 50
BATCH_ROWS = 20_000
# A formula whose result is missing, rather than empty text.
UNCALCULATED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>')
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
    """With openpyxl, since the faster readers turn a cell such as #REF! into an empty one."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        sheets = [entry for entry in archive.infolist() if entry.filename.startswith("xl/worksheets/")]
        if sum(entry.file_size for entry in sheets) > MAX_FILE_BYTES:
            raise RefusalError(f"{name} unpacks to over {MAX_FILE_BYTES:,} bytes; split it")
        if any(UNCALCULATED.search(archive.read(entry)) for entry in sheets):
            raise RefusalError(f"{name} has formulas without values; open it in a spreadsheet, and save it again")
    with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as workbook:
        tabs: dict[str, Any] = {tab.title: tab for tab in workbook.worksheets if sheet in (None, tab.title)}
        if not tabs:
            raise RefusalError(f"{name} has no sheet {sheet!r}; it has {', '.join(workbook.sheetnames)}")
        scores = {}
        for title, tab in tabs.items():
            tab.reset_dimensions()  # some writers state them wrongly, and rows would be lost
            scores[title] = max(map(layout.matches, islice(tab.values, HEADER_SEARCH_ROWS)), default=0)
        best, *others = [title for title in tabs if scores[title] == max(scores.values())]
        if others and scores[best]:
            raise RefusalError(f"more than one sheet of {name} could be {layout.table}; name one, as in {name}#{best}")
        part = _read_grid(enumerate(tabs[best].values, 1), f"{name}#{best}", layout, padded=True)
    return replace(part, point_is_usual=False)


def _read_grid(rows: Iterable[Row], origin: str, layout: Layout, padded: bool = False) -> Part:
    """With `padded`, a row may stop after its last filled cell, and notes may stand beside the table."""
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
            row = [*row, *[None] * len(header)][: len(header)] if padded else row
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
