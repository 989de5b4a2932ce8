"""Alembic runs the migrations on the connection, and in the transaction, that the store hands it."""

from alembic import context

from sql.store import VERSION_TABLE

context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
context.run_migrations()
