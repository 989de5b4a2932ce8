"""The columns that each input table may have, and how the office's headers map to them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from difflib import SequenceMatcher
from typing import NamedTuple

from schemas.cells.periods import is_period
from schemas.config.sections import nearest
from schemas.config.settings import Settings
from schemas.errors import RefusalError
from schemas.notices import Code, Notice
from schemas.raw import Unreadable

TABLES = ("responses", "frame", "domains", "benchmarks")
TIME_COLUMNS = ("period", "first_period", "last_period", "received_at")
CODE_COLUMNS = ("survey", "unit_id", "domain", "parent", "stratum", "variable")
FLAG_COLUMNS = ("imputed", "surprise")
PERIOD_PREFIX = "period of "
# SAS, SPSS, Stata and R allow no name to start with a digit.
_FILLER = re.compile(r"^[_xmvpqt]_?(?=\d{4})")
_GAP = r"[\s_.-]*"
NAMED = 6
ALIKE = 0.85
SHORTEST_ENDING = 5


def auxiliary_column(name: str) -> str:
    return f"auxiliary:{name}"


def breakdown_column(name: str) -> str:
    return f"breakdown:{name}"


def variable_column(name: str) -> str:
    return f"variable:{name}"


def holds_codes(column: str) -> bool:
    return column in CODE_COLUMNS or column.startswith(breakdown_column(""))


class PeriodColumn(NamedTuple):
    """A column of a table that has one for each period."""

    holds: str  # the name that its cells have once the columns are stacked, such as `value`
    period: str  # as it is written

    def __str__(self) -> str:
        return f"{PERIOD_PREFIX}{self.holds}\0{self.period}"


def period_column(name: str) -> PeriodColumn | None:
    """The period column that a name stands for, if any. This is the reverse of its `str`."""
    return PeriodColumn(*name.removeprefix(PERIOD_PREFIX).split("\0")) if name.startswith(PERIOD_PREFIX) else None


def read_period_header(header: object, value_headers: dict[str, str]) -> PeriodColumn | None:
    """The column that a header such as `2024-03`, `v202403` or `turnover_2024_03` names, if any.

    With several `value_headers`, it must start with one of them.
    """
    if isinstance(header, date):
        text = header.isoformat()
    else:
        is_whole = isinstance(header, float) and header.is_integer()
        text = f"{header:.0f}" if is_whole else str(header).strip().casefold()
    readings = [
        PeriodColumn(name, text[start.end() :])
        for name, own in value_headers.items()
        if (start := re.match(re.escape(own.casefold()) + _GAP, text))
    ]
    if len(value_headers) == 1:
        (name,) = value_headers
        readings += [PeriodColumn(name, text), PeriodColumn(name, _FILLER.sub("", text))]
    return next((reading for reading in readings if is_period(reading.period)), None)


class MissingColumnsError(RefusalError):
    """What was read is not the table that was looked for."""

    def __init__(self, summary: str, details: str = "", found: int = 0, lacking: int = 0) -> None:
        super().__init__(summary, details)
        self.found = found
        self.is_near = found > lacking == 1  # so that it may well be a piece of the table


@dataclass(frozen=True)
class Layout:
    """The columns to look for in one input table, under the office's headers."""

    table: str
    headers: dict[str, str]  # our name, and the header that holds it
    required: tuple[tuple[str, ...], ...]  # one of each group
    values: tuple[str, ...] = ()  # the columns that may come as one for each period instead
    optional: tuple[str, ...] = ()  # the columns that change figures if they are there

    def matches(self, found: Sequence[object]) -> int:
        """How many of our columns are among these headers."""
        return len(set(self._positions(found).values()))

    def fits(self, found: Sequence[object]) -> bool:
        """Whether all required columns are there."""
        return not self._lacking(self._positions(found))

    def locate(self, found: Sequence[object], origin: str) -> dict[str, int]:
        """The position of each of our columns that is there."""
        positions, plain = self._positions(found), [_plain(header) for header in found]
        if lacking := self._lacking(positions):
            remedy = f"add it, or map your own name under [source.columns.{self.table}]"
            if "value" in lacking:
                remedy += "; for one column per variable, list them in [source] variables"
            if "period" in lacking and self.values:
                remedy += "; a column for each period needs a header such as 2024-03"
            if not positions:
                remedy += f"; if a text file has no header, give one under [source.layout.{self.table}]"
            raise MissingColumnsError(
                f"{self.table} ({origin}) has no column {', '.join(map(repr, lacking))}; {remedy}",
                # A file without a header would put a unit's data here.
                f"Columns found: {', '.join(str(header)[:40] for header in found[:40])}",
                len(positions),
                len(lacking),
            )
        if twice := [found[position] for position in positions.values() if plain.count(plain[position]) > 1]:
            name = str(twice[0]).strip()
            raise RefusalError(f"{self.table} ({origin}) has more than one column {name!r}; rename all but one")
        if any(map(period_column, positions)):
            self._require_each_period_once(found, origin)
        return positions

    def _positions(self, found: Sequence[object]) -> dict[str, int]:
        plain = [_plain(header) for header in found]
        positions = {name: plain.index(_plain(head)) for name, head in self.headers.items() if _plain(head) in plain}
        if positions and self.values and not positions.keys() & {"period", *self.values}:
            positions |= {str(column): position for position, column in self._period_columns(found).items()}
        return positions

    def _period_columns(self, found: Sequence[object]) -> dict[int, PeriodColumn]:
        value_headers = {name: self.headers[name] for name in self.values}
        return {at: column for at, header in enumerate(found) if (column := read_period_header(header, value_headers))}

    def _require_each_period_once(self, found: Sequence[object], origin: str) -> None:
        """Refuse a repeated or unreadable header. A period that was lost would look like one without responses."""
        columns = self._period_columns(found)
        for column, count in Counter(columns.values()).items():
            if count > 1:
                raise RefusalError(f"{self.table} ({origin}) has more than one column for {column.period}; keep one")
        for cell in found:
            if isinstance(cell, Unreadable):
                raise RefusalError(f"{self.table} ({origin}), in its header: {cell.rule.cause}; {cell.rule.remedy}")

    def _lacking(self, positions: dict[str, int]) -> list[str]:
        stacked = {column.holds for name in positions if (column := period_column(name))}
        present = {*positions, *stacked, *(["period"] if stacked else [])}
        return [self.headers[group[0]] for group in self.required if not present & set(group)]


