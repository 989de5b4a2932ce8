"""The settings of our own sessions. No figure may depend on those of the server."""

import math
from contextlib import closing
from functools import partial
from typing import Any

import sqlalchemy as sa
from sqlalchemy.pool import ConnectionPoolEntry

from sql.mariadb.packets import LARGEST_VALUE, fit_into_packets, largest_value

FOR_EVER = 365 * 24 * 3600  # the longest wait that the server accepts, in seconds
EVERY_ROW = 2**64 - 1


def prepare_sessions(engine: sa.Engine, role: str, lock_seconds: float | None) -> None:
    # First of all listeners, because SQLAlchemy's own reads sql_mode to learn how to quote.
    sa.event.listen(engine, "connect", partial(_set_up, role, lock_seconds), insert=True)
    if role == "store":
        sa.event.listen(engine, "before_cursor_execute", fit_into_packets)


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
            record.info[LARGEST_VALUE] = largest_value(cursor.fetchall()[0][0])
        else:
            cursor.execute("SET SESSION TRANSACTION READ ONLY")
