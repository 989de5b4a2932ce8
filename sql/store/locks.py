"""The lock that lets one run write to the store at a time.

The operating system or the server drops it when its holder dies, so it is never stale. Entering one gives whether
it had to be waited for.
"""

import logging
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import sqlalchemy as sa

from schemas.errors import LockedError, RefusalError
from sql.errors import translated_errors
from sql.mariadb import FOR_EVER

WAITING = "Another run is using the store; waiting for it to end"

log = logging.getLogger("panelalign")


@contextmanager
def file_lock(path: Path, seconds: float | None) -> Iterator[bool]:
    """The lock of a SQLite store, on a file beside it."""
    from filelock import FileLock, Timeout

    lock = FileLock(f"{path.resolve()}.lock", thread_local=False)
    was_taken = False
    try:
        try:
            lock.acquire(blocking=False)
        except Timeout:
            was_taken = True
            log.info(WAITING)
            lock.acquire(timeout=seconds or -1)
    except Timeout:
        raise _still_in_use() from None
    except OSError as error:
        raise RefusalError(f"cannot write beside {path} ({error.strerror}); set [store] url") from None
    try:
        yield was_taken
    finally:
        lock.release()


def advisory_lock(engine: sa.Engine, schema: str | None, seconds: float | None) -> AbstractContextManager[bool]:
    """PostgreSQL's lock. Each schema has its own, so projects that share a database do not wait for each other."""

    def acquire(connection: sa.Connection) -> bool:
        connection.execution_options(isolation_level="AUTOCOMMIT")
        place = schema or connection.scalar(sa.select(sa.func.current_schema()))
        key = zlib.crc32(b"panelalign" if place == "public" else f"panelalign {place}".encode())
        if was_taken := not connection.scalar(sa.select(sa.func.pg_try_advisory_lock(key))):
            log.info(WAITING)
            connection.exec_driver_sql(f"SET lock_timeout = {round(1000 * (seconds or 0))}")
            connection.execute(sa.select(sa.func.pg_advisory_lock(key)))
        return was_taken

    return _held_by_a_session(engine, acquire)


def named_lock(engine: sa.Engine, seconds: float | None) -> AbstractContextManager[bool]:
    """MariaDB's lock. Its name holds for the whole server, so it includes the database's."""

    def acquire(connection: sa.Connection) -> bool:
        database = connection.scalar(sa.select(sa.func.database()))
        name = f"panelalign {zlib.crc32(str(database).encode())}"
        if was_taken := not connection.scalar(sa.select(sa.func.get_lock(name, 0))):
            log.info(WAITING)
            if not connection.scalar(sa.select(sa.func.get_lock(name, seconds or FOR_EVER))):
                raise _still_in_use()
        connection.commit()
        return was_taken

    return _held_by_a_session(engine, acquire)


@contextmanager
def _held_by_a_session(engine: sa.Engine, acquire: Callable[[sa.Connection], bool]) -> Iterator[bool]:
    """A server's lock, which lasts as long as the connection on which `acquire` takes it."""
    with translated_errors(engine, "store"):
        connection = engine.connect()
    try:
        with translated_errors(engine, "store"):
            was_taken = acquire(connection)
    except BaseException as error:
        connection.invalidate()
        raise (_still_in_use() if isinstance(error, LockedError) else error) from None
    try:
        yield was_taken
    finally:
        connection.invalidate()


def _still_in_use() -> LockedError:
    return LockedError("another run has been using the store for longer than [timeouts] lock_minutes; try again later")
