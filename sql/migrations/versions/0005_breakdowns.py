"""The figures of categories, with a view of their own; and the series that a public export withholds."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

STANDING = "panelalign_releases WHERE vintage NOT IN (SELECT vintage FROM panelalign_retractions)"
VIEW = """
VIEW {name} AS
SELECT domain, variable, {labels}period, NULLIF(base_period, '') AS base_period, measure, estimator,
       NULLIF(survey, '') AS survey, estimate, std_error, lower, upper,
       CASE WHEN month <= (SELECT final_through FROM panelalign_vintages
                           WHERE vintage = (SELECT MAX(vintage) FROM {standing}))
            THEN 'final' ELSE 'provisional' END AS status,
       flags, vintage
FROM (SELECT f.*, ROW_NUMBER() OVER (PARTITION BY domain, variable, {labels}measure, period, base_period
                                     ORDER BY vintage DESC) AS recency
      FROM panelalign_figures f
      WHERE estimator = 'aligned' AND {condition} AND vintage IN (SELECT vintage FROM {standing})) ranked
WHERE recency = 1
"""


def upgrade() -> None:
    connection = op.get_bind()
    dialect = connection.dialect.name
    # MariaDB commits each statement, so an attempt that was interrupted may have added these already.
    present = {column["name"] for column in sa.inspect(connection).get_columns("panelalign_figures")}
    for name in ("breakdown", "category"):
        if name not in present:
            op.add_column("panelalign_figures", sa.Column(name, sa.Unicode(200), nullable=False, server_default=""))

    op.create_table(
        "panelalign_withheld",
        *(sa.Column(name, sa.Integer, primary_key=True, autoincrement=False) for name in ("vintage", "position")),
        *(sa.Column(name, sa.Unicode(200), nullable=False) for name in ("domain", "variable", "breakdown", "category")),
        sa.Column("reason", sa.String(20), nullable=False),
        sa.Column("public_through", sa.Integer, nullable=False),
    )
    if dialect in ("mariadb", "mysql"):
        exact = "utf8mb4_nopad_bin" if getattr(connection.dialect, "is_mariadb", False) else "utf8mb4_0900_bin"
        op.execute(f"ALTER TABLE panelalign_withheld CONVERT TO CHARACTER SET utf8mb4 COLLATE {exact}")

    for name, labels, condition in (
        ("aligned_series", "", "breakdown = ''"),
        ("aligned_breakdowns", "breakdown, category, ", "breakdown <> ''"),
    ):
        # Replacing a view, where a database can, keeps the office's grants on it and its own views of it.
        is_ours = name == "aligned_series" or _is_our_view(connection, name)
        if dialect == "sqlite" and is_ours:
            op.execute(f"DROP VIEW IF EXISTS {name}")
        replacing = {"sqlite": "CREATE", "mssql": "CREATE OR ALTER"}.get(dialect, "CREATE OR REPLACE")
        verb = replacing if is_ours else "CREATE"
        op.execute(verb + VIEW.format(name=name, labels=labels, condition=condition, standing=STANDING))


def _is_our_view(connection: sa.Connection, name: str) -> bool:
    """From an attempt that was interrupted. One of the office's own must stand in the way."""
    inspector = sa.inspect(connection)
    return name in inspector.get_view_names() and "panelalign_figures" in inspector.get_view_definition(name)
