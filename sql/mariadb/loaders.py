"""Reading one state of MariaDB's tables while a loader is at work.

INSERT, UPDATE and DELETE are isolated, and never wait for us. TRUNCATE and RENAME are not isolated: to a transaction
that began reading before them, the new table can look empty. They do wait for whoever has opened the table, so all
tables are opened before the first row is read.
"""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import sqlalchemy as sa

from schemas.errors import UnavailableError

WITHOUT_TRANSACTIONS = """
SELECT COUNT(*) FROM information_schema.tables t JOIN information_schema.engines e ON e.engine = t.engine
WHERE t.table_schema = COALESCE(:schema, DATABASE()) AND t.table_name = :name AND e.transactions = 'NO'
"""
ADVICE = "run again when the loader has finished"

log = logging.getLogger("panelalign")


@contextmanager
def one_state(
    connection: sa.Connection, find: Callable[[], list[sa.FromClause]], found_empty: Mapping[str, sa.FromClause]
) -> Iterator[None]:
    """`find` gives all that will be read. The reader fills `found_empty`, by origin, as it goes."""
    relations = find()
    unisolated = [
        table for table in relations if isinstance(table, sa.TableClause) and _lacks_isolation(connection, table)
    ]
    before = _checksums(connection, unisolated)
    connection.rollback()
    if relations:
        # One statement, which opens every table behind the views and queries before it reads any.
        no_rows = (sa.select(sa.text("1")).select_from(relation).where(sa.text("1 = 0")) for relation in relations)
        connection.execute(sa.union_all(*no_rows))
    yield
    connection.rollback()
    if _checksums(connection, unisolated) != before:
        raise UnavailableError(f"a source table without transactions changed while it was read; {ADVICE}")
    _require_not_being_filled(connection, found_empty)


def _lacks_isolation(connection: sa.Connection, table: sa.TableClause) -> bool:
    """MyISAM and Aria show each change at once."""
    return bool(connection.scalar(sa.text(WITHOUT_TRANSACTIONS), {"schema": table.schema, "name": table.name}))


def _checksums(connection: sa.Connection, tables: list[sa.TableClause]) -> list[int]:
    names = map(connection.dialect.identifier_preparer.format_table, tables)
    return [connection.exec_driver_sql(f"CHECKSUM TABLE {name}").one()[1] for name in names]


def _require_not_being_filled(connection: sa.Connection, found_empty: Mapping[str, sa.FromClause]) -> None:
    """TRUNCATE commits by itself, so everyone sees the empty table until its loader commits the new rows."""
    connection.rollback()
    connection.execution_options(isolation_level="READ UNCOMMITTED")
    for origin, relation in found_empty.items():
        if connection.scalar(sa.select(sa.text("1")).select_from(relation).limit(1)):
            raise UnavailableError(f"{origin} was empty, and is being filled; {ADVICE}")
        log.warning(f"The source's {origin} is empty. If a loader had just emptied it, {ADVICE}")
