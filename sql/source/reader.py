"""Reading the office's tables, all in one read-only transaction."""

import re
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, lru_cache, partial
from typing import Any

import sqlalchemy as sa

from schemas.columns import Layout
from schemas.errors import RefusalError
from schemas.limits import MAX_ROWS
from schemas.raw import Cells, Part, cells_from, join_cells
from sql.connection import TESTED_SOURCES, backend_of, create_engine, database_file
from sql.errors import error_number, translated_errors
from sql.source.columns import (
    POSTGRESQL_DATES,
    Reading,
    Rows,
    Skip,
    exact_reading,
    exact_spelling,
    short_float,
    within_pythons_years,
)
from sql.source.loaders import lock_tables, one_state, require_not_replaced

BATCH_ROWS = 1_000  # few enough to stay in the processor's cache
MAX_SKIPPED_SPELLINGS = 900
TOKEN = re.compile(r"""'[^']*'|"[^"]*"|(?P<comment>--[^\n]*|/\*.*?\*/)|\S""", re.DOTALL)


class SourceReader:
    def __init__(self, connection: sa.Connection) -> None:
        self.connection, self.backend = connection, backend_of(connection)
        self.found_empty: dict[str, sa.FromClause] = {}  # by origin
        self._describe = cache(self._ask_for_columns)

    def find(self, name: str) -> sa.FromClause | None:
        return find_table(self.connection, name)

    def in_other_capitals(self, name: str) -> list[str]:
        return in_other_capitals(self.connection, name) if self.backend in ("postgresql", "mariadb") else []

    def query(self, text: str) -> sa.FromClause:
        statement = _without_its_semicolon(text).replace(":", r"\:")
        return sa.text(statement + "\n").columns().subquery("office_query")

    def headers(self, relation: sa.FromClause) -> list[str]:
        return [header for header, _ in self._describe(relation)]

    def read(self, relation: sa.FromClause, origin: str, layout: Layout, skips: Mapping[str, Skip]) -> Part:
        """`skips` says, for some columns, which cells mark a row that need not be read."""
        described = self._describe(relation)
        positions = layout.locate([header for header, _ in described], origin)
        readings = {name: self._reading(*described[at]) for name, at in positions.items()}
        statement = sa.select(*(reading.expression.label(f"c{n}") for n, reading in enumerate(readings.values())))
        statement = statement.select_from(relation)
        skips = {name: skip for name, skip in skips.items() if name in readings}
        if self.backend in TESTED_SOURCES:
            for name, skip in skips.items():
                statement = statement.where(*self._not_skipped(relation, readings[name], skip))
            size, columns = _collect(self._batches(statement), readings, layout)
            is_whole = statement.whereclause is None
        else:
            if (query := unwrapped_query(relation)) is None:
                rows = self._batches(statement)
            else:
                rows = only_columns(self._batches(query), list(positions.values()))
            row_filter = RowFilter({list(readings).index(name): skip for name, skip in skips.items()})
            size, columns = _collect(row_filter.apply(rows), readings, layout)
            is_whole = not row_filter.has_skipped
        if is_whole and not size:
            self.found_empty[origin] = relation
        return Part(origin, size, columns, numbered=is_whole)

    def _ask_for_columns(self, relation: sa.FromClause) -> list[tuple[str, object]]:
        """Each column's header, and the driver's code for its type."""
        no_rows = sa.select(sa.text("*")).select_from(relation).where(sa.text("1 = 0"))
        query = None if self.backend in TESTED_SOURCES else unwrapped_query(relation)
        with self.connection.execute(no_rows if query is None else query) as result:
            return list(zip(result.keys(), (column[1] for column in result.cursor.description), strict=True))

    def _reading(self, header: str, type_code: object) -> Reading:
        column: sa.ColumnClause[Any] = sa.column(header)
        if self.backend == "mariadb":
            return exact_reading(column, type_code)
        if self.backend == "postgresql" and type_code in POSTGRESQL_DATES:
            return Reading(within_pythons_years(column))
        if self.backend == "duckdb" and str(type_code) == "FLOAT":
            return Reading(column, short_float)
        return Reading(column)

    def _not_skipped(self, relation: sa.FromClause, reading: Reading, skip: Skip) -> list[sa.ColumnElement[bool]]:
        """The condition, if any, under which the database leaves out the rows to skip."""
        spelling = reading.expression
        selected = [spelling.label("cell")]
        if self.backend == "mariadb":
            spelling = exact_spelling(spelling)
            selected.append(spelling.label("spelling"))
        distinct = self.connection.execute(sa.select(*selected).select_from(relation).distinct())
        # Where the empty string counts as NULL, one in the list would leave out every row.
        skipped = [row[-1] for row in distinct if row[-1] not in (None, "", b"") and skip(reading.cell(row[0]))]
        listed = [sa.bindparam(None, spelt, type_=sa.types.NullType()) for spelt in skipped[:MAX_SKIPPED_SPELLINGS]]
        return [spelling.is_(None) | spelling.not_in(listed)] if listed else []

    def _batches(self, statement: sa.Executable) -> Iterator[Rows]:
        if self.backend == "sqlite":
            # SQLite streams by itself, and its own tuples save a fifth of the time. With stream_results, SQLAlchemy
            # would have taken the first row off the cursor.
            with self.connection.execute(statement) as result:
                yield from iter(partial(result.cursor.fetchmany, BATCH_ROWS), [])
        else:
            with self.connection.execute(statement, execution_options={"stream_results": True}) as result:
                yield from result.partitions(BATCH_ROWS)


