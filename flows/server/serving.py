"""`panelalign serve`: the Prefect UI, the production schedule and the watch for late responses."""

import asyncio
import contextvars
import ipaddress
import logging
import os
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from uuid import UUID

from prefect.events import Event
from prefect.events.clients import get_events_client
from prefect.exceptions import TerminationSignal
from prefect.runner import Runner

from flows.production import SERVED_CONFIG
from flows.server.connecting import (
    ADDRESS_FILE,
    LOGIN_FILE,
    Api,
    chosen_login,
    login_to_serve_with,
    running_server,
    started_server,
    stored_login,
    using_api,
)
from flows.server.deployments import EVENT, catch_up, own_name, production_schedule, register, sign_of_life
from schemas.config.settings import Project, Server
from schemas.errors import RefusalError
from tasks.monitoring.orchestrator import project_resource
from tasks.monitoring.orphans import crash_orphans, crash_unregistered
from tasks.run.scope import require_known_names

RUNS_AT_ONCE = 2
WATCH_SECONDS = 10

log = logging.getLogger("panelalign")


def serve_project(project: Project) -> None:
    """Serve the project's deployments until the process is stopped, on a server of its own if none is running."""
    production_schedule(project.settings.schedule)  # a mistake in either is told before anything starts
    require_known_names(project.settings.release)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    os.environ.update({"PYTHONSAFEPATH": "1", SERVED_CONFIG: str(project.path)})
    with ExitStack() as stack:
        api = running_server(project.folder) or stack.enter_context(_own_server(project))
        stack.enter_context(using_api(api))
        if api.login:
            os.environ["PREFECT_API_AUTH_STRING"] = api.login  # in the runs' processes, the environment comes first
        stack.enter_context(own_name(project))
        runner = Runner(pause_on_shutdown=False, limit=RUNS_AT_ONCE)
        deployments = register(runner, project)
        crash_orphans()
        crash_unregistered(list(deployments))
        # Beside the runner, since a store that does not answer must not keep that from starting.
        watch = threading.Thread(
            target=contextvars.copy_context().run, args=(_watch, project, deployments), daemon=True
        )
        watch.start()
        log.info(f"The Prefect UI is at {api.url.removesuffix('/api')}. {_how_to_log_in(project, api)}")
        log.info("Stop with Ctrl+C.")
        with suppress(KeyboardInterrupt, TerminationSignal):
            asyncio.run(runner.start())


@contextmanager
def _own_server(project: Project) -> Iterator[Api]:
    server, address = project.settings.server, project.folder / ADDRESS_FILE
    _check_address(server)
    login = login_to_serve_with(project)

    def give_up() -> None:
        log.error("error: Prefect's server has stopped, so nothing can be scheduled; start `panelalign serve` again")
        address.unlink(missing_ok=True)
        os._exit(1)  # an orderly end would wait for that server

    with started_server(server.host, server.port, False, login, server.allowed_hosts, if_it_dies=give_up) as api:
        address.write_text(api.url)
        try:
            yield api
        finally:
            address.unlink(missing_ok=True)


def _check_address(server: Server) -> None:
    try:
        family, *_, address = socket.getaddrinfo(server.host, server.port, type=socket.SOCK_STREAM)[0]
        if not ipaddress.ip_address(address[0]).is_loopback and not chosen_login():
            raise RefusalError(
                "a server beyond loopback needs a login that you choose; set both PREFECT_SERVER_API_AUTH_STRING and "
                "PREFECT_API_AUTH_STRING to user:password"
            )
        socket.create_server(address, family=family).close()
    except OSError as error:
        raise RefusalError(
            f"cannot listen on {server.host}:{server.port} ({error.strerror}); change [server]"
        ) from None


def _how_to_log_in(project: Project, api: Api) -> str:
    if api.login is None:
        return "It has no login, so every user of its machine can read held figures and start runs."
    if api.login == stored_login(project.folder):
        return f"Log in with the line in {project.folder / LOGIN_FILE}."
    return "Log in with your own user:password."


def _watch(project: Project, deployments: tuple[UUID, UUID]) -> None:
    """Catch up once, and then keep marking killed runs as crashed."""
    has_caught_up = False
    while True:
        try:
            if not has_caught_up:
                catch_up(project, *deployments)
                has_caught_up = True
            sign_of_life(project).touch()
            crash_orphans()
        except Exception as error:  # the server may be back by the next round
            log.warning(f"Could not look for missed or killed runs ({type(error).__name__}); trying again")
        time.sleep(WATCH_SECONDS)


def announce_responses(project: Project) -> None:
    """Emit the event that starts a revision of the served project."""
    api = running_server(project.folder)
    if api is None:
        raise RefusalError("no Prefect server is running; start `panelalign serve`, or run `panelalign revise`")

    async def emit() -> None:
        event = Event.model_validate({"event": EVENT, "resource": project_resource(project.settings.schedule)})
        async with get_events_client(checkpoint_every=1) as client:
            await client.emit(event)

    with using_api(api):
        asyncio.run(emit())
