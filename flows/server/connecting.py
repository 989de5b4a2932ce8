"""Finding a Prefect server for a command, or starting one, and the login to it.

The project's own commands find the address and the login of the server that `serve` runs in two files of its folder.
Prefect is imported only within functions, so that a command can first start other work.
"""

import logging
import os
import secrets
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from filelock import FileLock

from schemas.config.settings import Project
from schemas.errors import RefusalError
from schemas.private_files import OWNER_ONLY_FOLDER, create_private, is_open_to_everyone, private_output

ADDRESS_FILE = ".panelalign-server"
LOGIN_FILE = ".panelalign-login"
SERVER_VARIABLE = "PREFECT_SERVER_API_AUTH_STRING"
STARTUP_SECONDS = 180
# The last of these would note the blocks as registered, and a lasting server would then go without them.
NOT_WHEN_TEMPORARY = (
    "PREFECT_SERVER_UI_ENABLED",
    "PREFECT_API_BLOCKS_REGISTER_ON_START",
    "PREFECT_MEMOIZE_BLOCK_AUTO_REGISTRATION",
)

log = logging.getLogger("panelalign")


@dataclass(frozen=True)
class Api:
    """The address of a Prefect server, and the login to it."""

    url: str
    login: str | None = field(default=None, repr=False)  # as user:password


@contextmanager
def prefect_server(folder: Path, meanwhile: Callable[[], object] = lambda: None) -> Iterator[None]:
    """Point Prefect at the running server, or else at a temporary one. `meanwhile` is called while that starts."""
    with ExitStack() as stack:
        api = running_server(folder)
        if api is None:
            log.info("Starting a temporary Prefect server; `panelalign serve` saves this wait")
            api = stack.enter_context(started_server("127.0.0.1", free_port(), True, _new_login(), meanwhile=meanwhile))
        stack.enter_context(using_api(api))
        yield


def running_server(folder: Path) -> Api | None:
    """The server that Prefect is set up for, or else the one that `serve` runs for this project."""
    configured, address = _configured_api(), folder / ADDRESS_FILE
    served_url = address.read_text().strip() if address.is_file() else ""
    url = configured.url or (served_url if served_url and _is_healthy(served_url) else "")
    if not url:
        return None
    # The project's login goes to the project's server alone.
    is_served = url.replace("//localhost:", "//127.0.0.1:").rstrip("/") == served_url
    logins = [stored_login(folder), configured.login, chosen_login()] if is_served else [configured.login]
    for login in dict.fromkeys(filter(None, logins)) or [None]:
        if _lets_in(Api(url, login)):
            return Api(url, login)
    remedy = f", or run this as a user who can read {LOGIN_FILE}" if is_served else ""
    raise RefusalError(f"the Prefect server wants a login; set PREFECT_API_AUTH_STRING to user:password{remedy}")


def _lets_in(api: Api) -> bool:
    import httpx
    from prefect import get_client

    with using_api(api), get_client(sync_client=True) as client:
        try:
            client.hello()
        except httpx.HTTPError as error:
            if isinstance(error, httpx.HTTPStatusError) and error.response.status_code == httpx.codes.UNAUTHORIZED:
                return False
            raise RefusalError("the server in PREFECT_API_URL does not answer; start it, or unset that") from None
    return True


