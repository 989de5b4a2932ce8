"""Long-running processes for the tests, and what Prefect has on record."""

import json
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import psutil
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.sorting import FlowRunSort

from estimation import Period

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent


@contextmanager
def background(command, log, **options):
    with log.open("w") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, **options)
    try:
        yield process
    finally:
        children = psutil.Process(process.pid).children(recursive=True) if process.poll() is None else []
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(30)
        for leftover in (*children, process):
            with suppress(psutil.NoSuchProcess):
                leftover.kill()
        print(log.read_text()[-5000:])


def lag_to(period):
    now = datetime.now(UTC)
    return now.year * 12 + now.month - 1 - Period.parse(period).end


def periods_published(office):
    return office.sql("SELECT period, kind FROM panelalign_vintages ORDER BY vintage").to_numpy().tolist()


def runs_of(office):
    """This project's flow runs that have begun, oldest first."""
    begun = FlowRunFilter(start_time={"is_null_": False})
    with get_client(sync_client=True) as client:
        runs = client.read_flow_runs(flow_run_filter=begun, sort=FlowRunSort.START_TIME_DESC)
    return [run for run in reversed(runs) if run.parameters.get("config") == str(office.config)]


def names_and_states(office):
    return [(run.name, run.state_name) for run in runs_of(office)]


@contextmanager
def receiver():
    """A web server on loopback, with an empty page. Gives its URL, and the list of what is posted to it."""
    posted = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()

        def do_POST(self):
            posted.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.do_GET()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", posted
        finally:
            server.shutdown()
