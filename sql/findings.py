"""Row-level faults and warnings. They name units, so the store is the only place that keeps them."""

import hashlib

import pandas as pd
import sqlalchemy as sa

from sql.bulk import insert_frame, select_frame
from sql.tables import finding_batches, findings
from sql.vintages import now

COLUMNS = ["input", "rule", "severity", "location", "cells", "message"]


def record_findings(connection: sa.Connection, rows: pd.DataFrame, flow_run: str | None) -> int:
    """The number of their batch. A poll that finds what the last one found adds nothing."""
    digest = hashlib.sha256(rows[COLUMNS].to_csv(index=False).encode()).hexdigest()
    last = connection.execute(finding_batches.select().order_by(finding_batches.c.batch.desc()).limit(1)).first()
    if last and last.digest == digest:
        return int(last.batch)
    batch = int(last.batch) + 1 if last else 1
    record = {"batch": batch, "recorded_at": now(), "flow_run": flow_run, "digest": digest}
    connection.execute(finding_batches.insert(), record)
    insert_frame(connection, findings, rows[COLUMNS].assign(batch=batch, position=range(len(rows))))
    return batch


def load_findings(connection: sa.Connection, batch: int | None) -> pd.DataFrame:
    """By default, those of the latest run."""
    batch = batch or connection.scalar(sa.select(sa.func.max(finding_batches.c.batch))) or 0
    statement = sa.select(*(findings.c[name] for name in COLUMNS)).where(findings.c.batch == batch)
    return select_frame(connection, statement.order_by(findings.c.position))
