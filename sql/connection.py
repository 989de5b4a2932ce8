"""Engines for the source and the store, and database errors made safe to show."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from pydantic import SecretStr

from schemas.errors import RESTORE, LockedError, RefusalError, UnavailableError
from schemas.settings import Project
from sql.tables import metadata

SQLITE_PATIENCE_SECONDS = 60
CONNECT_SECONDS = 20
_TRANSIENT_POSTGRESQL_CLASSES = ("08", "40", "53", "57")


def source_url(project: Project) -> sa.URL | None:
    return _resolve(project.settings.source.url, project.folder, "source")


def store_url(project: Project) -> sa.URL:
    default = source_url(project) or sa.URL.create("sqlite", database=str(project.folder / "panelalign.db"))
    return _resolve(project.settings.store.url, project.folder, "store") or default


def sqlite_path(url: sa.URL) -> Path | None:
    return Path((url.database or "").removeprefix("file:")) if url.get_backend_name() == "sqlite" else None


def _resolve(secret: SecretStr | None, folder: Path, role: str) -> sa.URL | None:
    if secret is None:
        return None
    try:
        url = sa.make_url(secret.get_secret_value())
    except (sa.exc.ArgumentError, ValueError):
        raise RefusalError(f"the {role} URL cannot be read; write it like postgresql://user@host/database") from None
    if "@" in (url.host or ""):
        raise RefusalError(f"the {role} URL has two @ signs; write the one in the password as %40")
    if url.drivername in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if (path := sqlite_path(url)) is None:
        return url
    if url.database in (None, "", ":memory:"):
        raise RefusalError(f"the {role} URL names no file; write it like sqlite:///survey.db")
    return url.set(database=("file:" if url.query.get("uri") else "") + str(folder / path))


def create_engine(url: sa.URL, role: str, lock_seconds: float | None = None, schema: str | None = None) -> sa.Engine:
    """Each transaction sees one state of the database, and includes any change to its tables."""
    backend = url.get_backend_name()
    if schema and backend != "postgresql":
        raise RefusalError("[store] schema needs PostgreSQL; here, give the project a [store] url of its own")
    if backend == "postgresql" and url.get_driver_name().startswith("psycopg"):
        url = url.set(query={"connect_timeout": str(CONNECT_SECONDS), **url.query})
    patience = min(SQLITE_PATIENCE_SECONDS, lock_seconds or SQLITE_PATIENCE_SECONDS)
    by_backend: dict[str, dict[str, Any]] = {
        "sqlite": {
            "connect_args": {"timeout": patience, "isolation_level": None},
            "json_deserializer": _read_json,
        },
        "postgresql": {"isolation_level": "REPEATABLE READ"},
    }
    options = by_backend.get(backend, {"isolation_level": "SERIALIZABLE"})
    try:
        engine = sa.create_engine(url, hide_parameters=True, poolclass=sa.NullPool, **options)
    except (sa.exc.NoSuchModuleError, ImportError):
        raise RefusalError(f"no driver for the {role} ({url.drivername}); install it beside panelalign") from None
    for statement in _opening_statements(backend, role, lock_seconds, schema):
        sa.event.listen(engine, "begin", partial(_execute, statement))
    return engine


def _opening_statements(backend: str, role: str, lock_seconds: float | None, schema: str | None) -> Iterator[str]:
    """What each transaction starts with. Nothing outlasts it, since a pool may hand the connection on."""
    if backend == "sqlite":
        yield "BEGIN"  # the driver alone would begin a transaction only at the first write
        if role == "source":
            yield "PRAGMA query_only = ON"
    if backend == "postgresql":
        if role == "source":
            yield "SET TRANSACTION READ ONLY"
        if lock_seconds:
            yield f"SET LOCAL lock_timeout = {round(1000 * lock_seconds)}"
        if schema:
            yield f'SET LOCAL search_path = "{schema}"'


def _execute(statement: str, connection: sa.Connection) -> None:
    connection.exec_driver_sql(statement)


def _read_json(text: str) -> Any:
    """SQLite does not check what is written to a JSON column. Only the store's tables declare one."""
    try:
        return json.loads(text)
    except ValueError as error:
        holders = [table.name for table in metadata.sorted_tables if any(isinstance(c.type, sa.JSON) for c in table.c)]
        raise RefusalError(f"a JSON cell in {' or '.join(holders)} is broken; {RESTORE}", str(error)) from None


@contextmanager
def translated_errors(engine: sa.Engine, role: str) -> Iterator[None]:
    """A driver's message can quote a row, so it goes into the details, and without the password."""
    try:
        yield
    except (sa.exc.DBAPIError, engine.dialect.loaded_dbapi.Error) as error:
        cause = getattr(error, "orig", error)
        details = f"The database said: {cause}"
        for password in (engine.url.password, engine.url.query.get("password")):
            details = details.replace(str(password), "***") if password else details
        locked = f"a table of the {role} database is locked; end the job that holds it"
        if is_lock_timeout(cause):
            raise LockedError(f"{locked}, or raise [timeouts] lock_minutes", details) from None
        if str(getattr(cause, "sqlite_errorname", "")).startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
            raise UnavailableError(locked, details) from None
        if getattr(error, "connection_invalidated", False) or _is_transient(cause):
            summary = f"the {role} database cannot be reached; check its URL, its password and that it is up"
            raise UnavailableError(summary, details) from None
        advice = "check its tables and queries" if role == "source" else "check that [store] url can be written to"
        raise RefusalError(f"the {role} database refused ({type(cause).__name__}); {advice}", details) from None


def is_lock_timeout(cause: BaseException | None) -> bool:
    return getattr(cause, "sqlstate", None) == "55P03"


def _is_transient(cause: BaseException) -> bool:
    if isinstance(cause, sqlite3.Error):
        return False
    state = getattr(cause, "sqlstate", None)
    return state.startswith(_TRANSIENT_POSTGRESQL_CLASSES) if state else type(cause).__name__ == "OperationalError"
