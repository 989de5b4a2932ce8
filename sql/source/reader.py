"""Reading the office's tables, all in one read-only transaction.

A database that no test runs, such as Oracle or SQL Server, gets the plainest statements only. It is never asked to
compare cells, since its collations, its limit on the length of a list and its idea of the empty string are unknown.
"""

import re
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, lru_cache, partial

import sqlalchemy as sa

from schemas.columns import Layout
from schemas.errors import RefusalError
from schemas.limits import MAX_ROWS
from schemas.raw import Cells, Part, cells_from, join_cells
from sql.connection import TESTED_SOURCES, backend_of, create_engine, database_file
from sql.errors import error_number, translated_errors
from sql.source.columns import (
    Reading,
    reading_of,
)
from sql.source.loaders import one_state_on_mariadb, one_state_on_postgresql

BATCH_ROWS = 1_000  # few enough to stay in the processor's cache
MAX_SKIPPED_SPELLINGS = 900
TOKEN = re.compile(r"""'[^']*'|"[^"]*"|(?P<comment>--[^\n]*|/\*.*?\*/)|\S""", re.DOTALL)
MARIADB_DENIED = 1142
# As DuckDB itself resolves a name. Its SQLAlchemy dialects disagree on case and on schemas.
IN_DUCKDB = """
SELECT COUNT(*) FROM information_schema.tables WHERE lower(table_name) = lower(:name)
AND lower(COALESCE(:schema, current_schema())) IN (lower(table_schema), lower(table_catalog || '.' || table_schema))
"""
_BEFORE_THE_FIRST_WORD = r"(?:[\s;(]|--[^\n]*\n|/\*.*?\*/)*+"
_QUERY = re.compile(rf"{_BEFORE_THE_FIRST_WORD}(?:SELECT|WITH)\b", re.IGNORECASE | re.DOTALL)
Rows = Sequence[Sequence[object]]
Skip = Callable[[object], bool]  # whether a cell marks a row that need not be read


