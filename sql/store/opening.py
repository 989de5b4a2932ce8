"""Opening the store: its format, its owner and its transactions."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Self

import sqlalchemy as sa

from schemas.config.settings import Project
from schemas.errors import RefusalError
from schemas.private_files import create_private
from sql.connection import (
    backend_of,
    create_engine,
    database_file,
    is_tested_as_a_store,
    source_url,
    sqlite_path,
    store_url,
)
from sql.errors import translated_errors
from sql.mariadb import make_repeatable
from sql.source.reader import require_source
from sql.store.locks import advisory_lock, file_lock, named_lock
from sql.store.ownership import require_ownership, require_ownership_before_upgrade
from sql.store.tables import metadata

VERSION_TABLE = "panelalign_version"
MIGRATIONS = Path(__file__).parents[1] / "migrations"
# An engine keeps the statements that it has compiled, and no connection. A server's is not shared, since it also keeps
# what it learnt of the server.
_shared_engine = lru_cache(maxsize=4)(create_engine)


def known_formats() -> list[str]:
    """The store's formats, oldest first. The files' names tell them, so that a reader need not import Alembic."""
    return sorted(path.name.split("_")[0] for path in (MIGRATIONS / "versions").glob("[0-9]*.py"))


class Store:
    """A project's store. Open it by one of the class methods, and work on it in a `transaction`."""

    def __init__(self, engine: sa.Engine) -> None:
        self.engine = engine
        self.path = sqlite_path(engine.url)
        self.has_waited = False  # for another run to free the lock
        self._locks = ExitStack()

    @classmethod
    def empty(cls) -> Self:
        """A store in memory, which stands in for one that does not exist and must not be created."""
        engine = sa.create_engine("sqlite://", poolclass=sa.StaticPool, connect_args={"check_same_thread": False})
        metadata.create_all(engine)
        return cls(engine)

    @classmethod
    def _of(cls, project: Project) -> Self:
        settings = project.settings
        patience, schema = settings.timeouts.lock_seconds, settings.store.schema_name
        url = store_url(project)
        make_engine = _shared_engine if sqlite_path(url) else create_engine
        return cls(make_engine(url, "store", patience, schema))

    @classmethod
    def for_writing(cls, project: Project) -> Self:
        """The store, locked and migrated. Use it in a `with` block, which unlocks it."""
        store = cls._of(project)
        if store.engine.url == source_url(project):
            require_source(store.engine.url)
        try:
            store._require_a_tested_database(project)
            store._lock(project)
            store._migrate(project)
            store._require_ownership(project)
        except BaseException:
            store.close()
            raise
        return store

    @classmethod
    def if_present(cls, project: Project) -> Self | None:
        """The store for reading, or None. This creates nothing, but does bring an older format up to date."""
        store = cls._of(project)
        found = None if store._lacks_its_file() else store._format()
        if found is None:
            return None
        if found != known_formats()[-1]:
            cls.for_writing(project).close()
        store._require_ownership(project)
        return store

    @classmethod
    def if_up_to_date(cls, project: Project) -> Self | None:
        """The store if it has today's format, or None. This changes nothing, and does not ask whose it is."""
        store = cls._of(project)
        return None if store._lacks_its_file() or store._format() != known_formats()[-1] else store

    @classmethod
    def for_reading(cls, project: Project) -> Self:
        """The store as `if_present` gives it. It must exist."""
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

    def _lacks_its_file(self) -> bool:
        """Whether the store is a file that is not there. Connecting would create it."""
        file = database_file(self.engine.url)
        return file is not None and not file.exists()

    def _require_a_tested_database(self, project: Project) -> None:
        """Refuse to create a store in an untested database. One that is in use goes on working, wherever it is."""
        if self.path or project.settings.store.allow_untested:
            return
        if not self._lacks_its_file():
            with self.transaction() as connection:
                if is_tested_as_a_store(connection) or sa.inspect(connection).has_table(VERSION_TABLE):
                    return
        raise RefusalError(
            f"a store in {self.engine.name} is untested, and might alter figures without an error; set [store] url to "
            'SQLite, PostgreSQL or MariaDB, such as "sqlite:///panelalign.db", or set [store] allow_untested = true'
        )

    def _lock(self, project: Project) -> None:
        """Take the lock. Other dialects have none: the second of two runs finds a newer base and publishes nothing."""
        patience = project.settings.timeouts.lock_seconds
        if self.path:
            self.has_waited = self._locks.enter_context(file_lock(self.path, patience))
            create_private(self.path)  # SQLite gives its journals the same mode
        elif self.engine.name == "postgresql":
            schema = project.settings.store.schema_name
            self.has_waited = self._locks.enter_context(advisory_lock(self.engine, schema, patience))
        elif backend_of(self.engine) == "mariadb":
            self.has_waited = self._locks.enter_context(named_lock(self.engine, patience))

    def _require_ownership(self, project: Project) -> None:
        with self.transaction() as connection:
            require_ownership(connection, project)

    def _format(self) -> str | None:
        """The number of the last migration that the store has had, or None if it has had none."""
        with self.transaction() as connection:
            if not sa.inspect(connection).has_table(VERSION_TABLE):
                return None
            found: str | None = connection.scalar(sa.table(VERSION_TABLE, sa.column("version_num")).select())
        if found is not None and found not in known_formats():
            raise RefusalError(f"the store has format {found}, from a newer panelalign; upgrade this installation")
        return found

    def _migrate(self, project: Project) -> None:
        if (found := self._format()) == known_formats()[-1]:
            return
        from alembic import command, config

        settings, schema = config.Config(), project.settings.store.schema_name
        settings.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
        with self.transaction() as connection:
            if found:
                # A migration cannot be undone everywhere, and would lock the owner out until that upgrades too.
                require_ownership_before_upgrade(connection, project)
            if backend_of(connection) == "mariadb":
                make_repeatable(connection)
            if schema and not sa.inspect(connection).has_schema(schema):
                connection.execute(sa.schema.CreateSchema(schema))
            settings.attributes["connection"] = connection
            command.upgrade(settings, "head")
