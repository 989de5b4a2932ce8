"""Opening the store: its format, its transactions, and the lock that lets one run write at a time."""

import logging
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Self

import sqlalchemy as sa

from schemas.errors import RefusalError
from schemas.private_files import create_private
from schemas.settings import Project
from sql.connection import create_engine, source_url, sqlite_path, store_url, translated_errors
from sql.source import require_source
from sql.tables import metadata

VERSION_TABLE = "panelalign_version"
MIGRATIONS = Path(__file__).parent / "migrations"
LOCK_KEY = zlib.crc32(b"panelalign")
WAITING = "Another run is using the store; waiting for it to end"

log = logging.getLogger("panelalign")


def known_formats() -> list[str]:
    """Oldest first. The files' names tell, so that reading the store need not import Alembic."""
    return sorted(path.name.split("_")[0] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))


class Store:
    def __init__(self, engine: sa.Engine) -> None:
        self.engine = engine
        self.path = sqlite_path(engine.url)
        self._locks = ExitStack()

    @classmethod
    def empty(cls) -> Self:
        """In memory. It stands in for a store that does not exist and must not be created."""
        engine = sa.create_engine("sqlite://", poolclass=sa.StaticPool, connect_args={"check_same_thread": False})
        metadata.create_all(engine)
        return cls(engine)

    @classmethod
    def for_writing(cls, project: Project) -> Self:
        """Locked and migrated. Use it in a `with` block, which unlocks it."""
        store = cls(create_engine(store_url(project), "store"))
        if store.engine.url == source_url(project):
            require_source(store.engine.url)
        try:
            store._lock()
            store._migrate()
        except BaseException:
            store.close()
            raise
        return store

    @classmethod
    def if_present(cls, project: Project) -> Self | None:
        """For reading. This creates nothing, but does bring an older format up to date."""
        store = cls(create_engine(store_url(project), "store"))
        found = None if store.path and not store.path.exists() else store._format()
        if found not in (None, known_formats()[-1]):
            cls.for_writing(project).close()
        return store if found else None

    @classmethod
    def for_reading(cls, project: Project) -> Self:
        if (store := cls.if_present(project)) is None:
            raise RefusalError("nothing has been published yet; run `panelalign run` first")
        return store

    @contextmanager
    def transaction(self) -> Iterator[sa.Connection]:
        with translated_errors(self.engine, "store"), self.engine.begin() as connection:
            yield connection

    def close(self) -> None:
        self._locks.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _lock(self) -> None:
        """The operating system or the server drops either lock when its holder dies, so none is ever stale.

        Other dialects take none. There, the second of two runs fails on its vintage number and publishes nothing.
        """
        if self.path:
            from filelock import FileLock, Timeout

            lock = FileLock(f"{self.path.resolve()}.lock", thread_local=False)
            try:
                lock.acquire(blocking=False)
            except Timeout:
                log.info(WAITING)
                lock.acquire()
            except OSError as error:
                raise RefusalError(f"cannot write beside {self.path} ({error.strerror}); set [store] url") from None
            self._locks.callback(lock.release)
            create_private(self.path)  # SQLite gives its journals the same mode
        elif self.engine.name == "postgresql":
            with translated_errors(self.engine, "store"):
                connection = self.engine.connect().execution_options(isolation_level="AUTOCOMMIT")
                self._locks.callback(connection.invalidate)
                if not connection.scalar(sa.select(sa.func.pg_try_advisory_lock(LOCK_KEY))):
                    log.info(WAITING)
                    connection.execute(sa.select(sa.func.pg_advisory_lock(LOCK_KEY)))

    def _format(self) -> str | None:
        with self.transaction() as connection:
            if not sa.inspect(connection).has_table(VERSION_TABLE):
                return None
            found: str | None = connection.scalar(sa.table(VERSION_TABLE, sa.column("version_num")).select())
        if found is not None and found not in known_formats():
            raise RefusalError(f"the store has format {found}, from a newer panelalign; upgrade this installation")
        return found

    def _migrate(self) -> None:
        if self._format() == known_formats()[-1]:
            return
        from alembic import command, config

        settings = config.Config()
        settings.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
        with self.transaction() as connection:
            settings.attributes["connection"] = connection
            command.upgrade(settings, "head")
