"""Reading raw cells into typed columns. Each distinct cell is read once, and each failure is recorded for its rows."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, tzinfo
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from schemas.cells.codes import EXACT_IN_A_SHORT_FLOAT, is_empty_code, is_no_parent, parse_code, parse_identifier
from schemas.cells.dates import infer_date_order, parse_time
from schemas.cells.numbers import OwnMarks, is_blank, is_missing, parse_numbers, parse_yes_or_no
from schemas.cells.periods import parse_period
from schemas.config.source import Source
from schemas.limits import MAX_CODE_LENGTH
from schemas.raw import Cells, Part, RawTable, Unreadable
from schemas.rules import Rule, UnreadableError
from schemas.tables import UNKNOWN
from tasks.validate.findings import Findings

PLAIN_NUMBER = r"^(-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?)?$"
# Every identifier that `parse_identifier` would change or refuse matches this, or is not printable ASCII.
NEEDS_A_LOOK = r"^(#|Err:|NULL$|\(null|\[NULL|\\N$|\d[.,]\d+[eE])|[.,]0+$|[eE]\+"
CODE_WITH_DECIMAL_COMMA = re.compile(r"\d+,\d+")
# Takes a part's distinct cells that are not missing, and gives a value or the broken rule for each.
Parser = Callable[[Sequence[object], Part], Sequence[object]]
PeriodParser = Callable[[object, str | None, tzinfo], tuple[int, int]]  # from a cell, the order of dates and a zone


class CellReader:
    """Reads the columns of one raw table. A cell that cannot be read counts as empty, and enters the findings."""

    def __init__(self, table: RawTable, source: Source, findings: Findings, timezone: str = "UTC") -> None:
        self.table, self.source, self.findings, self.zone = table, source, findings, ZoneInfo(timezone)
        self.own_marks = OwnMarks(source.missing)
        parts = zip(table.offsets, table.parts, strict=False)
        findings.add(table.name, Rule.RAGGED_ROW, [offset + row for offset, part in parts for row in part.ragged])

    def identifiers(self, column: str) -> "pd.Series[str]":
        parts = []
        for number, part in enumerate(self.table.parts):
            exact_below = _exact_below(part, column)
            text = None if exact_below else _plain_text(part.columns[column])
            if text is None:
                parse = _each(partial(parse_identifier, exact_below=exact_below))
                indices, distinct = self._read_part(number, column, parse, None, [Rule.UNREADABLE_CODE], is_empty_code)
                text = pa.chunked_array([pa.array(distinct, pa.string()).take(indices)])
            parts.extend(text.chunks)
        return pd.Series(pa.chunked_array(parts, pa.string()), dtype="str")

    def codes(self, column: str, default: str | None = None) -> pd.Categorical:
        def parse(cells: Sequence[object], part: Part) -> Sequence[object]:
            found = list(_each(partial(parse_code, exact_below=_exact_below(part, column)))(cells, part))
            for index, code in enumerate(found):
                # A spreadsheet takes 47.11 for a number, and saves it with its own decimal mark.
                if not part.point_is_usual and isinstance(code, str) and CODE_WITH_DECIMAL_COMMA.fullmatch(code):
                    found[index] = code.replace(",", ".")
                    self.findings.note(f"{part.origin} has a decimal comma in {column}, which is read as a point")
            if part.digits and any(isinstance(cell, date) for cell in cells):
                self.findings.note(f"{part.origin} has dates in {column}: a spreadsheet makes one of 10-19")
            return found

        is_empty = is_no_parent if column == "parent" else is_empty_code
        indices, distinct = self._read(column, parse, default, [Rule.UNREADABLE_CODE], is_empty)
        numbers = {code: number for number, code in enumerate(sorted(set(distinct) - {None}))}
        of_distinct = np.array([numbers.get(code, -1) for code in distinct], np.min_scalar_type(-len(numbers) - 1))
        return pd.Categorical.from_codes(of_distinct[indices], pd.Index(list(numbers), dtype="str"))

    def numbers(self, column: str, with_own_marks: bool = True) -> NDArray[np.float64]:
        """A column of numbers. `with_own_marks` is false for one that cannot be missing, where 999 is just a number."""

        def parse(cells: Sequence[object], part: Part) -> Sequence[object]:
            return parse_numbers(cells, self.source.decimal, part.point_is_usual)

        missing = self._is_missing if with_own_marks else is_missing
        rules, parts = [Rule.UNREADABLE_NUMBER, Rule.AMBIGUOUS_NUMBER], []
        for number, part in enumerate(self.table.parts):
            cells = part.columns.get(column)
            plain = _plain_numbers(cells, part.point_is_usual and self.source.decimal != ",")
            if plain is None:
                indices, distinct = self._read_part(number, column, parse, np.nan, rules, missing, count_marks=True)
                plain = np.array(distinct, float)[indices]
            if with_own_marks and self.own_marks:
                is_short = getattr(cells, "type", None) == pa.float32()
                is_mark = np.isin(plain, np.array(self.own_marks.numbers, np.float32 if is_short else float))
                rows = np.flatnonzero(is_mark) + self.table.offsets[number]
                self.findings.add(self.table.name, Rule.MISSING_MARK, rows, column)
                plain = np.where(is_mark, np.nan, plain)
            parts.append(plain)
        for rule in rules:
            self.findings.add(self.table.name, rule, [])
        return np.concatenate(parts)

    def _is_missing(self, cell: object) -> bool:
        return is_missing(cell) or cell in self.own_marks

    def periods(self, column: str, empty: int = UNKNOWN, read: PeriodParser = parse_period) -> NDArray[np.int32]:
        """A column of periods as their first months and their lengths, (2, rows)."""

        def parse(cells: Sequence[object], part: Part) -> Sequence[object]:
            order = self.source.date_order or infer_date_order(cells)
            return _each(lambda cell: read(cell, order, self.zone))(cells, part)

        indices, distinct = self._read(column, parse, (empty, 1), [Rule.UNREADABLE_PERIOD], self._is_missing)
        return np.array(distinct, np.int32).T[:, indices]

    def times(self, column: str) -> NDArray[np.datetime64]:
        """A column of moments in UTC. A time without a zone is in the schedule's."""

        def in_utc(moment: datetime) -> datetime:
            return (moment if moment.tzinfo else moment.replace(tzinfo=self.zone)).astimezone(UTC).replace(tzinfo=None)

        def parse(cells: Sequence[object], part: Part) -> Sequence[object]:
            order = self.source.date_order or infer_date_order(cells)
            return _each(lambda cell: in_utc(parse_time(cell, order)))(cells, part)

        indices, distinct = self._read(column, parse, None, [Rule.UNREADABLE_TIME], self._is_missing)
        return pd.to_datetime(distinct).to_numpy("datetime64[us]")[indices]

    def yes_or_no(self, column: str) -> NDArray[np.bool_]:
        indices, distinct = self._read(column, _each(parse_yes_or_no), False, [Rule.UNREADABLE_YES_OR_NO], is_missing)
        return np.array(distinct, bool)[indices]

    def _read(
        self, column: str, parse: Parser, empty: object, rules: list[Rule], missing: Callable[[object], bool]
    ) -> tuple[NDArray[np.int32], list[Any]]:
        indices, values = [], list[Any]()
        for number in range(len(self.table.parts)):
            some_indices, some_values = self._read_part(number, column, parse, empty, rules, missing)
            indices.append(some_indices + len(values))
            values += some_values
        return np.concatenate(indices), values

    def _read_part(
        self,
        number: int,
        column: str,
        parse: Parser,
        empty: object,
        rules: list[Rule],
        missing: Callable[[object], bool],
        count_marks: bool = False,
    ) -> tuple[NDArray[np.int32], list[Any]]:
        """Each row's index into a list of values, in which `empty` stands for what is missing or unreadable."""
        part = self.table.parts[number]
        indices, distinct = _distinct(part.columns.get(column, pa.nulls(part.size)))
        mark = Rule.MISSING_MARK if count_marks else empty
        unparsed = [isinstance(cell, Unreadable) or missing(cell) for cell in distinct]
        parsed = iter(parse([cell for cell, skip in zip(distinct, unparsed, strict=True) if not skip], part))

        def instead_of(cell: object) -> object:
            if isinstance(cell, Unreadable):
                return cell.rule
            return empty if is_blank(cell) else mark

        values = [instead_of(cell) if skip else next(parsed) for cell, skip in zip(distinct, unparsed, strict=True)]
        for rule in dict.fromkeys([*rules, *(value for value in values if isinstance(value, Rule))]):
            breaks = np.array([value is rule for value in values])
            rows = np.flatnonzero(breaks[indices]) if breaks.any() else np.empty(0, int)
            self.findings.add(self.table.name, rule, rows + self.table.offsets[number], column)
        return indices, [empty if isinstance(value, Rule) else value for value in values]


