import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
import sqlalchemy as sa
from prefect import get_client
from prefect.client.schemas.sorting import FlowRunSort
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker

from schemas.config.settings import load_project
from sql.source.reader import SourceReader
from sql.store.locks import WAITING
from sql.store.opening import Store
from tasks.monitoring.orphans import crash_orphans
from tasks.publish import destination, drafting
from tasks.runtime import prefect_tasks
from tests.office import Office, assert_same_figures, simulated_survey, wait_for
from tests.services import runs_of

DIE_AFTER = """
import importlib, os, signal, sys
from flows.cli import main
module, name = importlib.import_module(sys.argv[1]), sys.argv[2]
original = getattr(module, name)
setattr(module, name, lambda *args: (original(*args), os.kill(os.getpid(), signal.SIGKILL)))
main(["run", "--config", sys.argv[3]])
"""


def kill_after(office, module, name):
    done = subprocess.run([sys.executable, "-c", DIE_AFTER, module, name, office.config], capture_output=True)
    assert done.returncode == -signal.SIGKILL, done.stderr


@pytest.mark.parametrize(
    "any_office", ["sqlite", pytest.param("postgresql", marks=pytest.mark.exhaustive)], indirect=True
)
def test_a_killed_run_leaves_the_store_whole(any_office):
    any_office.load_simulated()
    kill_after(any_office, "alembic.op", "create_index")
    assert "nothing has been published" in any_office.refusal("export")
    any_office("run", "--period", "2024-05")
    before = any_office.export()
    for step in ("insert_vintage", "insert_figures"):
        kill_after(any_office, "tasks.publish.destination", step)
        assert_same_figures(any_office.export(), before, tolerance=0)
    assert "Published vintage 2" in any_office("run")
    any_office("verify")
    assert [run.state_name for run in runs_of(any_office)] == [
        "Crashed",
        "Published",
        "Crashed",
        "Crashed",
        "Published",
    ]


def test_two_runs_take_turns(any_office):
    any_office.load_simulated()
    with Store.for_writing(load_project(any_office.config)):
        runs = [any_office.start("run") for _ in range(2)]
        assert [run.stderr.readline().strip() for run in runs] == [WAITING] * 2
        crash_orphans()
        assert [run.state_name for run in runs_of(any_office)] == ["Running"] * 2
    told = sorted(run.communicate()[0] for run in runs)
    assert "no new vintage" in told[0]
    assert "Published vintage 1" in told[1]


def test_without_a_lock_the_slower_run_publishes_nothing(office, monkeypatch):
    office.load_simulated()
    monkeypatch.setattr(Store, "_lock", lambda *_: None)
    original = drafting.find_changes

    def overtaken(*arguments):
        assert office.start("run", "--period", "2024-05").wait() == 0
        return original(*arguments)

    monkeypatch.setattr(drafting, "find_changes", overtaken)
    with office.engine.connect() as connection:
        connection.exec_driver_sql("PRAGMA journal_mode = WAL")
    assert "another run published" in office.refusal("run")
    assert office.table("vintages")["period"].tolist() == ["2024-05"]


@pytest.mark.parametrize(("owner", "name"), [(SourceReader, "read"), (destination, "insert_figures")])
def test_a_lost_connection_is_retried(tmp_path, prefect_api, new_database, monkeypatch, owner, name):
    office, original, calls = Office(tmp_path, new_database()), getattr(owner, name), []
    office.load_simulated()

    def cut_off_once(*arguments):
        calls.append(1)
        if len(calls) == 1:
            office.sql(
                "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity "
                "WHERE datname = current_database() AND pid != pg_backend_pid()"
            )
        return original(*arguments)

    monkeypatch.setattr(owner, name, cut_off_once)
    assert "Published vintage 1" in office("run")
    assert len(calls) > 1
    office("verify")


def test_bad_data_is_not_retried(office):
    office.load_simulated()
    office.sql("UPDATE responses SET period = 'never'")
    assert office.refusal("run").count("unreadable_period,") == 1


