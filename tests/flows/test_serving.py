"""The long-running parts, for real: `serve`, a worker, the UI in a browser, and Dask."""

import json
import os
import subprocess
from datetime import UTC, datetime

import httpx
import pytest
from prefect import get_client

from flows.server.connecting import free_port
from flows.server.deployments import last_due
from schemas.config.settings import load_project
from sql.store.opening import Store
from tasks.monitoring.orphans import crash_orphans
from tasks.run.scope import reference_period
from tests.office import Office, assert_same_figures, figure, wait_for
from tests.services import BIN, ROOT, background, lag_to, periods_published, runs_of


@pytest.mark.parametrize(
    ("scheduled", "settings", "frequency", "period"),
    [
        ("2024-03-31T22:30Z", "", "monthly", "2024-02"),
        ("2024-03-31T22:30Z", 'timezone = "Europe/Amsterdam"', "monthly", "2024-03"),
        ("2024-01-25T06:00Z", "lag_months = 2", "monthly", "2023-11"),
        ("2024-03-25T06:00Z", "", "quarterly", "2023-Q4"),
        ("2024-04-25T06:00Z", "", "quarterly", "2024-Q1"),
    ],
)
def test_the_period_follows_from_the_scheduled_time(offline_office, scheduled, settings, frequency, period):
    offline_office.configure(f"[schedule]\n{settings}", surveys=f'[surveys.s]\nfrequency = "{frequency}"')
    assert (
        str(reference_period(datetime.fromisoformat(scheduled), load_project(offline_office.config).settings)) == period
    )


@pytest.mark.parametrize(
    ("rule", "due"),
    [
        ("0 6 25 * *", "2024-04-25T04:00Z"),
        ("FREQ=MONTHLY;BYDAY=MO,TU,WE,TH,FR;BYSETPOS=5;BYHOUR=7;BYMINUTE=0", "2024-05-07T05:00Z"),
    ],
)
def test_the_last_time_a_run_was_due(offline_office, rule, due):
    offline_office.configure(f'[schedule]\nproduction = "{rule}"\ntimezone = "Europe/Amsterdam"')
    schedule = load_project(offline_office.config).settings.schedule
    assert last_due(schedule, datetime(2024, 5, 20, tzinfo=UTC)) == datetime.fromisoformat(due)


def test_serve_starts_although_the_store_is_down_and_fires_its_schedule(office, tmp_path):
    office.load_simulated("A", 4)
    # Without a start, Prefect would step through every minute since 2020.
    rule = rf"DTSTART:{datetime.now(UTC):%Y%m%dT%H0000}\nRRULE:FREQ=SECONDLY;INTERVAL=10"
    schedule = f'[schedule]\nname = "firing"\nproduction = "{rule}"\nlag_months = {lag_to("2023-04")}\npoll_minutes = 0'
    (office.folder / "damaged.db").write_text("no database" * 100)
    office.configure(f'{schedule}\n[store]\nurl = "sqlite:///damaged.db"')
    environment = os.environ | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    with background([BIN / "panelalign", "serve"], tmp_path / "serve.log", cwd=office.folder, env=environment):
        failed = wait_for(lambda: [run for run in runs_of(office) if run.state.is_failed()], pause=1)
        office.configure(schedule)
        wait_for(lambda: any(run.auto_scheduled and run.state.is_completed() for run in runs_of(office)), pause=1)
    with get_client(sync_client=True) as client:
        client.delete_deployment(client.read_deployment_by_name("scheduled-production/firing").id)
    assert failed[0].state.message.startswith("the store database refused")
    assert periods_published(office) == [["2023-04", "run"]]
    assert "Traceback" not in (tmp_path / "serve.log").read_text()


def test_a_run_ends_with_a_serve_that_is_killed_and_is_then_marked_crashed(office, tmp_path):
    office.load_simulated("A", 3)
    office("run", "--period", "2023-02")
    office.configure(f'[schedule]\nname = "killed"\nproduction = "0 0 1 * *"\nlag_months = {lag_to("2023-03")}')
    environment = os.environ | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    log = tmp_path / "serve.log"
    with (
        Store.for_writing(load_project(office.config)),
        background([BIN / "panelalign", "serve"], log, cwd=office.folder, env=environment) as serving,
    ):
        wait_for(lambda: [run.name for run in runs_of(office)[2:]] == ["2023-03 run"], pause=1)
        serving.kill()
        wait_for(lambda: crash_orphans() or [run.state_name for run in runs_of(office)[1:]] == ["Crashed"] * 2)
    with get_client(sync_client=True) as client:
        for flow in ("scheduled-production", "late-responses"):
            client.delete_deployment(client.read_deployment_by_name(f"{flow}/killed").id)
    assert periods_published(office) == [["2023-02", "run"]]


