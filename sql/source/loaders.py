"""Keeping a loader from replacing PostgreSQL's tables under a run.

TRUNCATE is not isolated. To a transaction whose first query came before the loader's commit, the table looks empty.
So the tables are locked before that first query.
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


def lock_tables(connection: sa.Connection, find: Callable[[], list[sa.FromClause]], seconds: float | None) -> None:
    """Begins the transaction in which the tables, views and queries that `find` gives are to be read."""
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


def _tables_behind(connection: sa.Connection, find: Callable[[], list[sa.FromClause]]) -> list[str]:
    """The server says which tables a query needs, by locking them. That takes a transaction of its own."""
    _begin(connection)
    for relation in find():
        connection.execute(sa.select(sa.text("*")).select_from(relation).limit(0))
    names = list(connection.scalars(sa.text(LOCKABLE)))
    connection.rollback()
    return names


def require_not_replaced(connection: sa.Connection) -> None:
    """For tables that could not be locked beforehand, such as those that a function reads."""
    if connection.scalar(sa.text(REPLACED)):
        raise UnavailableError("a source table was replaced while it was read; run again when the loader has finished")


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