def _distinct(cells: Cells) -> tuple[NDArray[np.int32], list[object]]:
    """Each row's index into the distinct cells, of which the last is None."""
    if isinstance(cells, list) or pa.types.is_nested(cells.type):
        listed = cells if isinstance(cells, list) else cells.to_pylist()
        return np.arange(len(listed), dtype=np.int32), [*listed, None]
    if pa.types.is_dictionary(cells.type):
        return np.asarray(cells.indices.fill_null(len(cells.dictionary))), [*cells.dictionary.to_pylist(), None]
    distinct = pc.unique(cells).drop_null()
    if not len(distinct):
        return np.zeros(len(cells), np.int32), [None]
    indices = pc.index_in(cells, distinct).fill_null(len(distinct))
    return np.asarray(indices), [*distinct.to_pylist(), None]


def _each(parse: Callable[[object], object]) -> Parser:
    """A parser of many cells from one of a single cell."""

    def attempt(cell: object) -> object:
        try:
            return parse(cell)
        except UnreadableError as error:
            return error.rule

    return lambda cells, _: [attempt(cell) for cell in cells]


def _exact_below(part: Part, column: str) -> float | None:
    """The number from which the column rounds whole numbers, if that is below what a float holds."""
    cells = part.columns.get(column)
    if getattr(cells, "type", None) == pa.float32():
        return EXACT_IN_A_SHORT_FLOAT
    return 10**part.digits if part.digits else None


