"""What stands before Prefect's server, so that no other web page gets in.

A browser lets any page post or open a socket to the operator's own machine, and then names that page in Origin. A page
can also point its own host name at this machine; the browser then gives that name in Host.
"""

import ipaddress
from collections.abc import Collection
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocketClose

ANY_HOST = "*"
POLICY_VIOLATION = 1008


class Guard:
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
        """An address is safe, since a page that is served from it comes from this machine."""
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
