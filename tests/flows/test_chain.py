"""A run is one chain of stages, in the code and in Prefect's graph."""

import sqlite3
from contextlib import closing
from itertools import pairwise

import cloudpickle
import httpx
import sqlalchemy as sa
from distributed import Client
from filelock import FileLock

from flows.production import late_responses
from schemas.config.settings import load_project
from sql.store.opening import Store
from tests.office import Office, wait_for

STAGES = [
    "open-store",
    "set-scope",
    "ingest",
    "validate",
    "build-panels",
    "estimate-strata",
    "align-domains",
    "derive-series",
    "draft-vintage",
    "publish",
    "report",
]


def graph_of(api, flow_run):
    """The tasks and the arrows that the UI draws, once the last task has ended."""

    def finished_nodes():
        nodes = dict(httpx.get(f"{api}/flow_runs/{flow_run}/graph-v2").json()["nodes"])
        has_report = any(node["label"].startswith("report") for node in nodes.values())
        return has_report and all(node["state_type"] == "COMPLETED" for node in nodes.values()) and nodes

    nodes = wait_for(finished_nodes)
    names = {key: node["label"].rpartition("-")[0] for key, node in nodes.items()}
    arrows = {(names[parent["id"]], names[key]) for key, node in nodes.items() for parent in node["parents"]}
    return sorted(names.values()), arrows


def everything_in(path):
    with closing(sqlite3.connect(path)) as connection:
        return list(connection.iterdump())


def test_prefect_draws_a_run_and_a_revision_as_one_chain(office, prefect_api):
    office.load_simulated("ABC")
    office("run")
    office.sql("UPDATE responses SET value = value + 1 WHERE period = '2024-06' AND unit_id LIKE 'A-%'")
    office("revise")
    flow_runs = office.table("vintages")["flow_run"]
    assert len(flow_runs) == 2
    for flow_run in flow_runs:
        assert graph_of(prefect_api, flow_run) == (sorted(STAGES), set(pairwise(STAGES)))


def test_a_dry_run_says_what_the_run_does_and_writes_nothing(office):
    office.load_simulated()
    office.sql("INSERT INTO responses VALUES ('not in the frame', '2024-05', 1)")
    office.configure("[validation]\nmax_rejected_share = 0.01")
    for period in ("2024-05", "2024-06"):
        before = everything_in(office.folder / "survey.db")
        rehearsed = office("run", "--period", period, "--dry-run")
        assert everything_in(office.folder / "survey.db") == before
        assert rehearsed.startswith(f"Dry run for {period}")
        assert rehearsed.partition(": ")[2] == office("run", "--period", period).partition(": ")[2]
    assert "no new vintage" in office("revise", "--dry-run")


def test_before_the_first_run_a_poll_creates_nothing_and_keeps_no_lock(office):
    office.load_simulated()
    office.configure('[store]\nurl = "sqlite:///results.db"')
    assert late_responses(str(office.config)) is None
    assert "nothing to revise" in office.refusal("revise")
    assert not (office.folder / "results.db").exists()

    Store.for_writing(load_project(office.config)).close()
    assert late_responses(str(office.config)) is None
    assert office.start("run").wait(120) == 0


def test_a_store_whose_history_cannot_be_read_is_unlocked_again(office):
    office.load_simulated()
    office("run")
    office.sql("UPDATE panelalign_vintages SET summary = '{}'")
    assert "cannot be read" in office.refusal("run")
    with FileLock(office.folder / "survey.db.lock", timeout=0) as lock:
        assert lock.is_locked


def test_dask_workers_get_no_identifier_and_no_password(office, new_database, monkeypatch):
    password, sent, submit = "hunter2-password", [], Client.submit
    url = sa.make_url(new_database()).set(password=password)
    office = Office(office.folder, url.render_as_string(hide_password=False))
    frame, _ = office.load_simulated()
    office.configure('[cluster]\naddress = "local"')

    def recording_submit(client, function, *arguments, **options):
        sent.append(cloudpickle.dumps((function, arguments, options)))
        return submit(client, function, *arguments, **options)

    monkeypatch.setattr(Client, "submit", recording_submit)
    assert "Published vintage 1" in office("run")
    assert len(sent) == 4  # two stages for each of two domains
    secrets = [password, *frame["unit_id"].unique()]
    assert not [secret for secret in secrets if any(secret.encode() in message for message in sent)]
