"""The two deployments of `serve`. Registering them again keeps whatever the operator has paused."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import Any
from uuid import UUID

from filelock import FileLock, Timeout
from prefect import Flow, get_client
from prefect.client.schemas.responses import DeploymentResponse
from prefect.events import DeploymentEventTrigger
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.schedules import Cron, Interval, RRule
from prefect.schedules import Schedule as PrefectSchedule
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from flows.production import late_responses, scheduled_production
from schemas.config.settings import Project, Schedule
from schemas.errors import RefusalError
from schemas.private_files import OWNER_ONLY_FOLDER
from tasks.monitoring.orchestrator import project_resource

EVENT = "panelalign.responses.received"
# Prefect replaces a schedule that has no slug, and then schedules anew the runs that an operator had cancelled.
SLUG = "panelalign"


def production_schedule(schedule: Schedule) -> PrefectSchedule | None:
    if not (text := schedule.production):
        return None
    try:
        return (RRule if "FREQ=" in text else Cron)(text, timezone=schedule.timezone, slug=SLUG)
    except ValueError:
        raise RefusalError(f"[schedule] production = {text!r} is neither a cron line nor a recurrence rule") from None


@contextmanager
def own_name(project: Project) -> Iterator[None]:
    """Two projects that are served under one name would run each other's schedules, even on two ports."""
    name, home = project.settings.schedule.name, get_current_settings().home
    home.mkdir(OWNER_ONLY_FOLDER, parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(home / f"panelalign-name-{name}.lock", blocking=False))
        except Timeout:
            served = _existing(f"{late_responses.name}/{name}")
            if served and served.parameters.get("config") != str(project.path):
                raise RefusalError(
                    f"{served.parameters.get('config')} is being served under the name {name!r}; "
                    "give this project a [schedule] name of its own"
                ) from None
        yield


def register(runner: Runner, project: Project) -> tuple[UUID, UUID]:
    """The deployments of production and of late responses."""
    schedule = project.settings.schedule
    poll = Interval(timedelta(minutes=schedule.poll_minutes), slug=SLUG) if schedule.poll_minutes else None
    trigger = DeploymentEventTrigger.model_validate({"expect": [EVENT], "match": project_resource(schedule)})
    add = partial(_add, runner, project)
    return add(scheduled_production, production_schedule(schedule)), add(late_responses, poll, trigger)


def _add(
    runner: Runner,
    project: Project,
    flow: Flow[Any, Any],
    schedule: PrefectSchedule | None,
    trigger: DeploymentEventTrigger | None = None,
) -> UUID:
    name = project.settings.schedule.name
    before = _existing(f"{flow.name}/{name}")
    if before:
        schedule = _carry_over(before, schedule)
        trigger = trigger and trigger.model_copy(update={"enabled": _triggers_are_on(before)})
    # A flow that is added as such is run as such, whatever code the deployment is later made to point to.
    deployment: Any = runner.add_flow(
        flow,
        name=name,
        schedule=schedule,
        paused=bool(before and before.paused),
        parameters={"config": str(project.path)},
        triggers=[trigger] if trigger else [],
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    return UUID(str(deployment))


def _existing(full_name: str) -> DeploymentResponse | None:
    with get_client(sync_client=True) as client:
        try:
            return client.read_deployment_by_name(full_name)
        except ObjectNotFound:
            return None


def _carry_over(before: DeploymentResponse, schedule: PrefectSchedule | None) -> PrefectSchedule | None:
    """The configuration says when, and the operator says whether. Any other schedule is removed."""
    kept = min(before.schedules, key=lambda old: old.slug != SLUG, default=None) if schedule else None
    with get_client(sync_client=True) as client:
        for old in before.schedules:
            if old is not kept:
                client.delete_deployment_schedule(before.id, old.id)
            elif old.slug != SLUG:  # as 0.1.0 left it
                place: dict[str, Any] = {"id": before.id, "schedule_id": old.id}
                client.request(
                    "PATCH", "/deployments/{id}/schedules/{schedule_id}", path_params=place, json={"slug": SLUG}
                )
    return schedule and replace(schedule, active=all(old.active for old in before.schedules))


def _triggers_are_on(deployment: DeploymentResponse) -> bool:
    with get_client(sync_client=True) as client:
        automations = client.read_resource_related_automations(f"prefect.deployment.{deployment.id}")
    return all(automation.enabled for automation in automations if EVENT in getattr(automation.trigger, "expect", ()))
