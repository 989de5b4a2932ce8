"""What MariaDB needs in order to be as safe as PostgreSQL. No figure may depend on the server's settings."""

import math
import re
from collections.abc import Mapping
from contextlib import closing
from functools import partial
from typing import Any

import sqlalchemy as sa
from sqlalchemy.pool import ConnectionPoolEntry

from schemas.errors import RefusalError

FOR_EVER = 365 * 24 * 3600  # the longest wait that the server accepts, in seconds
EVERY_ROW = 2**64 - 1
LARGEST_VALUE = "panelalign_largest_value"  # in a connection's info, the bytes that one row may carry
STATEMENT_BYTES = 4096  # ample for all but the values
MEGABYTE = 2**20
# For a new table, the server's defaults might not even hold its key.
TABLE_OPTIONS = "ENGINE = InnoDB ROW_FORMAT = DYNAMIC CHARACTER SET utf8mb4"
OUR_VIEW = """
SELECT COUNT(*) FROM information_schema.views
WHERE table_schema = DATABASE() AND table_name = 'aligned_series' AND view_definition LIKE '%panelalign_figures%'
"""


def prepare_sessions(engine: sa.Engine, role: str, lock_seconds: float | None) -> None:
    """Give each session of the engine our own settings, and keep the store's statements short enough."""
    # First of all listeners, because SQLAlchemy's own reads sql_mode to learn how to quote.
    sa.event.listen(engine, "connect", partial(_set_up, role, lock_seconds), insert=True)
    if role == "store":
        sa.event.listen(engine, "before_cursor_execute", _fit_into_packets)


def _set_up(role: str, lock_seconds: float | None, connection: Any, record: ConnectionPoolEntry) -> None:
    patience = math.ceil(lock_seconds or FOR_EVER)
    settings = {
        "autocommit": 0,
        "completion_type": "'NO_CHAIN'",
        "sql_select_limit": EVERY_ROW,
        "lock_wait_timeout": patience,
        "innodb_lock_wait_timeout": patience,
    }
    if role == "store":
        # The source keeps the server's mode, since the office wrote its queries for that.
        settings["sql_mode"] = "'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION'"
        settings["wait_timeout"] = FOR_EVER  # the session that holds the lock is idle for a whole run
    with closing(connection.cursor()) as cursor:
        cursor.execute("SET SESSION " + ", ".join(f"{name} = {value}" for name, value in settings.items()))
        if role == "store":
            cursor.execute("SELECT @@max_allowed_packet")
            # Escaping can double a value's length.
            record.info[LARGEST_VALUE] = (cursor.fetchall()[0][0] - STATEMENT_BYTES) // 2
        else:
            cursor.execute("SET SESSION TRANSACTION READ ONLY")


def _fit_into_packets(
    connection: sa.Connection, cursor: Any, statement: str, parameters: Any, context: object, many: bool
) -> None:
    """Keep a statement under max_allowed_packet. A session cannot raise it, and the server hangs up on a longer one."""
    limit = connection.info[LARGEST_VALUE]
    if hasattr(cursor, "max_stmt_length"):  # up to which the driver joins rows into one statement
        cursor.max_stmt_length = min(cursor.max_stmt_length, limit)
    largest = max(map(_bytes_in, parameters if many else [parameters]))
    if largest > limit:
        needed = math.ceil((2 * largest + STATEMENT_BYTES) / MEGABYTE)
        raise RefusalError(
            f"a row is too long for the store's server; raise its max_allowed_packet to {needed}M or more"
        )


def _bytes_in(row: Any) -> int:
    values = row.values() if isinstance(row, Mapping) else row
    return sum(len(v.encode() if isinstance(v, str) else v) for v in values if isinstance(v, str | bytes))


def make_repeatable(connection: sa.Connection) -> None:
    """Make the statements that this connection sends from now on bear repeating.

    The server commits each change to a table at once, so a migration that was interrupted starts again from its first
    statement. The statements are rewritten on their way, since a released migration never changes.
    """
    # The prefix shows a table to be ours. A view of the office's own must go on standing in the way.
    kinds = "TABLE|INDEX|VIEW" if connection.scalar(sa.text(OUR_VIEW)) else "TABLE|INDEX"
    if not getattr(connection.dialect, "is_mariadb", False):
        kinds = "TABLE"  # all that MySQL knows IF NOT EXISTS for

    def rewrite(_: object, cursor: object, statement: str, parameters: Any, *rest: object) -> tuple[str, Any]:
        statement = re.sub(rf"^\s*CREATE ({kinds}) (?!IF NOT EXISTS)", r"CREATE \1 IF NOT EXISTS ", statement)
        is_table = statement.lstrip().startswith("CREATE TABLE")
        return statement + TABLE_OPTIONS if is_table else statement, parameters

    sa.event.listen(connection, "before_cursor_execute", rewrite, retval=True)
