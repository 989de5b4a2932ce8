"""What Prefect has on record of a project's scheduled runs, and of the operator's pauses."""

from datetime import UTC, datetime
from pathlib import Path

from prefect import get_client
from prefect.client.schemas.filters import FlowFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.sorting import FlowRunSort
from prefect.context import FlowRunContext
from prefect.exceptions import ObjectNotFound

from schemas.config.settings import DEFAULT_NAME, Project
from tasks.run.scope import Overdue, reference_period

FLOW_NAME = "scheduled-production"
# What Prefect's runner says when it cancels a run because `serve` is stopped. No operator has chosen that.
SHUTDOWN = "Runner is shutting down"


def last_scheduled_run(project: Project) -> FlowRun | None:
    """The project's latest scheduled run that has fallen due."""
    with get_client(sync_client=True) as client:
        runs = client.read_flow_runs(
            flow_filter=FlowFilter.model_validate({"name": {"any_": [FLOW_NAME]}}),
            flow_run_filter=FlowRunFilter.model_validate({"expected_start_time": {"before_": datetime.now(UTC)}}),
            sort=FlowRunSort.EXPECTED_START_TIME_DESC,
        )
    own = (run for run in runs if Path(run.parameters.get("config", DEFAULT_NAME)).resolve() == project.path)
    return next(own, None)


def _has_failed(run: FlowRun) -> bool:
    """Whether the run has failed. One that an operator cancelled has not."""
    if run.state is None:
        return False
    was_interrupted = run.state.is_cancelled() and SHUTDOWN in (run.state.message or "")
    return run.state.is_failed() or run.state.is_crashed() or was_interrupted


def failed_period(project: Project) -> Overdue | None:
    """The period of the last scheduled run, if that failed and the operator has not paused the schedule since."""
    run = last_scheduled_run(project)
    if run is None or run.expected_start_time is None or not _has_failed(run):
        return None
    deployment = _deployment_of(run)
    if deployment and is_paused(deployment):
        return None
    return Overdue(reference_period(run.expected_start_time, project.settings), "its scheduled run failed")


def is_paused(deployment: DeploymentResponse) -> bool:
    """Whether either of the UI's switches is off: that of the deployment, or that of a schedule."""
    return deployment.paused or any(not schedule.active for schedule in deployment.schedules)


def runs_despite_a_pause() -> bool:
    """Whether an event, or a run that was late already, has started a paused deployment.

    Prefect lets them. A person may still start one.
    """
    context = FlowRunContext.get()
    if context is None or (run := context.flow_run) is None or (deployment := _deployment_of(run)) is None:
        return False
    if run.auto_scheduled:
        return is_paused(deployment)
    return deployment.paused and run.created_by is not None and run.created_by.type == "AUTOMATION"


def _deployment_of(run: FlowRun) -> DeploymentResponse | None:
    if run.deployment_id is None:
        return None
    with get_client(sync_client=True) as client:
        try:
            return client.read_deployment(run.deployment_id)
        except ObjectNotFound:
            return None
