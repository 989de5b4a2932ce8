"""Prefect's server as a child process, behind a guard. It ends with its parent, even when that is killed."""

import gc
import ipaddress
import os
import sys
import threading
from collections.abc import Collection
from typing import Any
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse, RedirectResponse
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocketClose

ANY_HOST = "*"
POLICY_VIOLATION = 1008
CURRENT_UI = "/v2"
OLD_PAGES = ("dashboard", "runs", "flow-runs", "flows", "deployments", "artifacts", "automations", "events", "blocks")
CHOICE_COOKIE = "prefect_ui_version"


def main(host: str, port: int, temporary: bool, allowed_hosts: list[str]) -> None:
    # Start-up builds a great many objects and frees few, so collecting only slows it down.
    gc.disable()
    import uvicorn
    from prefect.server.api.server import create_app
    from prefect.settings import get_current_settings

    settings = get_current_settings().server
    app: Any = create_app(ephemeral=temporary, final=True)
    if settings.ui.v2_enabled and settings.ui.serve_base == "/":
        app = ToCurrentUi(app)
    app = Guard(app, [host, *allowed_hosts], settings.api.cors_allowed_origins.split(","))
    gc.freeze()
    gc.set_threshold(50_000)  # migrating the database and the first requests build many more
    gc.enable()
    server = uvicorn.Server(uvicorn.Config(app, host=host, port=port, log_level="error", timeout_graceful_shutdown=3))

    def stop_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        server.should_exit = True

    threading.Thread(target=stop_with_parent, daemon=True).start()
    server.run()


class Guard:
    """What stands before Prefect's server, so that no other web page gets in.

    A browser lets any page post or open a socket to the operator's own machine, and then names that page in Origin. A
    page can also point its own host name at this machine; the browser then gives that name in Host.
    """

    def __init__(self, app: ASGIApp, hosts: Collection[str], origins: Collection[str]) -> None:
        """`hosts` are the names of this server, and `origins` the other pages that the office has let in."""
        self.app, self.origins = app, set(origins)
        self.hosts = {host.lower() for host in hosts}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self.app
        if scope["type"] != "lifespan" and (objection := self._objection(Headers(scope=scope))):
            app = (
                WebSocketClose(POLICY_VIOLATION) if scope["type"] == "websocket" else PlainTextResponse(objection, 403)
            )
        await app(scope, receive, send)

    def _objection(self, headers: Headers) -> str | None:
        host, origin = headers.get("host", ""), headers.get("origin")
        if not self._is_own_name(_host_name(f"//{host}")):
            return "This server does not answer to that name. Add it to [server] allowed_hosts."
        if origin is None or origin in self.origins or origin.lower().partition("://")[2] == host.lower():
            return None
        return "This server does not answer other web pages. Have a reverse proxy pass on the Host header."

    def _is_own_name(self, name: str) -> bool:
        """Whether the name is this server's. Any address is, since a page served from it comes from this machine."""
        return name == "localhost" or name in self.hosts or ANY_HOST in self.hosts or _is_address(name)


def _host_name(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


class ToCurrentUi:
    """A redirection for Prefect's own links in logs and notifications, which lead to its old UI and a banner."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self.app
        if scope["type"] == "http" and _leads_to_the_old_ui(request := HTTPConnection(scope)):
            query = f"?{request.url.query}" if request.url.query else ""
            app = RedirectResponse(f"{CURRENT_UI}{scope['path']}{query}")
        await app(scope, receive, send)


def _leads_to_the_old_ui(request: HTTPConnection) -> bool:
    """Whether the request is for a page of the old UI. Whoever has switched to that may stay."""
    page = request.scope["path"].removeprefix("/").partition("/")[0]
    return page in OLD_PAGES and request.cookies.get(CHOICE_COOKIE) != "v1"


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), sys.argv[3] == "temporary", sys.argv[4:])
    # Tearing the interpreter down would take another second, and nothing is left to write.
    os._exit(0)
