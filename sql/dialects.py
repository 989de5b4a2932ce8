"""The kinds of database that panelalign tells apart."""

import sqlalchemy as sa

# MySQL speaks MariaDB's protocol, and either name in a URL may stand for either server.
_ALIASES = {"mysql": "mariadb"}
TESTED_SOURCES = ("sqlite", "postgresql", "mariadb", "duckdb")


def backend_of(database: sa.URL | sa.Engine | sa.Connection) -> str:
    name = database.get_backend_name() if isinstance(database, sa.URL) else database.dialect.name
    return _ALIASES.get(name, name)


def is_tested_as_a_store(connection: sa.Connection) -> bool:
    """Only a connection tells MariaDB from MySQL."""
    return connection.dialect.name in ("sqlite", "postgresql") or getattr(connection.dialect, "is_mariadb", False)