def _without_its_semicolon(query: str) -> str:
    """Comments may follow it."""
    tokens = [token for token in TOKEN.finditer(query) if not token["comment"]]
    while tokens and tokens[-1][0] == ";":
        query = query[: tokens.pop().start()]
    return query.strip()


def _collect(batches: Iterator[Rows], readings: Mapping[str, Reading], layout: Layout) -> tuple[int, dict[str, Cells]]:
    """The number of rows, and the cells of each column."""
    pieces: dict[str, list[Cells]] = {name: [] for name in readings}
    size = 0
    for rows in batches:
        size += len(rows)
        if size > MAX_ROWS:
            raise RefusalError(f"{layout.table} has over {MAX_ROWS:,} rows; select fewer with a .sql query")
        for (name, reading), values in zip(readings.items(), zip(*rows, strict=True), strict=True):
            pieces[name].append(cells_from(reading.cells(values), name))
    return size, {name: join_cells(pieces.pop(name)) for name in readings}


@contextmanager
def read_source(
    url: sa.URL, needed: Callable[[SourceReader], list[sa.FromClause]], lock_seconds: float | None = None
) -> Iterator[SourceReader]:
    """`needed` finds all that will be read, so that it can be locked first."""
    require_source(url)
    engine = create_engine(url, "source", lock_seconds)
    with translated_errors(engine, "source"), engine.connect() as connection:
        reader = SourceReader(connection)
        if reader.backend == "postgresql":
            lock_tables(connection, partial(needed, reader), lock_seconds)
            yield reader
            require_not_replaced(connection)
        elif reader.backend == "mariadb":
            with one_state(connection, partial(needed, reader), reader.found_empty):
                yield reader
        else:
            yield reader


def require_source(url: sa.URL | None) -> None:
    """SQLite would create an empty database in place of a mistyped one."""
    if url and (path := database_file(url)) and not path.is_file():
        raise RefusalError(f"the source database {path} does not exist; correct [source] url")


MARIADB_DENIED = 1142
# As DuckDB itself resolves a name. Its SQLAlchemy dialects disagree on case and on schemas.
IN_DUCKDB = """
SELECT COUNT(*) FROM information_schema.tables WHERE lower(table_name) = lower(:name)
AND lower(COALESCE(:schema, current_schema())) IN (lower(table_schema), lower(table_catalog || '.' || table_schema))
"""


def find_table(connection: sa.Connection, name: str) -> sa.FromClause | None:
    """A table or view, optionally written `schema.name`."""
    schema, _, table = name.rpartition(".")
    for candidate, within in ((name, None), (table, schema or None), (table.lower(), schema.lower() or None)):
        if _has_table(connection, candidate, within):
            return sa.table(candidate, schema=within)
    return None


def in_other_capitals(connection: sa.Connection, name: str) -> list[str]:
    """The tables and views that would have this name if the database ignored case."""
    inspector = sa.inspect(connection)
    return [found for found in (*inspector.get_table_names(), *inspector.get_view_names()) if found.lower() == name]


def _has_table(connection: sa.Connection, name: str, schema: str | None) -> bool:
    backend = backend_of(connection)
    if backend == "duckdb":
        return bool(connection.scalar(sa.text(IN_DUCKDB), {"name": name, "schema": schema}))
    inspector = sa.inspect(connection)
    if schema and schema not in inspector.get_schema_names():
        return False
    try:
        return inspector.has_table(name, schema)
    except sa.exc.DBAPIError as error:
        # To an account with rights to single tables, MariaDB does not say whether any other exists.
        if backend == "mariadb" and error_number(error.orig) == MARIADB_DENIED:
            return False
        raise


_BEFORE_THE_FIRST_WORD = r"(?:[\s;(]|--[^\n]*\n|/\*.*?\*/)*+"
_QUERY = re.compile(rf"{_BEFORE_THE_FIRST_WORD}(?:SELECT|WITH)\b", re.IGNORECASE | re.DOTALL)


def unwrapped_query(relation: sa.FromClause) -> sa.TextClause | None:
    """A .sql file's own statement. SQL Server allows neither WITH nor ORDER BY inside another one.

    A statement that is no query stays wrapped, so that the database refuses it rather than runs it.
    """
    if isinstance(relation, sa.Subquery) and isinstance(relation.element, sa.TextualSelect):
        statement = relation.element.element
        if isinstance(statement, sa.TextClause) and _QUERY.match(statement.text):
            return statement
    return None


def only_columns(batches: Iterator[Rows], positions: Sequence[int]) -> Iterator[Rows]:
    for rows in batches:
        yield [[row[at] for at in positions] for row in rows]


class RowFilter:
    """Leaves out, as they arrive, the rows that a tested database would not have sent."""

    def __init__(self, skips: Mapping[int, Skip]) -> None:
        self.skips = {at: lru_cache(maxsize=None, typed=True)(skip) for at, skip in skips.items()}
        self.has_skipped = False

    def apply(self, batches: Iterator[Rows]) -> Iterator[Rows]:
        for rows in batches:
            kept = [row for row in rows if not self._is_skipped(row)]
            self.has_skipped |= len(kept) < len(rows)
            if kept:
                yield kept

    def _is_skipped(self, row: Sequence[object]) -> bool:
        cells = ((row[at], skip) for at, skip in self.skips.items())
        return any(cell is not None and isinstance(cell, Hashable) and skip(cell) for cell, skip in cells)
