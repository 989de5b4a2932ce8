import asyncio

import httpx
import pytest
from starlette.responses import PlainTextResponse

from flows.server.process import Guard


@pytest.mark.parametrize(
    ("allowed", "host", "origin", "is_let_in"),
    [
        ([], "[::1]:4200", "http://[::1]:4200", True),
        ([], "localhost:4200", "http://localhost:4201", False),
        ([], "localhost.example.org", None, False),
        ([], "127.0.0.1.example.org:4200", None, False),
        ([], "[", None, False),
        ([], "localhost:4200", "https://portal.example.org", True),
        (["Stats.example.org"], "stats.example.org", "https://stats.example.org", True),
        (["*"], "stats.example.org", None, True),
        (["*"], "stats.example.org", "https://other.example.org", False),
    ],
)
def test_only_the_servers_own_names_and_pages_get_in(allowed, host, origin, is_let_in):
    guard = Guard(PlainTextResponse("figures"), allowed, ["https://portal.example.org", "*"])
    headers = {"Host": host} | ({"Origin": origin} if origin else {})
    answer = asyncio.run(
        httpx.AsyncClient(transport=httpx.ASGITransport(guard)).get("http://localhost", headers=headers)
    )
    assert (answer.status_code, answer.text == "figures") == (200 if is_let_in else 403, is_let_in)
