"""Where the source and the store are, which kind of database each is, and an engine for each."""

import json
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from pydantic import SecretStr
from sqlalchemy.engine.interfaces import IsolationLevel

from schemas.config.settings import Project
from schemas.errors import RESTORE, LockedError, RefusalError
from sql.mariadb import prepare_sessions
from sql.store.tables import metadata

SQLITE_PATIENCE_SECONDS = 60
CONNECT_SECONDS = 20
STRICTEST_FIRST: tuple[IsolationLevel, ...] = ("SERIALIZABLE", "REPEATABLE READ")
EXTRAS = ("mariadb", "duckdb")  # the backends whose driver comes with an extra of the same name
# MySQL speaks MariaDB's protocol, and either name in a URL may stand for either server.
_ALIASES = {"mysql": "mariadb"}
TESTED_SOURCES = ("sqlite", "postgresql", "mariadb", "duckdb")
PAUSE_SECONDS = 0.2
# What DuckDB says on Unix and on Windows. It has no code for this.
DUCKDB_LOCKED = ("Could not set lock on file", "File is already open in")


def backend_of(database: sa.URL | sa.Engine | sa.Connection) -> str:
    """The kind of database, such as `sqlite` or `mariadb`."""
    name = database.get_backend_name() if isinstance(database, sa.URL) else database.dialect.name
    return _ALIASES.get(name, name)


def is_tested_as_a_store(connection: sa.Connection) -> bool:
    """Whether it is SQLite, PostgreSQL or MariaDB. Only a connection tells MariaDB from MySQL."""
    return connection.dialect.name in ("sqlite", "postgresql") or getattr(connection.dialect, "is_mariadb", False)


def source_url(project: Project) -> sa.URL | None:
    """The URL of the source database, or None if all extracts are files."""
    return _resolve(project.settings.source.url, project.folder, "source")


def store_url(project: Project) -> sa.URL:
    """The URL of the store: its own, or else the source's, or else that of a SQLite file in the project's folder."""
    default = source_url(project)
    # A DuckDB file admits one program at a time, so a store in it would shut out its loader and every reader.
    if default is None or backend_of(default) == "duckdb":
        default = sa.URL.create("sqlite", database=str(project.folder / "panelalign.db"))
    return _resolve(project.settings.store.url, project.folder, "store") or default


def sqlite_path(url: sa.URL) -> Path | None:
    return Path((url.database or "").removeprefix("file:")) if url.get_backend_name() == "sqlite" else None


def database_file(url: sa.URL) -> Path | None:
    """The file of a SQLite or DuckDB database, or None for a server."""
    return Path(url.database or "") if backend_of(url) == "duckdb" else sqlite_path(url)


def _resolve(secret: SecretStr | None, folder: Path, role: str) -> sa.URL | None:
    """The URL as it was written, with a driver, and with any file placed in the project's folder."""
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
    if backend_of(url) == "mariadb":
        return _resolve_mariadb(url, role)
    if (path := database_file(url)) is None:
        return url
    if url.database in (None, "", ":memory:"):
        raise RefusalError(f"the {role} URL names no file; write it like {backend_of(url)}:///survey.db")
    return url.set(database=("file:" if url.query.get("uri") else "") + str(folder / path))


def _resolve_mariadb(url: sa.URL, role: str) -> sa.URL:
    if not url.database:
        raise RefusalError(f"the {role} URL names no database; write it like mariadb://user@host/database")
    # Without a driver's name, SQLAlchemy looks for mysqlclient alone.
    is_bare = "+" not in url.drivername
    return url.set(drivername=f"{url.drivername}+pymysql") if is_bare and not find_spec("MySQLdb") else url


