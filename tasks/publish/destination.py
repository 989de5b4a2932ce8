"""Where a run's writes go: to the store, or nowhere."""

from dataclasses import dataclass

import pandas as pd

from sql.store.findings import record_findings
from sql.store.opening import Store
from sql.store.ownership import record_owner
from tasks.publish.draft import Draft, write_vintage
from tasks.publish.outcome import Outcome, describe_dry_run, describe_unchanged, describe_written


@dataclass(frozen=True)
class Publisher:
    store: Store
    project_name: str | None

    def record_findings(self, rows: pd.DataFrame, flow_run: str | None) -> int:
        """The number of their batch."""
        with self.store.transaction() as connection:
            return record_findings(connection, rows, flow_run)

    def publish(self, draft: Draft) -> Outcome:
        with self.store.transaction() as connection:
            record_owner(connection, self.project_name)
            if draft.is_needed:
                write_vintage(connection, draft)
        describe = describe_written if draft.is_needed else describe_unchanged
        return describe(draft.vintage, draft.notices)


class DryRun:
    """Writes nothing, and says what it would have done."""

    def record_findings(self, rows: pd.DataFrame, flow_run: str | None) -> int:
        return 0

    def publish(self, draft: Draft) -> Outcome:
        describe = describe_dry_run if draft.is_needed else describe_unchanged
        return describe(draft.vintage, draft.notices)


Destination = Publisher | DryRun
