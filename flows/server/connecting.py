"""Finding a Prefect server for a command, or starting one."""

import logging
import os
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path

from filelock import FileLock

from schemas.errors import RefusalError

ADDRESS_FILE = ".panelalign-server"
STARTUP_SECONDS = 180
# The last of these would note the blocks as registered, and a lasting server would then go without them.
NOT_WHEN_TEMPORARY = (
    "PREFECT_SERVER_UI_ENABLED",
    "PREFECT_API_BLOCKS_REGISTER_ON_START",
    "PREFECT_MEMOIZE_BLOCK_AUTO_REGISTRATION",
)

log = logging.getLogger("panelalign")


def is_healthy(api_url: str) -> bool:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(f"{api_url}/health", timeout=2) as response:
            return bool(response.status == 200)
    except (OSError, ValueError):
        return False


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def api_url_of(host: str, port: int) -> str:
    reachable = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://{f'[{reachable}]' if ':' in reachable else reachable}:{port}/api"


@contextmanager
def started_server(
    host: str, port: int, temporary: bool, meanwhile: Callable[[], object] = lambda: None
) -> Iterator[str]:
    """The server's API URL. A temporary server has no UI and runs no schedules."""
    from prefect.settings import get_current_settings

    home, api_url = get_current_settings().home, api_url_of(host, port)
    home.mkdir(parents=True, exist_ok=True)
    defaults = {"PREFECT_SERVER_UI_API_URL": "/api", "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false"}
    # Without this, any web page that the operator opens could call the API.
    defaults["PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS"] = api_url.removesuffix("/api")
    settings = dict.fromkeys(NOT_WHEN_TEMPORARY if temporary else (), "false")
    # -P keeps the office's own folders, which may be called sql or tasks, from hiding our packages.
    command = [
        sys.executable,
        "-P",
        "-m",
        "flows.server.process",
        host,
        str(port),
        "temporary" if temporary else "lasting",
    ]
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
            while not is_healthy(api_url):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RefusalError(f"Prefect's server did not start on {host}:{port}; see its messages above")
                time.sleep(0.05)
        yield api_url


def _stop(process: "subprocess.Popen[bytes]") -> None:
    try:
        process.communicate(timeout=15)  # closing its input tells it to stop
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


@contextmanager
def using_api(api_url: str) -> Iterator[None]:
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker
    from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

    # Building Prefect's settings anew takes a tenth of a second.
    is_set = get_current_settings().api.url == api_url
    with nullcontext() if is_set else temporary_settings({PREFECT_API_URL: api_url}):
        try:
            yield
        finally:
            # Logs and task states are sent in the background, and must arrive before the server stops.
            APILogWorker.drain_all()
            EventsWorker.drain_all()


def running_server(folder: Path) -> str | None:
    """The server that Prefect is set up for, or else the one that `serve` runs for this project."""
    import httpx
    from prefect import get_client
    from prefect.settings import get_current_settings

    api_url, address = get_current_settings().api.url or "", folder / ADDRESS_FILE
    if not api_url and not (address.is_file() and is_healthy(api_url := address.read_text().strip())):
        return None
    with using_api(api_url), get_client(sync_client=True) as client:
        try:
            client.hello()
        except httpx.HTTPError as error:
            if isinstance(error, httpx.HTTPStatusError) and error.response.status_code == httpx.codes.UNAUTHORIZED:
                raise RefusalError(
                    "the Prefect server wants a login; set PREFECT_API_AUTH_STRING to user:password"
                ) from None
            raise RefusalError("the server in PREFECT_API_URL does not answer; start it, or unset that") from None
    return api_url


@contextmanager
def prefect_server(folder: Path, meanwhile: Callable[[], object] = lambda: None) -> Iterator[None]:
    with ExitStack() as stack:
        api_url = running_server(folder)
        if api_url is None:
            log.info("Starting a temporary Prefect server; `panelalign serve` saves this wait")
            api_url = stack.enter_context(started_server("127.0.0.1", free_port(), True, meanwhile))
        stack.enter_context(using_api(api_url))
        yield
