"""The lock that lets one run write to the store at a time.

The operating system or the server drops it when its holder dies, so it is never stale.
"""

import logging
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa

from schemas.errors import LockedError, RefusalError
from sql.connection import translated_errors

WAITING = "Another run is using the store; waiting for it to end"

log = logging.getLogger("panelalign")


def _still_in_use() -> LockedError:
    return LockedError("another run has been using the store for longer than [timeouts] lock_minutes; try again later")


@contextmanager
def file_lock(path: Path, seconds: float | None) -> Iterator[None]:
    from filelock import FileLock, Timeout

    lock = FileLock(f"{path.resolve()}.lock", thread_local=False)
    try:
        try:
            lock.acquire(blocking=False)
        except Timeout:
            log.info(WAITING)
            lock.acquire(timeout=seconds or -1)
    except Timeout:
        raise _still_in_use() from None
    except OSError as error:
        raise RefusalError(f"cannot write beside {path} ({error.strerror}); set [store] url") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def advisory_lock(engine: sa.Engine, schema: str | None, seconds: float | None) -> Iterator[None]:
    """PostgreSQL's. Each schema has its own, so projects that share a database do not wait for each other."""
    with translated_errors(engine, "store"):
        connection = engine.connect().execution_options(isolation_level="AUTOCOMMIT")
    try:
        with translated_errors(engine, "store"):
            schema = schema or connection.scalar(sa.select(sa.func.current_schema()))
            key = zlib.crc32(b"panelalign" if schema == "public" else f"panelalign {schema}".encode())
            if not connection.scalar(sa.select(sa.func.pg_try_advisory_lock(key))):
                log.info(WAITING)
                connection.exec_driver_sql(f"SET lock_timeout = {round(1000 * (seconds or 0))}")
                connection.execute(sa.select(sa.func.pg_advisory_lock(key)))
    except BaseException as error:
        connection.invalidate()
        raise (_still_in_use() if isinstance(error, LockedError) else error) from None
    try:
        yield
    finally:
        connection.invalidate()
