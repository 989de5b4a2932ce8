"""Opening a DuckDB file, which nobody can read while another program has it open for writing."""

import time
from functools import partial
from typing import Any

import sqlalchemy as sa

from schemas.errors import LockedError

PAUSE_SECONDS = 0.2
# What DuckDB says on Unix and on Windows. It has no code for this.
LOCKED = ("Could not set lock on file", "File is already open in")


def connect_arguments(role: str) -> dict[str, Any]:
    """Otherwise a query could make DuckDB download an extension, and run it beside unit-level data."""
    return {"read_only": role == "source", "config": {"autoinstall_known_extensions": False}}


def wait_for_writers(engine: sa.Engine, role: str, lock_seconds: float | None) -> None:
    sa.event.listen(engine, "do_connect", partial(_connect, role, lock_seconds))


def _connect(role: str, seconds: float | None, dialect: sa.Dialect, _: object, arguments: Any, options: Any) -> Any:
    started = time.monotonic()
    while True:
        try:
            return dialect.connect(*arguments, **options)
        except dialect.loaded_dbapi.Error as error:
            if not any(phrase in str(error) for phrase in LOCKED):
                raise
            if seconds and time.monotonic() - started > seconds:
                raise LockedError(
                    f"another program has the {role} database open for writing; close it there, or raise "
                    "[timeouts] lock_minutes",
                    f"The database said: {error}",
                ) from None
        time.sleep(PAUSE_SECONDS)
