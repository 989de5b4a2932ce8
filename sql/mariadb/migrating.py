"""Migrations on a server that commits each change to a table at once.

One that was interrupted starts again from its first statement, so each statement must bear repeating.
"""

import re
from typing import Any

import sqlalchemy as sa

# For a new table, the server's defaults might not even hold its key.
TABLE_OPTIONS = "ENGINE = InnoDB ROW_FORMAT = DYNAMIC CHARACTER SET utf8mb4"
OUR_VIEW = """
SELECT COUNT(*) FROM information_schema.views
WHERE table_schema = DATABASE() AND table_name = 'aligned_series' AND view_definition LIKE '%panelalign_figures%'
"""


def make_repeatable(connection: sa.Connection) -> None:
    """Rewrites what this connection sends from now on, since a released migration never changes."""
    # The prefix shows a table to be ours. A view of the office's own must go on standing in the way.
    kinds = "TABLE|INDEX|VIEW" if connection.scalar(sa.text(OUR_VIEW)) else "TABLE|INDEX"
    if not getattr(connection.dialect, "is_mariadb", False):
        kinds = "TABLE"  # all that MySQL knows IF NOT EXISTS for

    def rewrite(_: object, cursor: object, statement: str, parameters: Any, *rest: object) -> tuple[str, Any]:
        statement = re.sub(rf"^\s*CREATE ({kinds}) (?!IF NOT EXISTS)", r"CREATE \1 IF NOT EXISTS ", statement)
        is_table = statement.lstrip().startswith("CREATE TABLE")
        return statement + TABLE_OPTIONS if is_table else statement, parameters

    sa.event.listen(connection, "before_cursor_execute", rewrite, retval=True)
