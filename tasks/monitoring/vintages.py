"""Telling Prefect what has become of a vintage."""

import re
from contextlib import suppress
from uuid import UUID

from prefect import get_client
from prefect.events import emit_event
from prefect.exceptions import ObjectNotFound
from prefect.states import Completed

from schemas.config.settings import Schedule
from sql.store.vintages import Vintage


def project_resource(schedule: Schedule) -> dict[str, str]:
    return {"prefect.resource.id": f"panelalign.{schedule.name}"}


def announce_vintage(schedule: Schedule, what_happened: str, vintage: int, period: str, text: str) -> None:
    """The event `panelalign.vintage.held`, or `.published`, `.released` or `.retracted`."""
    payload = {"vintage": vintage, "period": period, "text": text}
    emit_event(f"panelalign.vintage.{what_happened}", project_resource(schedule), payload=payload)


def restate_run(vintage: Vintage, state: str) -> None:
    """The run that made the vintage, and the flow that called it, no longer say that it is held or published."""
    ending = re.compile(rf"(: vintage {vintage.vintage}) \w+$")
    flow_run = UUID(vintage.flow_run) if vintage.flow_run else None
    # Another server may have run it, or its record may have been deleted.
    with get_client(sync_client=True) as client, suppress(ObjectNotFound):
        while flow_run:
            run = client.read_flow_run(flow_run)
            if not ending.search(run.name):
                return
            client.update_flow_run(run.id, name=ending.sub(rf"\1 {state}", run.name))
            message = f"Vintage {vintage.vintage} for {vintage.period} was {state}"
            client.set_flow_run_state(run.id, Completed(name=state.capitalize(), message=message), force=True)
            flow_run = run.parent_task_run_id and client.read_task_run(run.parent_task_run_id).flow_run_id
