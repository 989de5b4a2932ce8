"""After a retraction the extracts may still hold the mistake, which the next poll would publish again."""

import sqlalchemy as sa

from sql.store.vintages import Vintage, all_vintages
from tasks.run.handovers import Prepared


def unsettled_retractions(connection: sa.Connection, prepared: Prepared) -> list[Vintage]:
    """Newest first: those with no release since, and those whose period this run is the first to reach again."""
    run, last_month = prepared.run, prepared.workload.plan.window.last_month
    released_through = run.base.last_month if run.base else 0
    return [
        vintage
        for vintage in reversed(all_vintages(connection, "retracted"))
        if run.base_number < vintage.vintage or released_through < vintage.last_month <= last_month
    ]


def retraction_gates(prepared: Prepared, retracted: list[Vintage]) -> list[str]:
    """A person's `run` passes, since a period may have been retracted only for being early."""
    run = prepared.run
    if run.unattended and retracted:
        return [f"vintage {retracted[0].vintage} was retracted, and this run was not started by a person"]
    repeated = [one for one in retracted if one.summary.input_digest == prepared.workload.input_digest]
    if run.kind != "run" and repeated:
        return [f"vintage {repeated[0].vintage} was retracted, and had the same input"]
    return []


def retraction_notices(retracted: list[Vintage]) -> list[str]:
    return [
        f"this follows the retraction of vintage {vintage.vintage}: check that the extracts no longer hold its mistake"
        for vintage in retracted[:1]
    ]