def layout_of(table: str, settings: Settings) -> Layout:
    """The layout of an input table under these settings."""
    values = {variable_column(name): name for name in settings.source.variables}
    of_frame = {auxiliary_column(name): name for name in settings.auxiliaries}
    of_frame |= {breakdown_column(name): name for name in settings.breakdown_columns}
    extra = {"frame": of_frame, "responses": values}
    survey = ["survey"] if len(settings.surveys) > 1 else []
    required, optional = {
        "frame": ([*survey, "unit_id", "domain", "stratum", "first_period period", "last_period period"], "survey"),
        "responses": (
            [*survey, "unit_id", "period", *([] if values else ["value"])],
            "survey received_at imputed outlier_weight surprise design_weight"
            + " domain stratum population_size first_period last_period"
            + ("" if values else " variable"),
        ),
        "domains": (["domain", "parent"], ""),
        "benchmarks": (["domain", "period", "value"], "variable std_error received_at"),
    }[table]
    headers = {name: name for name in " ".join([*required, optional]).split()} | extra.get(table, {})
    spare = {auxiliary_column(name): name for name in settings.optional_auxiliaries if table == "frame"}
    mapping: dict[str, str] = getattr(settings.source.columns, table)
    known = sorted({*headers.values(), *(name for survey in settings.surveys.values() for name in survey.auxiliary)})
    for name in mapping.keys() - known:
        raise RefusalError(f"[source.columns.{table}] maps unknown column {name!r}{nearest(name, known)}")
    # An optional column that is mapped to nothing is not read.
    switched_off = {name for name in optional.split() if mapping.get(name) == "" and name not in required}
    headers = {name: header for name, header in headers.items() if name not in switched_off}
    mapped = {name: mapping.get(header, header) for name, header in (headers | spare).items()}
    # A header that is mapped to one of our columns no longer stands for another.
    taken = {_plain(header) for header in mapping.values()}
    groups = [tuple(group.split()) for group in required] + [(name,) for name in extra.get(table, {})]
    groups += [(name,) for name, header in headers.items() if header in mapping and (name,) not in groups]
    needed = {group[0] for group in groups}
    kept = {name: header for name, header in mapped.items() if name in needed or _plain(header) not in taken}
    stackable = {"responses": tuple(values) or ("value",), "benchmarks": ("value",)}.get(table, ())
    telling = tuple(name for name in optional.split() if name in kept and name not in needed | {"survey"})
    return Layout(table, kept, tuple(groups), stackable, telling)


def unread_column_notices(found: Sequence[object], layout: Layout, origin: str) -> tuple[Notice, ...]:
    """Notices of the columns that are not read, although their headers suggest that they are meant to be."""
    positions = layout.locate(found, origin)
    unread = {at: str(header or "").strip() for at, header in enumerate(found) if at not in positions.values()}
    periods = [position for name, position in positions.items() if period_column(name)]
    notices = []
    if periods and (mistyped := _among_the_periods(unread, periods)):
        text = f"{origin}: the column(s) {', '.join(mistyped[:NAMED])} are no period, and are not read"
        notices.append(Notice(Code.EXTRACT_LAYOUT, text))
    for name in layout.optional:
        alike = [header for header in unread.values() if _resembles(header, layout.headers[name])]
        if alike and name not in positions:
            text = f"{origin}: the column {alike[0]} is not read"
            remedy = (
                f'Under [source.columns.{layout.table}], set {name} = "{alike[0]}" if that is what it holds, '
                f'and {name} = "" if not'
            )
            notices.append(Notice(Code.EXTRACT_LAYOUT, text, remedy, separator=". "))
    return tuple(notices)


def _among_the_periods(unread: dict[int, str], periods: list[int]) -> list[str]:
    """The unread headers that stand between the periods, or that hold digits as a mistyped period would."""
    return [
        header or f"number {at + 1}"
        for at, header in unread.items()
        if min(periods) < at < max(periods) or re.search(r"\d\d", header)
    ]


def _resembles(header: str, ours: str) -> bool:
    """Whether a header resembles ours, as `DesignWeight` and `weight` do `design_weight`.

    SQL*Plus cuts `IMPUTED` to `I` over a narrow column.
    """
    header, ours = (re.sub(r"[\W_]", "", name.casefold()) for name in (header, ours))
    is_part = ours.startswith(header) or (len(header) >= SHORTEST_ENDING and ours.endswith(header))
    return bool(header) and (is_part or SequenceMatcher(None, header, ours).ratio() >= ALIKE)


def _plain(header: object) -> str:
    return re.sub(r"[\s_-]+", "_", str(header).replace("\ufeff", "").strip().casefold())
