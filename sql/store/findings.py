"""Row-level faults and warnings. They name units, so the store is the only place that keeps them."""

from collections.abc import Collection
from typing import Any

import pandas as pd
import sqlalchemy as sa

from sql.store.tables import finding_batches, findings, insert_frame, select_frame
from sql.store.vintages import now

COLUMNS = ["input", "rule", "severity", "location", "cells", "message"]


def record_findings(connection: sa.Connection, rows: pd.DataFrame, flow_run: str | None) -> int:
    """Store a run's findings, and return the number of their batch.

    Only findings that the last batch lacks are added, since polls repeat them.
    """
    batch = _last(connection, finding_batches.c.batch)
    listed = set(_numbers_in(connection, batch))
    known = {tuple(texts): number for number, *texts in connection.execute(_spanning(listed)) if number in listed}
    found = dict.fromkeys(zip(*(rows[name].tolist() for name in COLUMNS), strict=True))
    if batch and found.keys() == known.keys():
        return batch
    first_number = _last(connection, findings.c.finding) + 1
    new = {texts: number for number, texts in enumerate((one for one in found if one not in known), first_number)}
    insert_frame(connection, findings, pd.DataFrame(list(new), columns=COLUMNS).assign(finding=list(new.values())))
    numbers = [known.get(texts) or new[texts] for texts in found]
    record = {"batch": batch + 1, "recorded_at": now(), "flow_run": flow_run, "findings": numbers}
    connection.execute(finding_batches.insert(), record)
    return batch + 1


def load_findings(connection: sa.Connection, batch: int | None = None) -> pd.DataFrame:
    """The findings of a batch, by default those of the latest run."""
    numbers = _numbers_in(connection, batch or _last(connection, finding_batches.c.batch))
    return select_frame(connection, _spanning(numbers)).set_index("finding").loc[numbers].reset_index()


def _last(connection: sa.Connection, column: sa.Column[int]) -> int:
    return connection.scalar(sa.select(sa.func.max(column))) or 0


def _numbers_in(connection: sa.Connection, batch: int) -> list[int]:
    return connection.scalar(sa.select(finding_batches.c.findings).filter_by(batch=batch)) or []


def _spanning(numbers: Collection[int]) -> sa.Select[*tuple[Any, ...]]:
    """The findings from the lowest of these numbers to the highest, since a list of them could be too long."""
    return findings.select().where(findings.c.finding.between(min(numbers, default=0), max(numbers, default=0)))
