"""Row-level faults and warnings. They name units, so the store is the only place that keeps them."""

import pandas as pd
import sqlalchemy as sa

from sql.store.tables import finding_batches, findings, insert_frame, select_frame
from sql.store.vintages import now

COLUMNS = ["input", "rule", "severity", "location", "cells", "message"]


def _last(connection: sa.Connection, column: sa.Column[int]) -> int:
    return connection.scalar(sa.select(sa.func.max(column))) or 0


def record_findings(connection: sa.Connection, rows: pd.DataFrame, flow_run: str | None) -> int:
    """The number of their batch. Only findings that the last batch lacks are added, since polls repeat them."""
    batch, known = _last(connection, finding_batches.c.batch), load_findings(connection)
    rows = rows[COLUMNS].drop_duplicates().merge(known, how="left", on=COLUMNS)
    is_new = rows["finding"].isna()
    if batch and not is_new.any() and len(rows) == len(known):
        return batch
    rows["finding"] = rows["finding"].fillna(_last(connection, findings.c.finding) + is_new.cumsum()).astype(int)
    insert_frame(connection, findings, rows[is_new])
    record = {"batch": batch + 1, "recorded_at": now(), "flow_run": flow_run, "findings": rows["finding"].tolist()}
    connection.execute(finding_batches.insert(), record)
    return batch + 1


def load_findings(connection: sa.Connection, batch: int | None = None) -> pd.DataFrame:
    """By default, those of the latest run."""
    listing = sa.select(finding_batches.c.findings).filter_by(batch=batch or _last(connection, finding_batches.c.batch))
    numbers = connection.scalar(listing) or []
    span = findings.c.finding.between(min(numbers, default=0), max(numbers, default=0))
    return select_frame(connection, findings.select().where(span)).set_index("finding").loc[numbers].reset_index()
