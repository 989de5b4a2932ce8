"""Prefect as the orchestrator: each stage is a task, and each run's name and final state tell what it did."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, wraps
from typing import Any
from uuid import UUID

from prefect import State, get_client, get_run_logger
from prefect.context import FlowRunContext
from prefect.events import emit_event
from prefect.exceptions import ObjectNotFound
from prefect.runtime import flow_run
from prefect.states import Completed, Failed
from prefect.utilities.annotations import opaque

from schemas.config.settings import Cluster, Project, Schedule
from schemas.errors import NoResponsesError, OverdueError, RefusalError
from schemas.notices import Code, Notice
from schemas.vintage import RuleCount
from sql.store.vintages import Vintage
from tasks.monitoring.orphans import crash_orphans, register_run
from tasks.orchestration import Arguments, Orchestrator, orchestrated_by
from tasks.outputs.report import artifacts
from tasks.publish.outcome import Outcome
from tasks.run.scope import Run
from tasks.runtime import progress
from tasks.runtime.confidential import Parameters, Result, confidential
from tasks.runtime.cores import Cores, Helper
from tasks.runtime.prefect_tasks import DaskWorkers, private_task

STATE_NAMES = {"published": "Published", "held": "Held", "unchanged": "Unchanged", "dry_run": "DryRun"}


class PrefectOrchestrator(Orchestrator):
    """The orchestrator within a flow. The base class says what each method is for."""

    @property
    def flow_run(self) -> str | None:
        identifier: str | None = flow_run.id
        return identifier

    def run_stage(self, name: str, function: Callable[[*Arguments], Result], *arguments: *Arguments) -> Result:
        # Prefect would otherwise walk through every argument in search of futures.
        result: Result = _task_of(name, function)(*map(opaque, arguments))
        return result

    def workers(self, cluster: Cluster, running: Sequence[Helper] = ()) -> Cores:
        return DaskWorkers(cluster, running) if cluster.address else super().workers(cluster, running)

    def tell(self, message: str) -> None:
        super().tell(message)
        get_run_logger().info(message)

    def tell_routine(self, message: str) -> None:
        progress.routine(message)
        get_run_logger().info(message)

    def name_run(self, name: str) -> None:
        name_run(name)

    def show_validation(self, project: Project, counts: list[RuleCount]) -> None:
        artifacts.show_validation(project.settings.schedule.name, counts)

    def show_outcome(self, run: Run, outcome: Outcome) -> None:
        get_run_logger().info(outcome.text)
        if outcome.vintage:
            announce_vintage(run.settings.schedule, outcome.state, outcome.vintage, outcome.period, outcome.text)
            if run.held:
                restate_run(run.held, "superseded")
            with run.store.transaction() as connection:
                artifacts.show_vintage(run.settings, connection, outcome.vintage)
        artifacts.show_outcome(run.settings.schedule.name, outcome.text, outcome.notices)

    def show_refusal(self, project: Project, reason: str) -> None:
        artifacts.show_outcome(project.settings.schedule.name, reason, [Notice(Code.REFUSED, reason)])


_task_of = cache(private_task)


def monitored(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Wrap a flow's function: its stages become tasks, its errors are cleaned, and its outcome becomes its state.

    Prefect takes the result or the refusal out of the state again, for the flow's caller.
    """
    guarded = confidential(function)

    @wraps(function)
    def run(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Any:
        context = FlowRunContext.get()
        if context is None or context.flow_run is None or context.flow is None or context.flow.fn is not run:
            return guarded(*args, **kwargs)  # called as a plain function
        register_run(context.flow_run.id)
        crash_orphans()
        try:
            with orchestrated_by(PrefectOrchestrator()):
                result = guarded(*args, **kwargs)
        except RefusalError as error:
            return _refused(error)
        return _completed(result)

    return run


def _refused(error: RefusalError) -> State[Any]:
    """The state of a refused run. An overdue period has its own, or each poll would send a notification of failure."""
    if isinstance(error, OverdueError):
        return Failed(name="Overdue", message=str(error), data=error)
    _add_to_name("no responses" if isinstance(error, NoResponsesError) else "failed")
    return Failed(message=str(error), data=error)


def _completed(result: object) -> object:
    """The state of a finished run. Of several outcomes, the last that made a vintage speaks for the run."""
    outcomes = [one for one in (result if isinstance(result, list) else [result]) if isinstance(one, Outcome)]
    if not outcomes:
        return Completed(name=STATE_NAMES["unchanged"], data=result) if result in (None, []) else result
    outcome = next((one for one in reversed(outcomes) if one.vintage), outcomes[-1])
    _add_to_name(in_a_few_words(outcome))
    return Completed(name=STATE_NAMES[outcome.state], message=outcome.headline, data=result)


def in_a_few_words(outcome: Outcome) -> str:
    """The outcome as the end of a run's name."""
    if outcome.vintage:
        return f"vintage {outcome.vintage} {outcome.state}"
    if outcome.state == "dry_run":
        return "dry run"
    return f"unchanged, vintage {outcome.held} still waits" if outcome.held else "unchanged"


def name_run(name: str) -> None:
    """Rename the flow run, if there is one."""
    context = FlowRunContext.get()
    if context and context.flow_run and context.flow_run.name != name:
        context.client.update_flow_run(context.flow_run.id, name=name)
        context.flow_run.name = name


def _add_to_name(ending: str) -> None:
    name_run(f"{flow_run.name}: {ending}")


def project_resource(schedule: Schedule) -> dict[str, str]:
    """The labels by which Prefect tells this project's events from another's."""
    return {"prefect.resource.id": f"panelalign.{schedule.name}"}


def announce_vintage(schedule: Schedule, what_happened: str, vintage: int, period: str, text: str) -> None:
    """Emit the event `panelalign.vintage.held`, or `.published`, `.released` or `.retracted`."""
    payload = {"vintage": vintage, "period": period, "text": text}
    emit_event(f"panelalign.vintage.{what_happened}", project_resource(schedule), payload=payload)


def restate_run(vintage: Vintage, state: str) -> None:
    """Give the vintage's new state to the run that made it, and to the flow that called that run."""
    ending = re.compile(rf"(: vintage {vintage.vintage}) \w+$")
    run_id = UUID(vintage.flow_run) if vintage.flow_run else None
    # Another server may have run it, or its record may have been deleted.
    with get_client(sync_client=True) as client, suppress(ObjectNotFound):
        while run_id:
            run = client.read_flow_run(run_id)
            if not ending.search(run.name):
                return
            client.update_flow_run(run.id, name=ending.sub(rf"\1 {state}", run.name))
            message = f"Vintage {vintage.vintage} for {vintage.period} was {state}"
            client.set_flow_run_state(run.id, Completed(name=state.capitalize(), message=message), force=True)
            run_id = run.parent_task_run_id and client.read_task_run(run.parent_task_run_id).flow_run_id
