"""At the start of `serve`: the run that fell due while nothing was serving."""

import asyncio
import logging
import zlib
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.server.schemas.schedules import CronSchedule, RRuleSchedule
from prefect.settings import get_current_settings
from prefect.states import Scheduled

from flows.server.deployments import production_schedule
from schemas.config.settings import Project, Schedule
from schemas.errors import RefusalError
from sql.store.opening import Store
from sql.store.vintages import newest_in_force
from tasks.monitoring.scheduled import failed_period, is_paused, last_scheduled_run
from tasks.run.scope import reference_period

log = logging.getLogger("panelalign")


def sign_of_life(project: Project) -> Path:
    """`serve` touches it as long as it runs."""
    return get_current_settings().home / f"panelalign-serving-{zlib.crc32(bytes(project.path)):08x}"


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
    """A missed run gets its own scheduled time. One that failed is left to a poll, which waits for enough responses."""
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
    """A period that the operator stopped, by a pause or by cancelling its run, was not missed."""
    due, run = last_due(project.settings.schedule, datetime.now(UTC)), last_scheduled_run(project)
    with get_client(sync_client=True) as client:
        if due is None or is_paused(client.read_deployment(production)):
            return None
    has_a_run = run and run.expected_start_time and run.expected_start_time >= due
    sign = sign_of_life(project)
    was_serving = sign.exists() and sign.stat().st_mtime >= due.timestamp()
    return None if has_a_run or was_serving else due


def _start(deployment: UUID, scheduled_time: datetime | None) -> None:
    with get_client(sync_client=True) as client:
        if not client.read_deployment(deployment).paused:
            client.create_flow_run_from_deployment(deployment, state=Scheduled(scheduled_time=scheduled_time))
