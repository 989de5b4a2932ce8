"""Vintages with their figures, snapshots and findings, and the view of the latest aligned figures."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

CODE, LABEL, SHORT, STAMP, DIGEST = sa.Unicode(200), sa.String(10), sa.String(20), sa.String(40), sa.String(64)
VINTAGE = {"vintage": sa.Integer}

ALIGNED_SERIES = """
CREATE VIEW aligned_series AS
SELECT domain, variable, period, NULLIF(base_period, '') AS base_period, measure, estimator,
       NULLIF(survey, '') AS survey, estimate, std_error, lower, upper,
       CASE WHEN month <= (SELECT final_through FROM panelalign_vintages
                           WHERE vintage = (SELECT MAX(vintage) FROM panelalign_releases))
            THEN 'final' ELSE 'provisional' END AS status,
       flags, vintage
FROM (SELECT f.*, ROW_NUMBER() OVER (PARTITION BY domain, variable, measure, period, base_period
                                     ORDER BY vintage DESC) AS recency
      FROM panelalign_figures f
      WHERE estimator = 'aligned' AND vintage IN (SELECT vintage FROM panelalign_releases)) ranked
WHERE recency = 1
"""


def _create(name: str, key: dict[str, Any], required: dict[str, Any], optional: dict[str, Any] | None = None) -> None:
    op.create_table(
        f"panelalign_{name}",
        *(sa.Column(column, kind, primary_key=True, autoincrement=False) for column, kind in key.items()),
        *(sa.Column(column, kind, nullable=False) for column, kind in required.items()),
        *(sa.Column(column, kind) for column, kind in (optional or {}).items()),
    )


def upgrade() -> None:
    _create(
        "vintages",
        VINTAGE,
        {"created_at": STAMP, "kind": SHORT, "period": LABEL, "product_version": STAMP}
        | dict.fromkeys(["first_month", "last_month", "frozen_through", "final_through"], sa.Integer)
        | dict.fromkeys(["base", "reused_domains"], sa.Integer)
        | dict.fromkeys(["configuration", "gates", "summary"], sa.JSON),
        {"as_of": STAMP, "flow_run": STAMP},
    )
    _create("releases", VINTAGE, {"released_at": STAMP}, {"approved_by": CODE})
    _create(
        "figures",
        VINTAGE | {"position": sa.Integer},
        dict.fromkeys(["domain", "variable", "survey"], CODE)
        | dict.fromkeys(["estimator", "measure", "period", "base_period"], LABEL)
        | {"month": sa.Integer, "flags": sa.String(1000)},
        dict.fromkeys(["estimate", "std_error", "lower", "upper"], sa.Double),
    )
    op.create_index("panelalign_figures_by_month", "panelalign_figures", ["month"])
    _create("chunks", VINTAGE | {"input": SHORT, "part": sa.Integer}, {"content": sa.LargeBinary})
    _create(
        "snapshots", VINTAGE | {"input": SHORT}, {"row_count": sa.Integer, "chunks": sa.JSON, "present": sa.LargeBinary}
    )
    _create("results", VINTAGE | {"domain": CODE}, {"fingerprint": DIGEST, "content": sa.LargeBinary})
    _create(
        "response_counts",
        VINTAGE | dict.fromkeys(["domain", "variable", "survey"], CODE),
        {"period": LABEL} | dict.fromkeys(["sampled", "respondents", "overlap", "fewest"], sa.Integer),
    )
    _create("finding_batches", {"batch": sa.Integer}, {"recorded_at": STAMP, "findings": sa.JSON}, {"flow_run": STAMP})
    _create(
        "findings",
        {"finding": sa.Integer},
        {"input": SHORT, "rule": STAMP, "severity": LABEL}
        | dict.fromkeys(["location", "cells", "message"], sa.UnicodeText),
    )
    op.execute(ALIGNED_SERIES)
