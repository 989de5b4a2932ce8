"""Where a run's writes go: to the store, or nowhere."""

from dataclasses import dataclass

import pandas as pd
import sqlalchemy as sa

from schemas.errors import RefusalError
from sql.store import snapshots
from sql.store.figures import insert_figures, insert_levels, insert_response_counts, insert_results
from sql.store.findings import record_findings
from sql.store.opening import Store
from sql.store.ownership import record_owner
from sql.store.vintages import insert_vintage, newest_released, newest_vintage
from sql.store.withheld import insert_withheld
from tasks.publish.drafting import Draft
from tasks.publish.outcome import Outcome, describe_dry_run, describe_unchanged, describe_written


@dataclass(frozen=True)
class Publisher:
    """The destination of a real run: the store."""

    store: Store
    project_name: str | None

    def record_findings(self, rows: pd.DataFrame, flow_run: str | None) -> int:
        """Store the faulty rows and warnings, and return the number of their batch."""
        with self.store.transaction() as connection:
            return record_findings(connection, rows, flow_run)

    def publish(self, draft: Draft) -> Outcome:
        """Write the draft in one transaction, if it is needed."""
        with self.store.transaction() as connection:
            record_owner(connection, self.project_name)
            if draft.is_needed:
                write_vintage(connection, draft)
        describe = describe_written if draft.is_needed else describe_unchanged
        return describe(draft.vintage, draft.notices)


class DryRun:
    """The destination of a dry run, which writes nothing and says what it would have done."""

    def record_findings(self, rows: pd.DataFrame, flow_run: str | None) -> int:
        return 0

    def publish(self, draft: Draft) -> Outcome:
        describe = describe_dry_run if draft.is_needed else describe_unchanged
        return describe(draft.vintage, draft.notices)


Destination = Publisher | DryRun


def write_vintage(connection: sa.Connection, draft: Draft) -> None:
    """Add the draft's rows to the store, unless another run has published since this one began."""
    vintage, newest, released = draft.vintage, newest_vintage(connection), newest_released(connection)
    if newest and (newest.created_at, newest.flow_run) == (vintage.created_at, vintage.flow_run):
        return  # an earlier attempt was committed, and only the answer was lost
    newest_number, released_number = newest.vintage if newest else 0, released.vintage if released else 0
    if newest_number != vintage.vintage - 1 or released_number != vintage.base:
        raise RefusalError("another run published while this one was computing; run it again")
    insert_vintage(connection, vintage)
    for name, difference in draft.differences.items():
        snapshots.insert_snapshot(connection, vintage.vintage, name, difference)
    insert_results(connection, vintage.vintage, draft.results)
    insert_levels(connection, vintage.vintage, draft.levels)
    insert_response_counts(connection, vintage.vintage, draft.counts)
    if draft.withholding:
        insert_withheld(connection, vintage.vintage, draft.withholding.added)
    insert_figures(connection, vintage.vintage, draft.changes)