class SourceReader:
    """Finds and reads the tables, views and queries of the source, on one connection."""

    def __init__(self, connection: sa.Connection) -> None:
        self.connection, self.backend = connection, backend_of(connection)
        self.found_empty: dict[str, sa.FromClause] = {}  # by origin
        self._describe = cache(self._ask_for_columns)

    def find(self, name: str) -> sa.FromClause | None:
        """A table or view, optionally written `schema.name`."""
        schema, _, table = name.rpartition(".")
        readings = [(name, None), (table, schema or None), (table.lower(), schema.lower() or None)]
        for candidate, within in dict.fromkeys(readings):
            if self._has_table(candidate, within):
                return sa.table(candidate, schema=within)
        return None

    def in_other_capitals(self, name: str) -> list[str]:
        """The tables and views that would have this name if the database ignored case."""
        if self.backend not in ("postgresql", "mariadb"):
            return []
        inspector = sa.inspect(self.connection)
        return [found for found in (*inspector.get_table_names(), *inspector.get_view_names()) if found.lower() == name]

    def query(self, text: str) -> sa.FromClause:
        """The office's own query, as something to select from."""
        statement = _without_its_semicolon(text).replace(":", r"\:")
        return sa.text(statement + "\n").columns().subquery("office_query")

    def headers(self, relation: sa.FromClause) -> list[str]:
        return [header for header, _ in self._describe(relation)]

    def read(self, relation: sa.FromClause, origin: str, layout: Layout, skips: Mapping[str, Skip]) -> Part:
        """Read the layout's columns. `skips` says, for some of them, which cells mark a row that need not be read."""
        described = self._describe(relation)
        positions = layout.locate([header for header, _ in described], origin)
        readings = {name: reading_of(self.backend, *described[at]) for name, at in positions.items()}
        statement = sa.select(*(reading.expression.label(f"c{n}") for n, reading in enumerate(readings.values())))
        statement = statement.select_from(relation)
        skips = {name: skip for name, skip in skips.items() if name in readings}
        if self.backend in TESTED_SOURCES:
            for name, skip in skips.items():
                statement = statement.where(*self._not_skipped(relation, readings[name], skip))
            size, columns = _collect(self._batches(statement), readings, layout)
            is_whole = statement.whereclause is None
        else:
            if (query := _unwrapped_query(relation)) is None:
                rows = self._batches(statement)
            else:
                rows = ([[row[at] for at in positions.values()] for row in batch] for batch in self._batches(query))
            row_filter = _RowFilter({list(readings).index(name): skip for name, skip in skips.items()})
            size, columns = _collect(row_filter.apply(rows), readings, layout)
            is_whole = not row_filter.has_skipped
        if is_whole and not size:
            self.found_empty[origin] = relation
        return Part(origin, size, columns, numbered=is_whole)

    def _has_table(self, name: str, schema: str | None) -> bool:
        if self.backend == "duckdb":
            return bool(self.connection.scalar(sa.text(IN_DUCKDB), {"name": name, "schema": schema}))
        inspector = sa.inspect(self.connection)
        if schema and schema not in inspector.get_schema_names():
            return False
        try:
            return inspector.has_table(name, schema)
        except sa.exc.DBAPIError as error:
            # To an account with rights to single tables, MariaDB does not say whether any other exists.
            if self.backend == "mariadb" and error_number(error.orig) == MARIADB_DENIED:
                return False
            raise

    def _ask_for_columns(self, relation: sa.FromClause) -> list[tuple[str, object]]:
        """Each column's header, and the driver's code for its type."""
        no_rows = sa.select(sa.text("*")).select_from(relation).where(sa.text("1 = 0"))
        query = None if self.backend in TESTED_SOURCES else _unwrapped_query(relation)
        with self.connection.execute(no_rows if query is None else query) as result:
            return list(zip(result.keys(), (column[1] for column in result.cursor.description), strict=True))

    def _not_skipped(self, relation: sa.FromClause, reading: Reading, skip: Skip) -> list[sa.ColumnElement[bool]]:
        """The condition, if any, under which the database leaves out the rows to skip."""
        spelling = reading.expression
        selected = [spelling.label("cell")]
        if self.backend == "mariadb":
            # As bytes, cells are equal only if they are the same, whatever the column's collation.
            spelling = sa.cast(spelling, sa.LargeBinary)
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


@contextmanager
def read_source(
    url: sa.URL, needed: Callable[[SourceReader], list[sa.FromClause]], lock_seconds: float | None = None
) -> Iterator[SourceReader]:
    """Open the source for reading. `needed` finds all that will be read, so that it can be locked first."""
    require_source(url)
    engine = create_engine(url, "source", lock_seconds)
    with translated_errors(engine, "source"), engine.connect() as connection:
        reader = SourceReader(connection)
        if reader.backend == "postgresql":
            with one_state_on_postgresql(connection, partial(needed, reader), lock_seconds):
                yield reader
        elif reader.backend == "mariadb":
            with one_state_on_mariadb(connection, partial(needed, reader), reader.found_empty):
                yield reader
        else:
            yield reader


def require_source(url: sa.URL | None) -> None:
    """Refuse a source whose file is missing. SQLite would create an empty database in place of a mistyped one."""
    if url and (path := database_file(url)) and not path.is_file():
        raise RefusalError(f"the source database {path} does not exist; correct [source] url")


def _without_its_semicolon(query: str) -> str:
    """The query without its closing semicolons, which comments may follow."""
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


def _unwrapped_query(relation: sa.FromClause) -> sa.TextClause | None:
    """A .sql file's own statement. SQL Server allows neither WITH nor ORDER BY inside another one.

    A statement that is no query stays wrapped, so that the database refuses it rather than runs it.
    """
    if isinstance(relation, sa.Subquery) and isinstance(relation.element, sa.TextualSelect):
        statement = relation.element.element
        if isinstance(statement, sa.TextClause) and _QUERY.match(statement.text):
            return statement
    return None


class _RowFilter:
    """A filter that leaves out, as they arrive, the rows that a tested database would not have sent."""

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
