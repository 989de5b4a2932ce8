"""Reading the extracts, from tables, views, queries, files or data frames."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import sqlalchemy as sa

from estimation.core.period import Month
from schemas.cells.numbers import OwnMarks, is_missing
from schemas.cells.periods import parse_period
from schemas.cells.text import decode
from schemas.columns import TABLES, Layout, layout_of, period_column, unread_column_notices
from schemas.config.settings import Project, Settings
from schemas.config.source import is_file_pattern, matching_files
from schemas.errors import RefusalError
from schemas.notices import Code, Notice
from schemas.raw import Cells, Extracts, Part, RawTable, cells_from
from schemas.rules import UnreadableError
from sql.connection import source_url
from sql.source.reader import SourceReader, read_source
from tasks.ingest.columnar import read_data_frame
from tasks.ingest.containers import read_bytes
from tasks.ingest.files import read_files
from tasks.ingest.statistical import label_notices
from tasks.run.window import ExtractRange


def read_extracts(project: Project, extract_range: ExtractRange) -> Extracts:
    """Read the responses, and whichever of the frame, the domains and the benchmarks there are."""
    source, url = project.settings.source, source_url(project)
    tables: dict[str, RawTable] = {}
    notices: list[Notice] = []
    marks = OwnMarks(source.missing)
    with ExitStack() as stack:
        needed, patience = partial(_relations, project), project.settings.timeouts.lock_seconds
        database = cache(lambda: stack.enter_context(read_source(url, needed, patience)) if url else None)
        for name in TABLES:
            named, layout = getattr(source, name), layout_of(name, project.settings)
            is_file = named and is_file_pattern(named)
            if not is_file and (part := _read_relation(database(), project, name, extract_range)):
                tables[name] = stacked_table(layout, [part], marks, notices)
            elif is_file or (named and _can_only_be_a_file(named, project)):
                parts = read_files(project.folder, source, named, layout, notices)
                tables[name] = stacked_table(layout, parts, marks, notices)
            elif named or (name == "frame" and not _is_flat(tables["responses"])):
                where = "the source database" if url else "[source] has no url, so it"
                flat = ", or give the responses domain, stratum and population_size" if name == "frame" else ""
                raise RefusalError(
                    f"{where} has no table {named or name!r}; set [source] {name} to a table or file{flat}"
                )
            elif reader := database():
                for found in reader.in_other_capitals(name):
                    remedy = f'if it should be, set {name} = "{found}" under [source]'
                    notices.append(Notice(Code.EXTRACT_LAYOUT, f"the source's table {found} is not read", remedy))
    _require_frame_if_needed(tables, project.settings, remedy="set [source] frame")
    if source.value_labels is None:
        notices += label_notices(part for table in tables.values() for part in table.parts)
    return Extracts(tables, tuple(notices))


def extracts_of(data_frames: Mapping[str, pd.DataFrame | None], settings: Settings) -> Extracts:
    """The extracts that a notebook passes as data frames."""
    tables, notices, marks = {}, list[Notice](), OwnMarks(settings.source.missing)
    for name, rows in data_frames.items():
        if rows is not None or name == "responses":
            layout = layout_of(name, settings)
            tables[name] = stacked_table(layout, [read_data_frame(rows, layout)], marks, notices)
        elif name != "frame" and (origin := getattr(settings.source, name)):
            raise RefusalError(
                f"the settings name {origin} as {name}, and no file or database is read here; "
                f"pass that table as `{name}`, or take it out of the settings"
            )
    if "frame" not in tables and not _is_flat(tables["responses"]):
        raise RefusalError("there is no frame; pass one, or give the responses domain, stratum and population_size")
    _require_frame_if_needed(tables, settings, remedy="pass one")
    return Extracts(tables, tuple(notices))


def stacked_table(layout: Layout, parts: Sequence[Part], marks: OwnMarks, notices: list[Notice]) -> RawTable:
    """The parts as one table with a row for each period. What a run should say of them is added to `notices`."""
    table = RawTable(layout.table, tuple(_stack_periods(part, marks) for part in parts))
    notices += [notice for part in parts for notice in part.notices]
    for column in filter(table.has, layout.optional):
        if lacking := [part.origin for part in parts if column not in part.columns]:
            text = (
                f"{layout.table} has a column {layout.headers[column]}, but not in {len(lacking)} of its files or "
                f"sheets, such as {lacking[0]}; it counts as empty there"
            )
            notices.append(Notice(Code.EXTRACT_LAYOUT, text))
    return table


def _require_frame_if_needed(tables: dict[str, RawTable], settings: Settings, remedy: str) -> None:
    if "frame" not in tables and settings.auxiliaries:
        raise RefusalError(f"ratio and regression estimation need auxiliaries from a frame; {remedy}")
    if "frame" not in tables and settings.breakdowns:
        raise RefusalError(f"a breakdown takes each unit's category from a frame; {remedy}")


def _is_flat(responses: RawTable) -> bool:
    """Whether the responses describe their own population, and so need no frame."""
    return all(map(responses.has, ("domain", "stratum"))) and any(
        map(responses.has, ("population_size", "design_weight"))
    )


def _can_only_be_a_file(name: str, project: Project) -> bool:
    """Whether a name with an unknown ending, which has turned out to be no table, is meant as a file."""
    return not _is_query(name) and (bool(matching_files(project.folder, name)) or "/" in name or "\\" in name)


def _relations(project: Project, reader: SourceReader) -> list[sa.FromClause]:
    """All tables, views and queries that the source database will be asked for."""
    origins = [getattr(project.settings.source, name) or name for name in TABLES]
    found = [_find(reader, project, origin) for origin in origins if not is_file_pattern(origin)]
    return [relation for relation in found if relation is not None]


def _find(reader: SourceReader, project: Project, origin: str) -> sa.FromClause | None:
    if not _is_query(origin):
        return reader.find(origin)
    text, _ = decode(read_bytes(project.folder / origin), project.settings.source.encoding, origin)
    return reader.query(text)


def _is_query(origin: str) -> bool:
    return origin.lower().endswith(".sql")


def _read_relation(
    reader: SourceReader | None, project: Project, name: str, extract_range: ExtractRange
) -> Part | None:
    """Read an input table from the database, without the rows outside the range. None if it is not there."""
    source = project.settings.source
    origin = getattr(source, name) or name
    if reader is None or (relation := _find(reader, project, origin)) is None:
        return None
    origin = origin if _is_query(origin) else f"table {origin}"
    outside = partial(_lies_outside, settings=project.settings)
    layout = layout_of(name, project.settings)
    skips: dict[str, Callable[[object], bool]] = {}
    headers = reader.headers(relation)
    if name == "frame" and "first_period" in layout.locate(headers, origin):
        skips = {"last_period": partial(outside, extract_range.first_month, ExtractRange().last_month)}
    elif name in ("frame", "responses"):
        skips = {"period": partial(outside, extract_range.first_month, extract_range.last_month)}
    part = reader.read(relation, origin, layout, skips if extract_range.first_month else {})
    return replace(part, notices=unread_column_notices(headers, layout, origin))


def _lies_outside(first_month: Month, last_month: Month, cell: object, settings: Settings) -> bool:
    """Whether a period lies outside the months. One that cannot be read does not, so that validation sees it."""
    try:
        month, months = parse_period(cell, settings.source.date_order, ZoneInfo(settings.schedule.timezone))
    except UnreadableError:
        return False
    return month + max(months, 1) <= first_month or month > last_month


def _stack_periods(part: Part, own_marks: OwnMarks) -> Part:
    """Turn a column for each period into a row for each.

    An empty cell gives no row: it cannot tell a unit that did not answer from one that was not sampled.
    """
    by_period: dict[str, dict[str, list[object]]] = {}
    fixed = {}
    for name, cells in part.columns.items():
        if column := period_column(name):
            by_period.setdefault(column.period, {})[column.holds] = _listed(cells)
        else:
            fixed[name] = cells
    if not by_period:
        return part

    def says_nothing(cell: object) -> bool:
        return is_missing(cell) and cell not in own_marks

    rows: list[int] = list(part.ragged)
    periods: list[str | None] = [None] * len(rows)
    values: dict[str, list[object]] = {name: [None] * len(rows) for own in by_period.values() for name in own}
    for period, own in by_period.items():
        cells_by_row = enumerate(zip(*own.values(), strict=True))
        filled = [row for row, cells in cells_by_row if row not in part.ragged and not all(map(says_nothing, cells))]
        rows += filled
        periods += [period] * len(filled)
        for name, stacked in values.items():
            stacked += [own[name][row] for row in filled] if name in own else [None] * len(filled)

    columns = {name: _taken(cells, rows) for name, cells in fixed.items()}
    columns |= {name: cells_from(cells, name) for name, cells in (values | {"period": list(periods)}).items()}
    lines = np.arange(1, part.size + 1) if part.lines is None else part.lines
    ragged = dict(enumerate(part.ragged.values()))
    return replace(part, size=len(rows), columns=columns, lines=lines[np.array(rows, int)], ragged=ragged)


def _listed(cells: Cells) -> list[object]:
    if getattr(cells, "type", None) == pa.float32():
        cells = cells.cast(pa.string()).cast(pa.float64())  # so that -99.9 stays that
    return cells if isinstance(cells, list) else list(cells.to_pylist())


def _taken(cells: Cells, rows: list[int]) -> Cells:
    return [cells[row] for row in rows] if isinstance(cells, list) else cells.take(pa.array(rows, pa.int64()))