@contextmanager
def using_api(api: Api) -> Iterator[None]:
    """Point Prefect's clients at this server."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

    wanted: Any = {PREFECT_API_URL: api.url} | ({PREFECT_API_AUTH_STRING: api.login} if api.login else {})
    # Building Prefect's settings anew takes a tenth of a second.
    with nullcontext() if _configured_api() == api else temporary_settings(wanted):
        try:
            yield
        finally:
            # Logs and task states are sent in the background, and must arrive before the server stops.
            APILogWorker.drain_all()
            EventsWorker.drain_all()


def _configured_api() -> Api:
    from prefect.settings import get_current_settings

    settings = get_current_settings().api
    return Api(settings.url or "", settings.auth_string.get_secret_value() if settings.auth_string else None)


@contextmanager
def started_server(
    host: str,
    port: int,
    temporary: bool,
    login: str | None,
    allowed_hosts: Sequence[str] = (),
    meanwhile: Callable[[], object] = lambda: None,
    if_it_dies: Callable[[], object] = lambda: None,
) -> Iterator[Api]:
    """Run a server in a child process. A temporary one has no UI and runs no schedules."""
    from prefect.settings import get_current_settings

    home, api_url = get_current_settings().home, _api_url_of(host, port)
    home.mkdir(OWNER_ONLY_FOLDER, parents=True, exist_ok=True)
    create_private(home / "prefect.db")  # it will hold figures that are not released
    defaults = {"PREFECT_SERVER_UI_API_URL": "/api", "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false"}
    defaults["PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS"] = api_url.removesuffix("/api")
    settings = dict.fromkeys(NOT_WHEN_TEMPORARY if temporary else (), "false")
    settings |= {SERVER_VARIABLE: login} if login else {}
    # -P keeps the office's own folders, which may be called sql or tasks, from hiding our packages.
    command = [sys.executable, "-P", "-m", "flows.server.process"]
    command += [host, str(port), "temporary" if temporary else "lasting", *allowed_hosts]
    with ExitStack() as stack:
        # Two servers must not migrate Prefect's database at once.
        with FileLock(home / "panelalign-start.lock"):
            environment = defaults | dict(os.environ) | settings
            process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=2, env=environment, start_new_session=True
            )
            stack.callback(_stop, process)
            meanwhile()
            deadline = time.monotonic() + STARTUP_SECONDS
            while not _is_healthy(api_url):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RefusalError(f"Prefect's server did not start on {host}:{port}; see its messages above")
                time.sleep(0.05)
        is_stopping = threading.Event()
        stack.callback(is_stopping.set)
        threading.Thread(target=_watch, args=(process, is_stopping, if_it_dies), daemon=True).start()
        yield Api(api_url, login)


def _watch(process: "subprocess.Popen[bytes]", is_stopping: threading.Event, if_it_dies: Callable[[], object]) -> None:
    process.wait()
    if not is_stopping.is_set():
        if_it_dies()


def _stop(process: "subprocess.Popen[bytes]") -> None:
    try:
        process.communicate(timeout=15)  # closing its input tells it to stop
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _is_healthy(api_url: str) -> bool:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(f"{api_url}/health", timeout=2) as response:
            return bool(response.status == 200)
    except (OSError, ValueError):
        return False


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def _api_url_of(host: str, port: int) -> str:
    reachable = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://{f'[{reachable}]' if ':' in reachable else reachable}:{port}/api"


def _new_login() -> str:
    return f"operator:{secrets.token_urlsafe(24)}"


def stored_login(folder: Path) -> str | None:
    """The login in the project's file. It is None also for a user who may not read that."""
    try:
        return (folder / LOGIN_FILE).read_text(encoding="utf-8").strip() or None
    except OSError:
        return None


def chosen_login() -> str | None:
    """The login that the office has given Prefect's server, in the environment or in a profile."""
    from prefect.settings import get_current_settings

    secret = get_current_settings().server.api.auth_string
    return os.environ.get(SERVER_VARIABLE) or (secret.get_secret_value() if secret else None) or None


def login_to_serve_with(project: Project) -> str | None:
    """The office's own login, or else the project's, which is made once and lasts until its file is deleted."""
    if (chosen := chosen_login()) or not project.settings.server.login:
        return chosen
    path = project.folder / LOGIN_FILE
    if path.exists() and is_open_to_everyone(path):
        raise RefusalError(f"everyone can open {path}; delete it, and `serve` makes a new login")
    if not stored_login(project.folder):
        private_output(path).write_text(_new_login() + "\n", encoding="utf-8")
    return stored_login(project.folder)
