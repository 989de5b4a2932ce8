"""Engines for the source and the store, and database errors made safe to show."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from pydantic import SecretStr

from schemas.errors import RESTORE, RefusalError, UnavailableError
from schemas.settings import Project
from sql.tables import metadata

SQLITE_PATIENCE_SECONDS = 60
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


def create_engine(url: sa.URL, role: str) -> sa.Engine:
    """Each transaction sees one state of the database, and includes any change to its tables."""
    backend = url.get_backend_name()
    by_backend: dict[str, dict[str, Any]] = {
        "sqlite": {
            "connect_args": {"timeout": SQLITE_PATIENCE_SECONDS, "isolation_level": None},
            "json_deserializer": _read_json,
        },
        "postgresql": {"isolation_level": "REPEATABLE READ"},
    }
    options = by_backend.get(backend, {"isolation_level": "SERIALIZABLE"})
    try:
        engine = sa.create_engine(url, hide_parameters=True, poolclass=sa.NullPool, **options)
    except (sa.exc.NoSuchModuleError, ImportError):
        raise RefusalError(f"no driver for the {role} ({url.drivername}); install it beside panelalign") from None
    if backend == "sqlite":
        # The driver alone would begin a transaction only at the first write.
        sa.event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN"))
    return engine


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
        if getattr(error, "connection_invalidated", False) or _is_transient(cause):
            summary = f"the {role} database cannot be reached; check its URL, its password and that it is up"
            raise UnavailableError(summary, details) from None
        advice = "check its tables and queries" if role == "source" else "check that [store] url can be written to"
        raise RefusalError(f"the {role} database refused ({type(cause).__name__}); {advice}", details) from None


def _is_transient(cause: BaseException) -> bool:
    if isinstance(cause, sqlite3.Error):
        return str(getattr(cause, "sqlite_errorname", "")).startswith(("SQLITE_BUSY", "SQLITE_LOCKED"))
    state = getattr(cause, "sqlstate", None)
    return state.startswith(_TRANSIENT_POSTGRESQL_CLASSES) if state else type(cause).__name__ == "OperationalError"
