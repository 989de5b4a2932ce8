"""Vintages that were taken back, which the view leaves out; and the name of the project that owns the store."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

STANDING = "panelalign_releases WHERE vintage NOT IN (SELECT vintage FROM panelalign_retractions)"
ALIGNED_SERIES = f"""
VIEW aligned_series AS
SELECT domain, variable, period, NULLIF(base_period, '') AS base_period, measure, estimator,
       NULLIF(survey, '') AS survey, estimate, std_error, lower, upper,
       CASE WHEN month <= (SELECT final_through FROM panelalign_vintages
                           WHERE vintage = (SELECT MAX(vintage) FROM {STANDING}))
            THEN 'final' ELSE 'provisional' END AS status,
       flags, vintage
FROM (SELECT f.*, ROW_NUMBER() OVER (PARTITION BY domain, variable, measure, period, base_period
                                     ORDER BY vintage DESC) AS recency
      FROM panelalign_figures f
      WHERE estimator = 'aligned' AND vintage IN (SELECT vintage FROM {STANDING})) ranked
WHERE recency = 1
"""


def upgrade() -> None:
    op.create_table(
        "panelalign_retractions",
        sa.Column("vintage", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("after_vintage", sa.Integer, nullable=False),
        sa.Column("retracted_at", sa.String(40), nullable=False),
        sa.Column("retracted_by", sa.Unicode(200), nullable=False),
        sa.Column("reason", sa.UnicodeText, nullable=False),
    )
    op.create_table("panelalign_project", sa.Column("name", sa.Unicode(200), primary_key=True))
    # Replacing the view, where a database can, keeps the office's grants on it and its own views of it.
    dialect = op.get_bind().dialect.name
    if dialect == "sqlite":
        op.execute("DROP VIEW IF EXISTS aligned_series")
    verb = {"sqlite": "CREATE", "mssql": "CREATE OR ALTER"}.get(dialect, "CREATE OR REPLACE")
    op.execute(verb + ALIGNED_SERIES)