def _is_text(cells: Cells) -> bool:
    return hasattr(cells, "type") and (pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type))


def _plain_text(cells: Cells) -> Cells | None:
    """A fast path for identifiers that `parse_identifier` would leave as they are."""
    if not _is_text(cells) and (isinstance(cells, list) or not pa.types.is_integer(cells.type)):
        return None
    text = cells.cast(pa.string())
    if pc.any(pc.or_(pc.starts_with(text, " "), pc.ends_with(text, " "))).as_py():
        text = pc.ascii_trim_whitespace(text)
    lengths = pc.min_max(pc.binary_length(text)).as_py()
    plain = pc.all(pc.ascii_is_printable(text)).as_py() and lengths["min"] > 0 and lengths["max"] <= MAX_CODE_LENGTH
    if not plain or (_is_text(cells) and pc.any(pc.match_substring_regex(text, NEEDS_A_LOOK)).as_py()):
        return None
    return pa.chunked_array(text)


def _plain_numbers(cells: Cells, point_is_decimal: bool) -> NDArray[np.float64] | None:
    """A fast path for a column of numbers, or of text that `parse_numbers` would read in the obvious way."""
    if _is_text(cells) and point_is_decimal and pc.all(pc.match_substring_regex(cells, PLAIN_NUMBER)).as_py():
        cells = pc.if_else(pc.equal(cells, ""), None, cells)
    elif not hasattr(cells, "type") or not (pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type)):
        return None
    numbers = cells.cast(pa.float64(), safe=False)
    return None if pc.any(pc.is_nan(numbers)).as_py() else np.asarray(numbers)
