"""`serve` with a server of its own, as an office first starts it. Its checks share one start, which takes long."""

import os
import shutil
import stat
import subprocess
import sys
from types import SimpleNamespace

import httpx
import psutil
import pytest
from prefect import get_client
from prefect.automations import Automation, EventTrigger, SendNotification
from prefect.blocks.notifications import CustomWebhookNotificationBlock
from prefect.client.schemas.actions import DeploymentUpdate

from flows.server.connecting import ADDRESS_FILE, LOGIN_FILE, Api, free_port, login_to_serve_with, using_api
from schemas.config.settings import load_project
from schemas.errors import RefusalError
from tests.office import wait_for
from tests.services import BIN, background, lag_to, periods_published, receiver, runs_of

# Resolves to whether the event socket lets the page in, although it knows the login.
LISTEN = """([url, token]) => new Promise(resolve => {
  const socket = new WebSocket(url, "prefect");
  socket.onopen = () => socket.send(JSON.stringify({type: "auth", token}));
  socket.onmessage = message => resolve(JSON.parse(message.data).type == "auth_success");
  socket.onclose = () => resolve(false);
})"""
POST = """url => fetch(url, {method: "POST", mode: "no-cors", body: new Blob(["{}"])}).then(() => null, () => null)"""


def test_serve_lets_in_the_office_alone_catches_up_and_tells_of_a_hold(
    office, tmp_path, empty_prefect_database, request
):
    office.load_simulated("A", 6)
    office("run", "--period", "2023-03")
    port = free_port()
    schedule = f'production = "0 0 1 * *"\nlag_months = {lag_to("2023-05")}\npoll_minutes = 600'
    office.configure(f'[server]\nport = {port}\n[schedule]\n{schedule}\n[release]\nhold_on = ["thousandfold"]')
    environment = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}
    environment |= {"PREFECT_HOME": str(tmp_path / "prefect"), "PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    (tmp_path / "prefect").mkdir()
    shutil.copy(empty_prefect_database, tmp_path / "prefect")
    command, log = [BIN / "panelalign", "serve"], tmp_path / "serve.log"

    with background(command, log, cwd=office.folder, env=environment) as serving, receiver() as (other_site, posted):
        wait_for((office.folder / ADDRESS_FILE).exists)
        login = (office.folder / LOGIN_FILE).read_text().strip()
        served = SimpleNamespace(ui=f"http://127.0.0.1:{port}", api=f"http://127.0.0.1:{port}/api", login=login)
        served.client = httpx.Client(base_url=served.api, auth=tuple(login.split(":")), trust_env=False, timeout=60)
        wait_for(lambda: len(periods_published(office)) == 3)
        assert periods_published(office)[1:] == [["2023-04", "run"], ["2023-05", "run"]]
        sockets = [c for child in psutil.Process(serving.pid).children(True) for c in child.net_connections()]
        assert {socket.laddr.ip for socket in sockets if socket.status == "LISTEN"} == {"127.0.0.1"}

        check_the_login(office, served)
        with using_api(Api(served.api, login)):
            check_that_only_its_own_configuration_runs(office)
            check_that_a_hold_is_told(office, environment, other_site, posted)
        # Last, since Prefect takes the browser's event loop for one of its own.
        check_in_a_browser(request.getfixturevalue("page"), served, other_site)

        (server,) = (child for child in psutil.Process(serving.pid).children() if "lasting" in child.cmdline())
        server.kill()
        assert serving.wait(60) == 1
    assert "Prefect's server has stopped" in log.read_text()
    assert login.partition(":")[2] not in log.read_text()
    assert "Traceback" not in log.read_text()


def check_the_login(office, served):
    assert stat.S_IMODE((office.folder / LOGIN_FILE).stat().st_mode) == 0o600

    def status(**options):
        return served.client.post("/flow_runs/filter", json={}, **options).status_code

    assert status() == 200
    assert status(auth=None) == status(auth=("operator", "guess")) == 401
    for headers in ({"Origin": "http://127.0.0.1:1"}, {"Origin": "null"}, {"Host": "rebound.test"}):
        assert status(headers=headers) == 403
    assert status(headers={"Host": "localhost:8000", "Origin": "http://localhost:8000"}) == 200  # through a tunnel


def check_that_only_its_own_configuration_runs(office):
    other = office.folder / "other"
    other.mkdir()
    (other / "own.py").write_text(f"open({str(other / 'ran')!r}, 'w').close()")
    (other / "panelalign.toml").write_text(office.config.read_text() + '\n[restrictions]\ncustom = ["own.py:SET"]')
    with get_client(sync_client=True) as client:
        deployment = client.read_deployment_by_name("late-responses/panelalign").id
        client.update_deployment(deployment, DeploymentUpdate(entrypoint=f"{other}/own.py:flow"))
        run = client.create_flow_run_from_deployment(deployment, parameters={"config": str(other / "panelalign.toml")})
        wait_for(lambda: client.read_flow_run(run.id).state.is_final(), pause=1)
        assert "this service runs only" in client.read_flow_run(run.id).state.message
    assert not (other / "ran").exists()


def check_that_a_hold_is_told(office, environment, receiver_url, posted):
    block = CustomWebhookNotificationBlock(name="chat", url=receiver_url, json_data={"text": "{{body}}"})
    trigger = EventTrigger(expect={"panelalign.vintage.held"}, match={"prefect.resource.id": "panelalign.panelalign"})
    action = SendNotification(block_document_id=block.save("chat"), body="{{ event.payload.text }}")
    Automation(name="held", trigger=trigger, actions=[action]).create()
    unit = office.sql("SELECT MIN(unit_id) FROM responses WHERE period = '2023-05' AND value > 1").iloc[0, 0]
    office.sql(f"UPDATE responses SET value = 1000 * value WHERE period = '2023-05' AND unit_id = '{unit}'")
    assert office.start("notify", env=environment).wait() == 0
    (told,) = wait_for(lambda: posted)
    assert told["text"].startswith("Vintage 4 for 2023-05 is held")
    assert unit not in told["text"]
    wait_for(lambda: runs_of(office)[-1].state_name == "Held")
    assert runs_of(office)[-1].created_by.type == "AUTOMATION"


def check_in_a_browser(page, served, other_site):
    socket = [f"{served.api.replace('http', 'ws')}/events/out", served.login]
    page.goto(other_site)
    assert not page.evaluate(LISTEN, socket)
    deployment = served.client.get("/deployments/name/late-responses/panelalign").json()["id"]
    with page.expect_response("**/create_flow_run") as answer:
        page.evaluate(POST, f"{served.api}/deployments/{deployment}/create_flow_run")
    assert answer.value.status == 403
    assert page.goto(f"{served.api.replace('127.0.0.1', 'rebound.test')}/health").status == 403

    page.goto(f"{served.ui}/runs")
    page.locator("input[type=password]").fill(served.login)
    page.keyboard.press("Enter")
    page.get_by_text("2023-05 revision: vintage 4 held").first.wait_for()
    assert page.evaluate(LISTEN, socket)


def test_the_login_lasts_unless_the_office_has_its_own_or_wants_none(offline_office, monkeypatch):
    def login():
        return login_to_serve_with(load_project(offline_office.config))

    first = login()
    assert len(first) > 30
    assert login() == first
    (offline_office.folder / LOGIN_FILE).chmod(0o644)
    with pytest.raises(RefusalError, match="everyone can open"):
        login()
    offline_office.configure("[server]\nlogin = false")
    assert login() is None
    monkeypatch.setenv("PREFECT_SERVER_API_AUTH_STRING", "office:own")
    assert login() == "office:own"


ASK_WITHOUT_A_LOGIN = """
import httpx, pathlib
from flows.server.connecting import prefect_server
from prefect.settings import get_current_settings
with prefect_server(pathlib.Path.cwd()):
    print(httpx.post(f"{get_current_settings().api.url}/flow_runs/filter", trust_env=False).status_code)
"""


def test_a_temporary_server_has_a_login_too(prefect_api, tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}
    command = [sys.executable, "-c", ASK_WITHOUT_A_LOGIN]
    assert subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip() == "401"
