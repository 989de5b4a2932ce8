"""What each series remembers of its benchmarks and its level."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "panelalign_levels",
        sa.Column("vintage", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("domain", sa.Unicode(200), primary_key=True),
        sa.Column("variable", sa.Unicode(200), primary_key=True),
        sa.Column("content", sa.JSON, nullable=False),
    )
