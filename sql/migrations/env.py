"""Alembic runs the migrations on the connection, and in the transaction, that the store hands it."""

from alembic import context
from alembic.ddl import DefaultImpl

from sql.store.opening import VERSION_TABLE

connection = context.config.attributes["connection"]
try:
    DefaultImpl.get_by_dialect(connection.dialect)
except KeyError:

    class StandardStatements(DefaultImpl):
        """Defining it tells Alembic to write standard SQL for a dialect that it does not know."""

        __dialect__ = connection.dialect.name


context.configure(connection=connection, version_table=VERSION_TABLE)
context.run_migrations()
