"""`panelalign serve`: the Prefect UI, the production schedule and the watch for late responses."""

import asyncio
import ipaddress
import logging
import os
import signal
import socket
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from typing import Any

from prefect import get_client, serve
from prefect.events import DeploymentEventTrigger, Event
from prefect.events.clients import get_events_client
from prefect.schedules import Cron, RRule
from prefect.schedules import Schedule as PrefectSchedule
from prefect.server.schemas.schedules import CronSchedule, RRuleSchedule
from prefect.states import Scheduled
from prefect.types.entrypoint import EntrypointType

from flows.production import late_responses, scheduled_production
from flows.server.connecting import ADDRESS_FILE, running_server, started_server, using_api
from schemas.errors import RefusalError
from schemas.settings import Project, Schedule, Server
from sql.store import Store
from sql.vintages import newest_in_force
from tasks.run.schedule import reference_period

EVENT = "panelalign.responses.received"

log = logging.getLogger("panelalign")


def _resource(schedule: Schedule) -> dict[str, str]:
    return {"prefect.resource.id": f"panelalign.{schedule.name}"}


def production_schedule(schedule: Schedule) -> PrefectSchedule | None:
    if not (text := schedule.production):
        return None
    try:
        if "FREQ=" not in text:
            return Cron(text, timezone=schedule.timezone)
        return RRule(text, timezone=schedule.timezone)
    except ValueError:
        raise RefusalError(f"[schedule] production = {text!r} is neither a cron line nor a recurrence rule") from None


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


def serve_project(project: Project) -> None:
    settings = project.settings
    common: dict[str, Any] = {
        "name": settings.schedule.name,
        "parameters": {"config": str(project.path)},
        "entrypoint_type": EntrypointType.MODULE_PATH,
    }
    poll = timedelta(minutes=settings.schedule.poll_minutes) or None
    trigger = DeploymentEventTrigger.model_validate({"expect": [EVENT], "match": _resource(settings.schedule)})
    deployments: list[Any] = [
        scheduled_production.to_deployment(schedule=production_schedule(settings.schedule), **common),
        late_responses.to_deployment(interval=poll, triggers=[trigger], **common),
    ]
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    os.environ["PYTHONSAFEPATH"] = "1"
    with ExitStack() as stack:
        api_url = running_server(project.folder)
        if api_url is None:
            _check_address(settings.server)
            api_url = stack.enter_context(started_server(settings.server.host, settings.server.port, temporary=False))
            (project.folder / ADDRESS_FILE).write_text(api_url)
            stack.callback((project.folder / ADDRESS_FILE).unlink, missing_ok=True)
        stack.enter_context(using_api(api_url))
        _catch_up(project, deployments[0])
        log.info(f"The Prefect UI is at {api_url.removesuffix('/api')}. Stop with Ctrl+C.")
        serve(*deployments, pause_on_shutdown=False, print_starting_message=False, limit=2)


def _check_address(server: Server) -> None:
    password = os.environ.get("PREFECT_SERVER_API_AUTH_STRING")
    try:
        family, *_, address = socket.getaddrinfo(server.host, server.port, type=socket.SOCK_STREAM)[0]
        needs_login = password or not ipaddress.ip_address(address[0]).is_loopback
        if needs_login and (not password or os.environ.get("PREFECT_API_AUTH_STRING") != password):
            raise RefusalError(
                "a server beyond loopback needs a login; set both PREFECT_SERVER_API_AUTH_STRING and "
                "PREFECT_API_AUTH_STRING to user:password"
            )
        socket.create_server(address, family=family).close()
    except OSError as error:
        raise RefusalError(
            f"cannot listen on {server.host}:{server.port} ({error.strerror}); change [server]"
        ) from None


def _catch_up(project: Project, deployment: Any) -> None:
    """A run that fell due while nothing was serving starts now, with its own scheduled time."""
    store, due = Store.if_present(project), last_due(project.settings.schedule, datetime.now(UTC))
    if store is None or due is None:
        return
    with store.transaction() as connection:
        newest = newest_in_force(connection)
    period = reference_period(due, project.settings)
    if newest and newest.last_month < period.end:
        log.info(f"Catching up to {period}")
        with get_client(sync_client=True) as client:
            client.create_flow_run_from_deployment(deployment.apply(), state=Scheduled(scheduled_time=due))


def announce_responses(project: Project) -> None:
    api_url = running_server(project.folder)
    if api_url is None:
        raise RefusalError("no Prefect server is running; start `panelalign serve`, or run `panelalign revise`")

    async def emit() -> None:
        async with get_events_client(checkpoint_every=1) as client:
            await client.emit(Event.model_validate({"event": EVENT, "resource": _resource(project.settings.schedule)}))

    with using_api(api_url):
        asyncio.run(emit())
