"""Reading one state of the source's tables while a loader is at work on them.

INSERT, UPDATE and DELETE are isolated, and never wait for us. TRUNCATE is not isolated, and on MariaDB neither is
RENAME: to a transaction that began reading before the loader's commit, the new table can look empty. They do wait for
whoever has locked or opened the table, so that is done to all tables before the first row is read.
"""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import sqlalchemy as sa

from schemas.errors import UnavailableError
from sql.errors import is_lock_timeout

# Well under the second after which PostgreSQL looks for a deadlock, and might end the loader to resolve it.
ATTEMPT_MILLISECONDS = 200
PAUSE_SECONDS = 0.3
OUR_LOCKS = "FROM pg_locks l LEFT JOIN pg_class c ON c.oid = l.relation WHERE l.pid = pg_backend_pid()"
FIRST_USER_OBJECT = 16384
# Locking a view locks the tables behind it, which the reader itself may have no right to.
LOCKABLE = f"""
SELECT DISTINCT l.relation::regclass::text {OUR_LOCKS} AND l.relation >= {FIRST_USER_OBJECT}
AND c.relkind IN ('r', 'p', 'v') AND has_table_privilege(l.relation, 'SELECT')
AND has_schema_privilege(c.relnamespace, 'USAGE')
"""
# pg_class is read as it was when the transaction began, and pg_relation_filenode as it is now.
REPLACED = f"""
SELECT COUNT(*) {OUR_LOCKS} AND l.relation >= {FIRST_USER_OBJECT}
AND (c.oid IS NULL OR c.relkind = 'r' AND c.relfilenode != pg_relation_filenode(l.relation))
"""
WITHOUT_TRANSACTIONS = """
SELECT COUNT(*) FROM information_schema.tables t JOIN information_schema.engines e ON e.engine = t.engine
WHERE t.table_schema = COALESCE(:schema, DATABASE()) AND t.table_name = :name AND e.transactions = 'NO'
"""
ADVICE = "run again when the loader has finished"
Find = Callable[[], list[sa.FromClause]]  # gives the tables, views and queries that will be read
log = logging.getLogger("panelalign")


@contextmanager
def one_state_on_postgresql(connection: sa.Connection, find: Find, seconds: float | None) -> Iterator[None]:
    """Hold the transaction in which to read, with its tables locked before its first query."""
    _lock_tables(connection, find, seconds)
    yield
    # Some tables cannot be locked beforehand, such as those that a function reads.
    if connection.scalar(sa.text(REPLACED)):
        raise UnavailableError(f"a source table was replaced while it was read; {ADVICE}")


def _lock_tables(connection: sa.Connection, find: Find, seconds: float | None) -> None:
    """Begin a transaction with all its tables locked, in short attempts that leave a loader room to finish."""
    started = time.monotonic()
    while True:
        try:
            names = _tables_behind(connection, find)
            _begin(connection)
            if names:
                connection.execute(sa.text(f"LOCK TABLE {', '.join(names)} IN ACCESS SHARE MODE".replace(":", r"\:")))
            break
        except sa.exc.DBAPIError as error:
            if not is_lock_timeout(error.orig) or (seconds and time.monotonic() - started > seconds):
                raise
        connection.rollback()
        time.sleep(PAUSE_SECONDS)
    connection.exec_driver_sql(f"SET LOCAL lock_timeout = {round(1000 * (seconds or 0))}")


def _begin(connection: sa.Connection) -> None:
    connection.exec_driver_sql(f"SET LOCAL lock_timeout = {ATTEMPT_MILLISECONDS}")


def _tables_behind(connection: sa.Connection, find: Find) -> list[str]:
    """The tables that the queries need. The server tells by locking them, which takes a transaction of its own."""
    _begin(connection)
    for relation in find():
        connection.execute(sa.select(sa.text("*")).select_from(relation).limit(0))
    names = list(connection.scalars(sa.text(LOCKABLE)))
    connection.rollback()
    return names


@contextmanager
def one_state_on_mariadb(
    connection: sa.Connection, find: Find, found_empty: Mapping[str, sa.FromClause]
) -> Iterator[None]:
    """Hold the transaction in which to read, with its tables opened before its first row.

    The reader fills `found_empty`, by origin, as it goes.
    """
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
    """Whether the table shows each change at once, as with MyISAM and Aria."""
    return bool(connection.scalar(sa.text(WITHOUT_TRANSACTIONS), {"schema": table.schema, "name": table.name}))


def _checksums(connection: sa.Connection, tables: list[sa.TableClause]) -> list[int]:
    names = map(connection.dialect.identifier_preparer.format_table, tables)
    return [connection.exec_driver_sql(f"CHECKSUM TABLE {name}").one()[1] for name in names]


def _require_not_being_filled(connection: sa.Connection, found_empty: Mapping[str, sa.FromClause]) -> None:
    """Refuse an empty table that is being filled. TRUNCATE commits by itself, before its loader commits the rows."""
    connection.rollback()
    connection.execution_options(isolation_level="READ UNCOMMITTED")
    for origin, relation in found_empty.items():
        if connection.scalar(sa.select(sa.text("1")).select_from(relation).limit(1)):
            raise UnavailableError(f"{origin} was empty, and is being filled; {ADVICE}")
        log.warning(f"The source's {origin} is empty. If a loader had just emptied it, {ADVICE}")
