"""On MariaDB: room for large snapshots, transactions, and codes that are compared exactly. Elsewhere, no change."""

from alembic import op

revision = "0004"
down_revision = "0003"

# BLOB and TEXT end at 64 kB there.
LONG_COLUMNS = {
    "chunks": ["content LONGBLOB"],
    "snapshots": ["present LONGBLOB"],
    "results": ["content LONGBLOB"],
    "findings": ["location LONGTEXT", "cells LONGTEXT", "message LONGTEXT"],
    "retractions": ["reason LONGTEXT"],
}
OTHER_TABLES = ["vintages", "releases", "figures", "response_counts", "finding_batches", "levels", "project", "version"]


def upgrade() -> None:
    dialect = op.get_bind().dialect
    if dialect.name not in ("mariadb", "mysql"):
        return
    # The usual collations take the domains a, A and á for one.
    exact = "utf8mb4_nopad_bin" if getattr(dialect, "is_mariadb", False) else "utf8mb4_0900_bin"
    for table in [*LONG_COLUMNS, *OTHER_TABLES]:
        changes = ["ENGINE = InnoDB", "ROW_FORMAT = DYNAMIC", f"CONVERT TO CHARACTER SET utf8mb4 COLLATE {exact}"]
        changes += [f"MODIFY {column} NOT NULL" for column in LONG_COLUMNS.get(table, [])]
        op.execute(f"ALTER TABLE panelalign_{table} {', '.join(changes)}")
