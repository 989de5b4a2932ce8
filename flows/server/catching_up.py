"""At the start of `serve`: the run that fell due while nothing was serving."""

import asyncio
import logging
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.server.schemas.schedules import CronSchedule, RRuleSchedule
from prefect.settings import get_current_settings
from prefect.states import Scheduled

from flows.server.deployments import production_schedule
from schemas.errors import RefusalError
from schemas.settings import Project, Schedule
from sql.store import Store
from sql.vintages import newest_in_force
from tasks.monitoring.scheduled import has_failed, is_paused, last_scheduled_run
from tasks.run.schedule import reference_period

log = logging.getLogger("panelalign")


def sign_of_life(schedule: Schedule) -> Path:
    """`serve` touches it as long as it runs."""
    return get_current_settings().home / f"panelalign-serving-{schedule.name}"


def last_due(schedule: Schedule, now: datetime) -> datetime | None:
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


def catch_up(project: Project, production: UUID, polls: UUID) -> None:
    """The run gets its own scheduled time. If the store is down, a run is started to show that in the UI."""
    missed = _missed_time(project, production)
    try:
        is_behind = _is_behind(project, missed)
    except RefusalError as error:
        log.warning(f"{error}. Runs will fail until that is mended.")
        _start(production if missed else polls, missed)
        return
    if missed and is_behind:
        log.info(f"Catching up to {reference_period(missed, project.settings)}")
        _start(production, missed)


def _missed_time(project: Project, production: UUID) -> datetime | None:
    """A period that the operator stopped, by a pause or by cancelling its run, was not missed."""
    schedule = project.settings.schedule
    due, run = last_due(schedule, datetime.now(UTC)), last_scheduled_run(project)
    with get_client(sync_client=True) as client:
        if due is None or is_paused(client.read_deployment(production)):
            return None
    if run and run.expected_start_time and run.expected_start_time >= due:
        return due if has_failed(run) else None
    was_serving = sign_of_life(schedule).exists() and sign_of_life(schedule).stat().st_mtime >= due.timestamp()
    return None if was_serving else due


def _is_behind(project: Project, due: datetime | None) -> bool:
    store = Store.if_present(project) or Store.empty()
    with store.transaction() as connection:
        newest = newest_in_force(connection)
    return bool(due and newest and newest.last_month < reference_period(due, project.settings).end)


def _start(deployment: UUID, scheduled_time: datetime | None) -> None:
    with get_client(sync_client=True) as client:
        if not client.read_deployment(deployment).paused:
            client.create_flow_run_from_deployment(deployment, state=Scheduled(scheduled_time=scheduled_time))