@pytest.mark.slow
def test_a_server_beyond_loopback_needs_a_login(offline_office):
    offline_office.configure(f'[server]\nhost = "0.0.0.0"\nport = {free_port()}')
    environment = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}
    assert "needs a login" in offline_office.start("serve", env=environment).communicate(timeout=120)[1]


def test_a_worker_completes_a_run_deployed_from_prefect_yaml(office, tmp_path):
    office.load_simulated()
    office.configure(f"[schedule]\nlag_months = {lag_to('2024-06')}")
    environment = os.environ | {"PANELALIGN_PROJECT": str(office.folder), "PREFECT_WORKER_QUERY_SECONDS": "1"}
    prefect = {"cwd": office.folder, "env": environment}
    with (
        background(
            [BIN / "prefect", "worker", "start", "--pool", "panelalign", "--type", "process"],
            tmp_path / "worker.log",
            **prefect,
        ),
        get_client(sync_client=True) as client,
    ):
        wait_for(lambda: [pool for pool in client.read_work_pools() if pool.name == "panelalign"])
        deploy = [BIN / "prefect", "--no-prompt", "deploy", "--all", "--prefect-file", ROOT / "deploy" / "prefect.yaml"]
        subprocess.run(deploy, check=True, **prefect)
        assert client.read_deployment_by_name("late-responses/panelalign").schedules
        run = client.create_flow_run_from_deployment(
            client.read_deployment_by_name("scheduled-production/panelalign").id
        )
        wait_for(lambda: client.read_flow_run(run.id).state.is_final())
        assert client.read_flow_run(run.id).state.is_completed()
    assert periods_published(office) == [["2024-06", "run"]]


def test_the_ui_shows_a_run_by_its_period_with_its_artifacts(office, prefect_api, request):
    office.load_simulated()
    office.configure('[schedule]\nname = "browser"')
    office("run", "--period", "2024-05"), office("run")
    run = office.table("vintages")["flow_run"].iloc[-1]
    found = httpx.post(f"{prefect_api}/artifacts/filter", json={"flow_runs": {"id": {"any_": [run]}}}).json()
    artifacts = {artifact["key"].removeprefix("browser-"): artifact for artifact in found}
    assert artifacts.keys() >= {"validation", "headlines", "response", "revisions", "outcome", "attention"}
    assert {"rule": "outside_frame", "failed": 0}.items() <= next(
        r for r in json.loads(artifacts["validation"]["data"]) if r["rule"] == "outside_frame"
    ).items()

    # Only now, since Prefect takes the browser's event loop for one of its own.
    page, ui = request.getfixturevalue("page"), prefect_api.removesuffix("/api")
    page.goto(f"{ui}/runs/flow-run/{run}")
    page.get_by_text("2024-06 run: vintage 2 published").first.wait_for()
    assert "/v2/runs/flow-run/" in page.url
    assert "will be removed" not in page.inner_text("body")
    page.goto(f"{ui}/artifacts/artifact/{artifacts['headlines']['id']}")
    page.get_by_role(
        "cell", name=f"{figure(office.export(), 'TOTAL', '2024-06')['estimate']:,.0f}", exact=True
    ).first.wait_for()
    page.wait_for_function(
        "[...document.querySelectorAll('img[alt=chart]')].filter(i => i.naturalWidth > 0).length == 2"
    )
    assert "Variance gained" in page.inner_text("body")


@pytest.mark.exhaustive
def test_a_dask_cluster_gives_the_same_figures_although_a_worker_dies(office, tmp_path):
    office.load_simulated("ABCDEFGH")
    # This set adds no restriction. It kills the first worker that gets to domain E.
    (office.folder / "fatal.py").write_text(f"""
import os, signal, sys
from estimation import RestrictionSet

def die_once(sources):
    if sources.domain == "E" and "worker" in sys.argv and not os.path.exists({str(tmp_path / "died")!r}):
        open({str(tmp_path / "died")!r}, "w").close()
        os.kill(os.getpid(), signal.SIGKILL)
    return []

FATAL = RestrictionSet("fatal", die_once)
""")
    local = Office(tmp_path / "local")
    local.load_simulated("ABCDEFGH")
    local("run")
    port = free_port()
    address, quiet = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    worker = [BIN / "dask", "worker", address, "--nthreads", "1", "--no-nanny", *quiet]
    office.configure(f'[restrictions]\ncustom = ["fatal.py:FATAL"]\n[cluster]\naddress = "{address}"')
    with (
        background([BIN / "dask", "scheduler", "--port", str(port), *quiet], tmp_path / "scheduler.log"),
        background(worker, tmp_path / "first.log", cwd=tmp_path) as first,
        background(worker, tmp_path / "second.log", cwd=tmp_path) as second,
    ):
        office("run")
        assert [first.poll(), second.poll()].count(-9) == 1
    assert_same_figures(office.export(), local.export(), tolerance=0)