def create_engine(url: sa.URL, role: str, lock_seconds: float | None = None, schema: str | None = None) -> sa.Engine:
    """An engine whose transactions each see one state of the database, and include any change to its tables.

    `role` is `source` or `store`. The engine keeps no connection open.
    """
    backend = backend_of(url)
    if schema and backend != "postgresql":
        raise RefusalError("[store] schema needs PostgreSQL; here, give the project a [store] url of its own")
    if backend == "postgresql" and url.get_driver_name().startswith("psycopg"):
        url = url.set(query={"connect_timeout": str(CONNECT_SECONDS), **url.query})
    if backend == "mariadb" and (role == "store" or "charset" not in url.query):
        url = url.update_query_dict({"charset": "utf8mb4"})  # in a smaller set, other letters become question marks
    patience = min(SQLITE_PATIENCE_SECONDS, lock_seconds or SQLITE_PATIENCE_SECONDS)
    by_backend: dict[str, dict[str, Any]] = {
        "sqlite": {
            "connect_args": {"timeout": patience, "isolation_level": None},
            "json_deserializer": _read_json,
        },
        "postgresql": {"isolation_level": "REPEATABLE READ"},
        "mariadb": {"isolation_level": "REPEATABLE READ"},
        # Otherwise a query could make DuckDB download an extension, and run it beside unit-level data.
        "duckdb": {"connect_args": {"read_only": role == "source", "config": {"autoinstall_known_extensions": False}}},
    }
    options = by_backend.get(backend, {})
    try:
        engine = sa.create_engine(url, hide_parameters=True, poolclass=sa.NullPool, **options)
    except (sa.exc.NoSuchModuleError, ImportError):
        remedy = (
            f"install panelalign with its extra [{backend}]" if backend in EXTRAS else "install it beside panelalign"
        )
        raise RefusalError(f"no driver for the {role} ({url.drivername}); {remedy}") from None
    if backend == "mariadb":
        prepare_sessions(engine, role, lock_seconds)
    if backend == "duckdb":
        sa.event.listen(engine, "do_connect", partial(_connect_to_duckdb, role, lock_seconds))
    if backend not in by_backend:
        sa.event.listen(engine, "connect", partial(_isolate, engine.dialect))
    for statement in _opening_statements(backend, role, lock_seconds, schema):
        sa.event.listen(engine, "begin", partial(_execute, statement))
    return engine


def _opening_statements(backend: str, role: str, lock_seconds: float | None, schema: str | None) -> Iterator[str]:
    """The statements that each transaction starts with. None outlasts it, since a pool may hand the connection on."""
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
    if backend == "oracle" and role == "source":
        yield "SET TRANSACTION READ ONLY"
    if backend == "mssql" and lock_seconds:
        yield f"SET LOCK_TIMEOUT {round(1000 * lock_seconds)}"


def _isolate(dialect: sa.Dialect, connection: Any, _: object) -> None:
    """Give a connection of an untested dialect the strictest isolation that it offers, if it offers any."""
    offered: Sequence[str] = STRICTEST_FIRST
    with suppress(NotImplementedError):
        offered = dialect.get_isolation_level_values(connection)
    if level := next((level for level in STRICTEST_FIRST if level in offered), None):
        with suppress(NotImplementedError):
            dialect.set_isolation_level(connection, level)


def _execute(statement: str, connection: sa.Connection) -> None:
    connection.exec_driver_sql(statement)


def _read_json(text: str) -> Any:
    """Parse a JSON cell, which SQLite did not check when it was written. Only the store's tables declare one."""
    try:
        return json.loads(text)
    except ValueError as error:
        holders = [table.name for table in metadata.sorted_tables if any(isinstance(c.type, sa.JSON) for c in table.c)]
        raise RefusalError(f"a JSON cell in {' or '.join(holders)} is broken; {RESTORE}", str(error)) from None


def _connect_to_duckdb(
    role: str, seconds: float | None, dialect: sa.Dialect, _: object, arguments: Any, options: Any
) -> Any:
    """Open a DuckDB file, waiting while another program has it open for writing, since nobody can read it then."""
    started = time.monotonic()
    while True:
        try:
            return dialect.connect(*arguments, **options)
        except dialect.loaded_dbapi.Error as error:
            if not any(phrase in str(error) for phrase in DUCKDB_LOCKED):
                raise
            if seconds and time.monotonic() - started > seconds:
                raise LockedError(
                    f"another program has the {role} database open for writing; close it there, or raise "
                    "[timeouts] lock_minutes",
                    f"The database said: {error}",
                ) from None
        time.sleep(PAUSE_SECONDS)
