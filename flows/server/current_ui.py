"""Prefect's own links, in logs and notifications, lead to its old UI and a banner about that. They are sent on."""

from starlette.requests import HTTPConnection
from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Receive, Scope, Send

CURRENT_UI = "/v2"
OLD_PAGES = ("dashboard", "runs", "flow-runs", "flows", "deployments", "artifacts", "automations", "events", "blocks")
CHOICE_COOKIE = "prefect_ui_version"


class ToCurrentUi:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self.app
        if scope["type"] == "http" and _leads_to_the_old_ui(request := HTTPConnection(scope)):
            query = f"?{request.url.query}" if request.url.query else ""
            app = RedirectResponse(f"{CURRENT_UI}{scope['path']}{query}")
        await app(scope, receive, send)


def _leads_to_the_old_ui(request: HTTPConnection) -> bool:
    """Whoever has switched to it may stay."""
    page = request.scope["path"].removeprefix("/").partition("/")[0]
    return page in OLD_PAGES and request.cookies.get(CHOICE_COOKIE) != "v1"
