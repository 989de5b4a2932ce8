"""The two deployments of `serve`, and the run that fell due while nothing was serving.

Registering them again keeps whatever the operator has paused.
"""

import asyncio
import logging
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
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
from prefect.server.schemas.schedules import CronSchedule, RRuleSchedule
from prefect.settings import get_current_settings
from prefect.states import Scheduled
from prefect.types.entrypoint import EntrypointType

from flows.production import late_responses, scheduled_production
from schemas.config.settings import Project, Schedule
from schemas.errors import RefusalError
from schemas.private_files import OWNER_ONLY_FOLDER
from sql.store.opening import Store
from sql.store.vintages import newest_in_force
from tasks.monitoring.orchestrator import project_resource
from tasks.monitoring.scheduled import failed_period, is_paused, last_scheduled_run
from tasks.run.scope import reference_period

EVENT = "panelalign.responses.received"
# Prefect replaces a schedule that has no slug, and then schedules anew the runs that an operator had cancelled.
SLUG = "panelalign"

log = logging.getLogger("panelalign")


def production_schedule(schedule: Schedule) -> PrefectSchedule | None:
    """The configured cron line or recurrence rule as a schedule of Prefect's."""
    if not (text := schedule.production):
        return None
    try:
        return (RRule if "FREQ=" in text else Cron)(text, timezone=schedule.timezone, slug=SLUG)
    except ValueError:
        raise RefusalError(f"[schedule] production = {text!r} is neither a cron line nor a recurrence rule") from None


@contextmanager
def own_name(project: Project) -> Iterator[None]:
    """Claim the project's name. Two that are served under one would run each other's schedules, even on two ports."""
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
    """Register the deployments of production and of late responses, and return their identifiers."""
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
    """The schedule to register: the configuration says when, and the operator whether. Any other is removed."""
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


def catch_up(project: Project, production: UUID, polls: UUID) -> None:
    """Start a missed run under its own scheduled time. A failed one is left to a poll, which waits for responses."""
    missed, failed = _missed_time(project, production), failed_period(project)
    try:
        store = Store.if_present(project) or Store.empty()
        with store.transaction() as connection:
            newest = newest_in_force(connection)
    except RefusalError as error:
        log.warning(f"{error}. Runs will fail until that is mended.")
        _start(production if missed else polls, missed)  # so that the UI shows it
        return
    if missed and newest and newest.last_month < (period := reference_period(missed, project.settings)).end:
        log.info(f"Catching up to {period}")
        _start(production, missed)
    elif failed and (newest is None or newest.last_month < failed.period.end):
        _start(polls, None)


def _missed_time(project: Project, production: UUID) -> datetime | None:
    """The scheduled time that was missed. One that the operator stopped, by a pause or by cancelling, was not."""
    due, run = last_due(project.settings.schedule, datetime.now(UTC)), last_scheduled_run(project)
    with get_client(sync_client=True) as client:
        if due is None or is_paused(client.read_deployment(production)):
            return None
    has_a_run = run and run.expected_start_time and run.expected_start_time >= due
    sign = sign_of_life(project)
    was_serving = sign.exists() and sign.stat().st_mtime >= due.timestamp()
    return None if has_a_run or was_serving else due


def sign_of_life(project: Project) -> Path:
    """The file that `serve` touches as long as it runs."""
    return get_current_settings().home / f"panelalign-serving-{zlib.crc32(bytes(project.path)):08x}"


def last_due(schedule: Schedule, now: datetime) -> datetime | None:
    """The last time at which production fell due."""
    if (chosen := production_schedule(schedule)) is None:
        return None
    dates: Any = (
        CronSchedule(cron=chosen.cron, timezone=chosen.timezone)
        if chosen.cron
        else RRuleSchedule(rrule=schedule.production, timezone=chosen.timezone)
    )
    for days in (0.01, 1, 32, 400):
        if due := asyncio.run(dates.get_dates(start=now - timedelta(days=days), end=now)):
            return max(datetime.fromtimestamp(moment.timestamp(), UTC) for moment in due)
    return None


def _start(deployment: UUID, scheduled_time: datetime | None) -> None:
    with get_client(sync_client=True) as client:
        if not client.read_deployment(deployment).paused:
            client.create_flow_run_from_deployment(deployment, state=Scheduled(scheduled_time=scheduled_time))