def test_the_source_may_be_another_read_only_database(office, new_database, postgresql):
    source = Office(office.folder / "source", new_database())
    source.load_simulated()
    source.sql(
        "CREATE SCHEMA extract; CREATE VIEW extract.answers AS "
        "SELECT unit_id, (period || '-01')::date AS period, value::numeric FROM responses"
    )
    source.sql(f"ALTER DATABASE {source.engine.url.database} SET default_transaction_read_only = on")
    source.configure(source='responses = "extract.answers"')
    assert "check that [store] url can be written to" in source.refusal("run")
    source.configure('[store]\nurl = "sqlite:///results.db"', source='responses = "extract.answers"')
    office.load_simulated()
    for one in (source, office):
        one("run", "--period", "2024-04"), one("run", "--period", "2024-05")
    assert_same_figures(source.export(), office.export())


def prefects_database():
    return closing(sqlite3.connect(Path(os.environ["PREFECT_HOME"], "prefect.db")))


def prefect_has_recorded(table, column, text):
    with prefects_database() as connection:
        return connection.execute(f"SELECT 1 FROM {table} WHERE instr({column}, ?)", [text]).fetchone()


def prefects_records():
    with prefects_database() as connection:
        return "\n".join(connection.iterdump())


def test_no_unit_and_no_password_reaches_prefect(office, new_database, monkeypatch, capfd):
    # The absent store is tried as often as ever, but without the long pauses.
    monkeypatch.setattr(prefect_tasks, "RETRY_DELAYS", [0.1] * len(prefect_tasks.RETRY_DELAYS))
    monkeypatch.setattr("tasks.monitoring.orchestrator._task_of", prefect_tasks.private_task)
    unit, value, password = "ACME-SECRET", "987654.321", "hunter2-password"
    url = sa.make_url(new_database()).set(password=password)
    office = Office(office.folder, url.render_as_string(hide_password=False))
    frame, responses = simulated_survey()
    stay = pd.DataFrame([{"unit_id": unit, "domain": "alone", "stratum": "1", "first_period": "2023-01"}])
    own = pd.DataFrame({"unit_id": unit, "period": responses["period"].unique(), "value": float(value)})
    office.load(frame=pd.concat([frame, stay]), responses=pd.concat([responses, own]))
    office("run")

    office.sql(f"INSERT INTO responses VALUES ('{unit}', '{unit}', {value})")
    assert unit in office.refusal("run")
    office.sql(f"DELETE FROM responses WHERE period = '{unit}'")
    (office.folder / "q.sql").write_text(f"SELECT unit_id::int, period, value FROM responses WHERE value = {value}")
    office.configure(source='responses = "q.sql"')
    assert unit in office.refusal("run")
    (office.folder / "headless.csv").write_text(f"{unit},2024-01,{value}\n")
    office.configure(source='responses = "headless.csv"')
    assert unit in office.refusal("run")
    office.configure(f'[store]\nurl = "{url.set(database="absent").render_as_string(hide_password=False)}"')
    assert password not in office.refusal("run")
    office.configure()

    def bug(*_):
        raise KeyError(f"{unit} {value}")

    monkeypatch.setattr(drafting, "find_changes", bug)
    assert unit in office.attempt("run")[2]

    APILogWorker.drain_all(), EventsWorker.drain_all()
    # The server writes logs, task states and events each in its own time, and the last failure ends all three.
    for table, column in (("log", "message"), ("task_run_state", "message"), ("events", "resource")):
        wait_for(partial(prefect_has_recorded, table, column, "RefusalError: unexpected KeyError"))
    records = prefects_records()
    assert "Task run encountered an exception RefusalError: unexpected KeyError" in records
    assert "1 unreadable_period in responses" in records
    assert not [secret for secret in (unit, value, "987,654", password, "A-000") if secret in records]
    with get_client(sync_client=True) as client:
        # The newest first, since the server lists 200 at most and any number of tests may have gone before.
        runs = client.read_flow_runs(sort=FlowRunSort.EXPECTED_START_TIME_DESC)
    failed = [run.state.message for run in runs if run.state.is_failed()]
    assert len(failed) >= 5
    assert not [message for message in failed if "\n" in message]


def test_telemetry_is_off_whatever_the_environment_says():
    program = (
        "import flows; from prefect.settings import get_current_settings as get; "
        "print(get().server.analytics_enabled, get().cloud.enable_orchestration_telemetry)"
    )
    environment = os.environ | {"PREFECT_SERVER_ANALYTICS_ENABLED": "true"}
    assert subprocess.check_output([sys.executable, "-c", program], env=environment, text=True).split() == ["False"] * 2
