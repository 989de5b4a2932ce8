"""Grids of cells with a header near the top, as text files and workbooks hold them. Every row is accounted for."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice

import numpy as np

from schemas.cells.numbers import is_blank, parse_numbers
from schemas.cells.periods import is_period
from schemas.columns import Layout, MissingColumnsError, unread_column_notices
from schemas.errors import RefusalError
from schemas.notices import Code, Notice
from schemas.raw import Cells, Part, cells_from, join_cells
from schemas.rules import Rule

HEADER_SEARCH_ROWS = 50
BATCH_ROWS = 20_000
Row = tuple[int, Sequence[object]]  # its number in the file, and its cells

# What database clients print around a table: rules, a count of the rows, and messages.
_LINES = "-=─━═"
RULE_MARKS = _LINES + "+|: \t│┃║┌┬┐├┼┤└┴┘╭╮╰╯╞╪╡"
_RULE = re.compile(rf"[{re.escape(RULE_MARKS)}]*")
_ROWS = r"(?:rows?|row\(s\)|records?|record\(s\)|zeilen?|zeile\(n\)|lignes?|ligne\(s\)|rij|rijen|rij\(en\))"
_AFTERWORD = r"(?:,? \d+ warnings?)?(?: \([\d.,]+ sec\))?"
_COUNT = re.compile(rf"\(?(?P<count>\d+|no) {_ROWS}(?: [^\W\d]+){{0,2}}[.)]?{_AFTERWORD}")
_MESSAGE = re.compile(r"(?:completion time|elapsed|time|warning): .*|sql> .*")


@dataclass(frozen=True)
class Header:
    """The header row of a grid, and where it puts our columns."""

    cells: list[object]
    positions: dict[str, int]  # of our columns
    layout: Layout
    length: int  # with any empty cells at its end

    @cached_property
    def keys(self) -> list[int]:
        """The positions of the columns that every row of the table fills, in order."""
        names = ("unit_id", "unit", "period") if self.layout.table == "responses" else ("unit_id", "domain", "period")
        return sorted(self.positions[name] for name in names if name in self.positions)

    def could_be_a_row(self, cells: Sequence[object]) -> bool:
        """Whether a line is full enough to be a row of the table."""
        if len(cells) < len(self.cells):
            return False
        filled = sum(not is_blank(cell) for cell in cells)
        return filled > 2 or (filled == 2 and not any(is_blank(cells[key]) for key in self.keys))

    def finds_a_period_in(self, cells: Sequence[object]) -> bool | None:
        """Whether the row has a period in its place. None if the table has no column of periods."""
        position = self.positions.get("period", self.positions.get("first_period"))
        return None if position is None else position < len(cells) and is_period(cells[position])

    def finds_a_value_in(self, cells: Sequence[object]) -> bool | None:
        """Whether the row has a number in its place. None if the table has no column of values."""
        position = self.positions.get("value")
        return None if position is None else parse_numbers([cells[position]], None, True) != [Rule.UNREADABLE_NUMBER]


def find_header(rows: Iterable[Row], origin: str, layout: Layout) -> tuple[Header, list[Row], Iterator[Row]]:
    """The first row that names all the required columns; the rows above it; and those below."""
    rows = iter(rows)
    top = list(islice((row for row in rows if not _is_decoration(row[1])), HEADER_SEARCH_ROWS))
    if not top:
        raise MissingColumnsError(f"{origin} is empty; it needs a header and the rows of {layout.table}")
    likeliest = max(range(len(top)), key=lambda index: layout.matches(top[index][1]))
    start = next((index for index, (_, cells) in enumerate(top) if layout.fits(cells)), likeliest)
    try:
        return header_of(top[start][1], origin, layout), top[:start], chain(top[start + 1 :], rows)
    except MissingColumnsError as error:
        has_no_header = not error.found and len(top[0][1]) > 1 and any(map(is_period, top[0][1]))
        error.is_near |= has_no_header
        raise


def header_of(cells: Sequence[object], origin: str, layout: Layout) -> Header:
    names = list(cells)
    while names and is_blank(names[-1]):
        names.pop()
    return Header(names, layout.locate(names, origin), layout, len(cells))


def title_notices(titles: list[Row], header: Header, origin: str) -> list[Notice]:
    """A notice of full rows above the header, which are passed over. One that was sorted there is refused."""
    full = [(line, cells) for line, cells in titles if header.could_be_a_row(cells)]
    for line, cells in full:
        if header.finds_a_period_in(cells) and header.finds_a_value_in(cells) is not False:
            raise RefusalError(f"{origin}, row {line}, looks like data but stands above the header; move it down")
    if not full:
        return []
    text = f"{origin} has {len(full)} full row(s) above its header, from row {full[0][0]} on, which are not read"
    return [Notice(Code.EXTRACT_LAYOUT, text)]


def read_grid(rows: Iterable[Row], header: Header, origin: str, padded: bool = False) -> Part:
    """Read the rows below a header. With `padded`, a row may end early, and notes may stand beside the table."""
    width = len(header.cells)
    batches: dict[str, list[Cells]] = {name: [] for name in header.positions}
    lines: list[int] = []
    lengths = _RowLengths(width, header.length)
    data = _data_rows(rows, header, origin)
    while batch := list(islice(data, BATCH_ROWS)):
        cells = [row for _, row in batch]
        cells = [[*row, *[None] * width][:width] for row in cells] if padded else lengths.fitted(cells, len(lines))
        lines += [line for line, _ in batch]
        for name, position in header.positions.items():
            batches[name].append(cells_from([row[position] for row in cells], name))
    columns = {name: join_cells(column) for name, column in batches.items()}
    notices, ragged = unread_column_notices(header.cells, header.layout, origin), lengths.ragged()
    if longer := [lines[position] for position in lengths.longer_than_the_header if position not in ragged]:
        text = f"{origin} has {len(longer):,} row(s) with more separators than its header, from row {longer[0]} on"
        notices += (Notice(Code.EXTRACT_LAYOUT, text, "check that no number or name in them holds one without quotes"),)
    return Part(origin, len(lines), columns, np.array(lines, np.int64), notices=notices, ragged=ragged)


def _data_rows(rows: Iterable[Row], header: Header, origin: str) -> Iterator[Row]:
    """The rows, without empty ones, repeats of the header and what a client prints, whose count must be right."""
    names = [str(cell).strip() for cell in header.cells]
    first, last, *_ = header.keys if len(header.keys) > 1 else sorted(header.positions.values())
    since_last_count = 0
    for line, cells in rows:
        # Nearly all rows pass this quick test.
        is_data = len(cells) > last and _is_filled(cells[first]) and _is_filled(cells[last])
        if not is_data or str(cells[first]).strip() == names[first]:
            if _is_decoration(cells) or [str(cell).strip() for cell in cells[: len(names)]] == names:
                continue
            if (stated := _stated_count(cells)) is not None:
                if stated != since_last_count:
                    raise RefusalError(
                        f"{origin}, row {line}, counts {stated:,} rows, but {since_last_count:,} stand above it; "
                        "export it again, or remove that line if you changed the rows yourself"
                    )
                since_last_count = 0
                continue
        since_last_count += 1
        yield line, cells


def _is_filled(cell: object) -> bool:
    return bool(cell.strip(RULE_MARKS)) if isinstance(cell, str) else cell is not None


class _RowLengths:
    """The rows of text that have more or fewer cells than their header.

    A short row may be a truncated file, and a long one an unquoted decimal comma.
    """

    def __init__(self, width: int, header_length: int) -> None:
        self.width, self.header_length = width, header_length
        self.misfits: dict[int, str] = {}
        self.longer_than_the_header: dict[int, Sequence[object]] = {}  # by empty cells only
        self.shortest_with_an_empty_end = math.inf

    def fitted(self, rows: list[Sequence[object]], offset: int) -> list[Sequence[object]]:
        """The batch with each misfit emptied and recorded. `offset` is the position of its first row."""
        width = self.width
        with_an_empty_end = (len(row) for row in rows if len(row) >= width and is_blank(row[width - 1]))
        self.shortest_with_an_empty_end = min([self.shortest_with_an_empty_end, *with_an_empty_end])
        for index in [index for index, row in enumerate(rows) if len(row) != width]:
            row = rows[index]
            if len(row) < width or not all(map(is_blank, row[width:])):
                self.misfits[offset + index], rows[index] = _shown(row), [None] * width
            elif len(row) > self.header_length:
                self.longer_than_the_header[offset + index] = row
        return rows

    def ragged(self) -> dict[int, str]:
        """The rows that do not fit, by position.

        Where the last cell may be empty, one more empty cell can mean that the others have moved along.
        """
        longer = self.longer_than_the_header.items()
        return self.misfits | {at: _shown(row) for at, row in longer if len(row) > self.shortest_with_an_empty_end}


def _shown(row: Sequence[object]) -> str:
    return " | ".join(map(str, row))


def _is_decoration(cells: Sequence[object]) -> bool:
    """Whether a row is empty, a rule such as `----+----`, or a line such as `Elapsed: 00:00:01`."""
    text = _text(cells)
    is_one_cell = sum(not is_blank(cell) for cell in cells) == 1
    return bool(_RULE.fullmatch(text) or (is_one_cell and _MESSAGE.fullmatch(text)))


def _stated_count(cells: Sequence[object]) -> int | None:
    """The number in a line such as `(18 rows affected)`."""
    match = _COUNT.fullmatch(_text(cells))
    return int(match["count"].replace("no", "0")) if match else None


def is_client_message(line: str) -> bool:
    """Whether a line is a database client's own, and no row of the table."""
    return _stated_count([line]) is not None or _is_decoration([line])


def _text(cells: Sequence[object]) -> str:
    return " ".join(str(cell).strip() for cell in cells if not is_blank(cell)).lower()
