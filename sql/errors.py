"""Database errors, made safe to show and given a remedy."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager

import sqlalchemy as sa

from schemas.errors import LockedError, RefusalError, UnavailableError
from sql.connection import backend_of

_TRANSIENT_POSTGRESQL_CLASSES = ("08", "40", "53", "57")
# MariaDB's drivers call nearly everything an OperationalError, so its numbers must tell.
_MARIADB_LOCK_TIMEOUT = 1205
_MARIADB_CONFLICTS = {1020, 1213, 1412}  # a row changed, a deadlock, a table was rebuilt
_MARIADB_NO_LOGIN = {1040, 1044, 1045, 1049, 1129, 1130, 1203, 1226, 1698}
_MARIADB_NO_CONNECTION = {1053, 1927, 2002, 2003, 2005, 2006, 2013}


@contextmanager
def translated_errors(engine: sa.Engine, role: str) -> Iterator[None]:
    """Turn a database's errors into refusals.

    A driver's message can quote a row, so it goes into the details, and without the password.
    """
    try:
        yield
    except (sa.exc.DBAPIError, engine.dialect.loaded_dbapi.Error) as error:
        cause = getattr(error, "orig", error)
        details = f"The database said: {cause}"
        for password in (engine.url.password, engine.url.query.get("password")):
            details = details.replace(str(password), "***") if password else details
        number = error_number(cause) if backend_of(engine) == "mariadb" else None
        locked = f"a table of the {role} database is locked; end the job that holds it"
        if is_lock_timeout(cause) or number == _MARIADB_LOCK_TIMEOUT:
            raise LockedError(f"{locked}, or raise [timeouts] lock_minutes", details) from None
        if str(getattr(cause, "sqlite_errorname", "")).startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
            raise UnavailableError(locked, details) from None
        if number in _MARIADB_CONFLICTS:
            summary = f"another job was changing the {role} database; run again when it has finished"
            raise UnavailableError(summary, details) from None
        if getattr(error, "connection_invalidated", False) or _is_transient(cause, number):
            summary = f"the {role} database cannot be reached; check its URL, its password and that it is up"
            raise UnavailableError(summary, details) from None
        advice = "check its tables and queries" if role == "source" else "check that [store] url can be written to"
        raise RefusalError(f"the {role} database refused ({type(cause).__name__}); {advice}", details) from None


def is_lock_timeout(cause: BaseException | None) -> bool:
    """Whether PostgreSQL gave up waiting for a lock."""
    return getattr(cause, "sqlstate", None) == "55P03"


def error_number(cause: BaseException | None) -> int | None:
    """MariaDB's number for an error, wherever the driver keeps it."""
    candidates = (getattr(cause, "errno", None), *getattr(cause, "args", ()))
    return next((number for number in candidates if isinstance(number, int)), None)


def _is_transient(cause: BaseException, mariadb_number: int | None) -> bool:
    """Whether the connection or the login failed, so that trying again may help."""
    if isinstance(cause, sqlite3.Error):
        return False
    if mariadb_number:
        return mariadb_number in _MARIADB_NO_LOGIN | _MARIADB_NO_CONNECTION
    state = getattr(cause, "sqlstate", None)
    return state.startswith(_TRANSIENT_POSTGRESQL_CLASSES) if state else type(cause).__name__ == "OperationalError"
