"""Text files: with a separator, or aligned under a rule. A quote must not swallow the rows after it."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

from schemas.columns import Layout
from schemas.config.source import TextLayout
from schemas.errors import RefusalError
from schemas.notices import Code, Notice
from schemas.raw import Part
from tasks.ingest.grids import (
    HEADER_SEARCH_ROWS,
    Header,
    Row,
    find_header,
    header_of,
    is_client_message,
    read_grid,
    title_notices,
)

UNIT_SEPARATOR = "\x1f"
SEPARATORS = ",;\t|:~^#!│ " + UNIT_SEPARATOR  # the likeliest first


def read_text(text: str, name: str, layout: Layout, form: TextLayout, notices: list[Notice]) -> Part:
    """Read a table from text, finding its separator and its header unless `form` gives them."""
    text, separator = text.rstrip("\x1a"), form.separator
    if separator and text.strip() and separator not in text:
        raise RefusalError(
            f"{name} does not hold the separator {separator!r}; correct it under [source.layout.{layout.table}], "
            'where a tab is "\\t", between double quotes'
        )
    if separator and len(separator) > 1:
        text, separator = text.replace(separator, UNIT_SEPARATOR), UNIT_SEPARATOR
    head = text[:100_000].splitlines()[:HEADER_SEARCH_ROWS]
    if not separator and not form.header and (starts := _aligned_columns(head, layout)):
        lines = enumerate(io.StringIO(text, newline=""), 1)
        header, titles, rows = find_header(((n, _split_aligned(line, starts)) for n, line in lines), name, layout)
        notices += title_notices(titles, header, name)
        return replace(read_grid(rows, header, name), point_is_usual=False)

    separator = separator or _likeliest_separator(head, layout, form.header)
    records = _Records(text, name, layout.table, separator, form)
    if form.header:
        header, titles, rows = header_of(form.header, name, layout), [], iter(records)
    else:
        header, titles, rows = find_header(records, name, layout)
    part = read_grid(rows, header, name)
    notices += [*records.span_notices(header), *title_notices(titles, header, name)]
    # Where commas do not separate cells, they may well be the decimal mark.
    return replace(part, point_is_usual=separator == ",")


@dataclass
class _Records:
    """The rows of delimited text. Those that run over several lines are kept, to be judged once the header is known."""

    text: str
    name: str
    table: str
    separator: str
    form: TextLayout
    spans: list[tuple[int, list[str]]] = field(default_factory=list)  # the first line's number, and all the lines

    def __iter__(self) -> Iterator[Row]:
        lines: list[str] = []
        has_ended = False

        def feed() -> Iterator[str]:
            nonlocal has_ended
            for line in io.StringIO(self.text, newline=""):
                lines.append(line)
                yield line
            has_ended = True

        quote = None if self.form.quotes == "plain" else '"'
        number = 1
        try:
            for cells in csv.reader(feed(), delimiter=self.separator, skipinitialspace=True, quotechar=quote):
                if has_ended:
                    raise self.refusal(number, "is never closed")
                if len(lines) > 1:
                    self._require_well_closed(number, lines)
                    self.spans.append((number, lines.copy()))
                is_a_sentence = self.separator == " " and is_client_message(lines[0])
                yield number, [" ".join(cells)] if is_a_sentence else cells
                number += len(lines)
                lines.clear()
        except csv.Error:
            if len(lines) > 1:
                raise self.refusal(number, "is not closed for many lines") from None
            raise RefusalError(f"{self.name}, row {number}, is too long for text; check the file's ending") from None

    def _require_well_closed(self, number: int, lines: list[str]) -> None:
        padding = re.compile(rf'(?<=") +(?=[{re.escape(self.separator)}\r\n]|$)')
        try:
            list(
                csv.reader(
                    [padding.sub("", line) for line in lines],
                    delimiter=self.separator,
                    skipinitialspace=True,
                    strict=True,
                )
            )
        except csv.Error:
            raise self.refusal(number, f"is closed only by a stray one, by row {number + len(lines) - 1}") from None

    def refusal(self, number: int, fault: str, otherwise: str = "") -> RefusalError:
        return RefusalError(
            f"{self.name}, row {number}, opens a quote that {fault}; remove or close it, or under "
            f'[source.layout.{self.table}] set quotes = "plain" if the file quotes no cell{otherwise}'
        )

    def span_notices(self, header: Header) -> list[Notice]:
        """A notice of quotes over several lines.

        A cell may hold line breaks, as an address does. One that holds rows comes from two stray quotes.
        """
        doubtful = []
        for number, lines in self.spans if self.form.quotes != "multiline" else []:
            split = [_split(line, self.separator) for line in lines if line.strip()]
            full = [cells for cells in split if len(cells) >= len(header.cells)]
            # One row, however it is broken, can fill one of its lines.
            verdicts = [header.finds_a_period_in(cells) for cells in split]
            if verdicts.count(True) > 1 or (None in verdicts and len(full) == len(split)):
                fault = f"takes in the rows up to {number + len(lines) - 1}"
                raise self.refusal(number, fault, ', or "multiline" if that is one cell')
            if len(full) > 1:
                doubtful.append(number)
        if not doubtful:
            return []
        text = f"{self.name} has {len(doubtful)} row(s) in which a quote runs over several lines"
        remedy = f'if that is right, set quotes = "multiline" under [source.layout.{self.table}]'
        return [Notice(Code.EXTRACT_LAYOUT, f"{text}, first in row {doubtful[0]}", remedy)]


def _split(line: str, separator: str) -> list[str]:
    cells = line.rstrip("\r\n").split(separator)
    return [cell.replace('"', "").strip() for cell in cells if cell or separator != " "]


def _likeliest_separator(head: list[str], layout: Layout, header: list[str]) -> str:
    """The separator that finds most of our columns, or that gives most lines as many cells as the `header` has."""

    def score(mark: str) -> int:
        rows = [_split(line, mark) for line in head]
        return sum(len(cells) == len(header) for cells in rows) if header else max(map(layout.matches, rows), default=0)

    return max(SEPARATORS, key=score)


def _aligned_columns(head: list[str], layout: Layout) -> list[int]:
    """Where the columns start, if the text is aligned under a rule. Otherwise the list is empty."""
    for number, (line, rule) in enumerate(pairwise(head)):
        starts = _column_starts(rule)
        if starts and layout.fits(_split_aligned(line, starts)):
            return [] if _is_unpadded(head[number + 2 :], starts) else starts
    return []


def _column_starts(rule: str) -> list[int]:
    """Where the columns of an aligned table start, by the rule under its header, such as `------- ------`."""
    is_rule = re.fullmatch(r" *-+(?: +-+)+\s*", rule)
    return [dashes.start() for dashes in re.finditer("-+", rule)] if is_rule else []


def _split_aligned(line: str, starts: list[int]) -> list[str]:
    """A line's cells. One whose text runs from one column into the next stays whole, as does a count of the rows."""
    line = line.rstrip().expandtabs()
    if is_client_message(line):
        return [line]
    if any(line[start - 1 : start].strip() for start in starts[1:]):
        return [line]
    return [line[start:end].strip() for start, end in pairwise([0, *starts[1:], None])]


def _is_unpadded(lines: list[str], starts: list[int]) -> bool:
    """Whether one space parts the cells under the rule, whatever their width, as with `sqlcmd -W`."""
    rows = [line.rstrip() for line in lines if not is_client_message(line)]
    fits_the_rule = all(len(_split_aligned(row, starts)) == len(starts) for row in rows)
    return not fits_the_rule and all(len(row.split(" ")) == len(starts) for row in rows)
