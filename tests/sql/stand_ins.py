"""SQLite under another database's name, so that panelalign treats it as that one, and the rows are real."""

import re
from contextlib import contextmanager
from unittest.mock import patch

from sqlalchemy.dialects import registry
from sqlalchemy.dialects.sqlite.pysqlite import SQLiteDialect_pysqlite


@contextmanager
def standing_in_for(backend, office, levels=("READ COMMITTED", "SERIALIZABLE")):
    """Gives the list of the settings that its sessions were given, which SQLite itself would not understand."""
    settings = []

    class StandIn(SQLiteDialect_pysqlite):
        name, supports_statement_cache = backend, True

        def get_isolation_level_values(self, connection):
            return levels

        def set_isolation_level(self, connection, level):
            settings.append(level)

        def do_execute(self, cursor, statement, parameters, context=None):
            if statement.startswith("SET "):
                settings.append(statement)
            elif view := re.match(r"CREATE OR REPLACE\s+VIEW (\w+)", statement):
                cursor.execute(f"DROP VIEW {view[1]}")
                cursor.execute(statement.replace("OR REPLACE", ""))
            else:
                cursor.execute(statement, parameters)

    office.url = office.url.replace("sqlite:", f"{backend}+standin:")
    office.configure()
    with patch.dict(registry.impls, {f"{backend}.standin": lambda: StandIn}):
        yield settings
