"""Reading the office's tables, all in one read-only transaction."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import sqlalchemy as sa

from schemas.columns import Layout
from schemas.errors import RefusalError
from schemas.limits import MAX_ROWS
from schemas.raw import Cells, Part, cells_from, join_cells
from sql.connection import create_engine, sqlite_path
from sql.errors import translated_errors
from sql.source_locks import lock_tables, require_not_replaced

BATCH_ROWS = 1_000  # few enough to stay in the processor's cache
MAX_SKIPPED_SPELLINGS = 900


class SourceReader:
    def __init__(self, connection: sa.Connection) -> None:
        self.connection = connection

    def find(self, name: str) -> sa.FromClause | None:
        """A table or view, optionally written `schema.name`."""
        inspector = sa.inspect(self.connection)
        schema, _, table = name.rpartition(".")
        for candidate, within in ((name, None), (table, schema or None), (table.lower(), schema.lower() or None)):
            if (within is None or within in inspector.get_schema_names()) and inspector.has_table(candidate, within):
                return sa.table(candidate, schema=within)
        return None

    def query(self, text: str) -> sa.FromClause:
        statement = text.strip().rstrip(";").replace(":", r"\:")
        return sa.text(statement + "\n").columns().subquery("extract")

    def headers(self, relation: sa.FromClause) -> list[str]:
        return list(self.connection.execute(sa.select(sa.text("*")).select_from(relation).where(sa.false())).keys())

    def read(
        self, relation: sa.FromClause, origin: str, layout: Layout, skips: Mapping[str, Callable[[object], bool]]
    ) -> Part:
        """`skips` says, for some columns, which cells mark a row that need not be read."""
        headers = self.headers(relation)
        positions = layout.locate(headers, origin)
        columns: dict[str, sa.ColumnClause[Any]] = {name: sa.column(headers[at]) for name, at in positions.items()}
        statement = sa.select(*(column.label(f"c{n}") for n, column in enumerate(columns.values())))
        statement = statement.select_from(relation)
        for name in skips.keys() & columns.keys():
            spellings: Any = self.connection.scalars(sa.select(columns[name]).select_from(relation).distinct())
            skipped = [cell for cell in spellings if cell is not None and skips[name](cell)][:MAX_SKIPPED_SPELLINGS]
            if skipped:
                cells = [sa.bindparam(None, cell, type_=sa.types.NullType()) for cell in skipped]
                statement = statement.where(columns[name].is_(None) | columns[name].not_in(cells))
        batches: dict[str, list[Cells]] = {name: [] for name in columns}
        size = 0
        for rows in self._batches(statement):
            size += len(rows)
            if size > MAX_ROWS:
                raise RefusalError(f"{layout.table} has over {MAX_ROWS:,} rows; select fewer with a .sql query")
            for name, values in zip(batches, zip(*rows, strict=True), strict=True):
                batches[name].append(cells_from(values, name))
        joined = {name: join_cells(batches.pop(name)) for name in columns}
        return Part(origin, size, joined, numbered=statement.whereclause is None)

    def _batches(self, statement: sa.Executable) -> Iterator[Sequence[Sequence[object]]]:
        if self.connection.dialect.name == "sqlite":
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
    """`needed` finds all that will be read, so that it can be locked first."""
    require_source(url)
    engine = create_engine(url, "source", lock_seconds)
    with translated_errors(engine, "source"), engine.connect() as connection:
        reader = SourceReader(connection)
        if engine.name == "postgresql":
            lock_tables(connection, partial(needed, reader), lock_seconds)
        yield reader
        if engine.name == "postgresql":
            require_not_replaced(connection)


def require_source(url: sa.URL | None) -> None:
    """SQLite would create an empty database in place of a mistyped one."""
    if url and (path := sqlite_path(url)) and not path.is_file():
        raise RefusalError(f"the source database {path} does not exist; correct [source] url")
