"""Finding the source's tables and views by name."""

import sqlalchemy as sa

from sql.dialects import backend_of
from sql.errors import error_number

MARIADB_DENIED = 1142
# As DuckDB itself resolves a name. Its SQLAlchemy dialects disagree on case and on schemas.
IN_DUCKDB = """
SELECT COUNT(*) FROM information_schema.tables WHERE lower(table_name) = lower(:name)
AND lower(COALESCE(:schema, current_schema())) IN (lower(table_schema), lower(table_catalog || '.' || table_schema))
"""


def find_table(connection: sa.Connection, name: str) -> sa.FromClause | None:
    """A table or view, optionally written `schema.name`."""
    schema, _, table = name.rpartition(".")
    for candidate, within in ((name, None), (table, schema or None), (table.lower(), schema.lower() or None)):
        if _has_table(connection, candidate, within):
            return sa.table(candidate, schema=within)
    return None


def in_other_capitals(connection: sa.Connection, name: str) -> list[str]:
    """The tables and views that would have this name if the database ignored case."""
    inspector = sa.inspect(connection)
    return [found for found in (*inspector.get_table_names(), *inspector.get_view_names()) if found.lower() == name]


def _has_table(connection: sa.Connection, name: str, schema: str | None) -> bool:
    backend = backend_of(connection)
    if backend == "duckdb":
        return bool(connection.scalar(sa.text(IN_DUCKDB), {"name": name, "schema": schema}))
    inspector = sa.inspect(connection)
    if schema and schema not in inspector.get_schema_names():
        return False
    try:
        return inspector.has_table(name, schema)
    except sa.exc.DBAPIError as error:
        # To an account with rights to single tables, MariaDB does not say whether any other exists.
        if backend == "mariadb" and error_number(error.orig) == MARIADB_DENIED:
            return False
        raise
