"""What a real Prefect server shows of runs that are held, refused, overdue or out of time."""

import httpx
import pytest
from prefect.logging.handlers import APILogWorker

from flows.production import late_responses, revision, scheduled_production
from schemas.errors import NoResponsesError, OverdueError, RefusalError
from tests.office import Office, wait_for
from tests.services import lag_to, names_and_states, periods_published, runs_of


def artifacts_of(api, run):
    found = httpx.post(f"{api}/artifacts/filter", json={"flow_runs": {"id": {"any_": [str(run.id)]}}}).json()
    return {artifact["key"].removeprefix("panelalign-"): artifact for artifact in found}


def scale(office, factor):
    office.sql(f"UPDATE responses SET value = {factor} * value WHERE period = '2023-03'")


def test_a_runs_name_and_state_follow_its_vintage(office, prefect_api):
    office.load_simulated("A", 3)
    office.configure('[release]\nmax_revision = 0.1\n[variables.value]\nunit = "tonnes"')
    office("backfill", "2023-03", "2023-03")
    scale(office, 2), office("revise"), scale(office, 2), office("revise"), office("revise")
    held = runs_of(office)[-2]
    assert (held.name, held.state_name) == ("2023-03 revision: vintage 3 held", "Held")
    shown = artifacts_of(prefect_api, held)
    for name in ("headlines", "attention", "response", "revisions"):
        assert shown[name]["description"].startswith("Vintage 3 is held")
    assert "Vintage 3 is held" in shown["headlines"]["data"]
    assert "Total (tonnes)" in shown["headlines"]["data"]

    office("release", 3)
    assert "held" not in str(artifacts_of(prefect_api, runs_of(office)[-1]))
    office("retract", 3, "--reason", "SECRET Ltd"), office("retract", 1, "--reason", "SECRET Ltd")
    assert names_and_states(office) == [
        ("2023-03 to 2023-03: vintage 1 retracted", "Retracted"),
        ("2023-03 run: vintage 1 retracted", "Retracted"),
        ("2023-03 revision: vintage 2 superseded", "Superseded"),
        ("2023-03 revision: vintage 3 retracted", "Retracted"),
        ("2023-03 revision: unchanged, vintage 3 still waits", "Unchanged"),
        ("2023-03 decision: vintage 3 released", "Released"),
        ("2023-03 decision: vintage 3 retracted", "Retracted"),
        ("2023-03 decision: vintage 1 retracted", "Retracted"),
    ]
    assert "SECRET" not in str([(run, artifacts_of(prefect_api, run)) for run in runs_of(office)[-2:]])


def test_an_overdue_period_is_published_once_its_data_are_in(office, prefect_api):
    _, responses = office.load_simulated("A", 4)
    april, earlier = responses[responses["period"] == "2023-04"], responses[responses["period"] < "2023-04"]
    office.load(responses=earlier)
    office.configure(f"[schedule]\nlag_months = {lag_to('2023-04')}")
    config = str(office.config)
    office("run")
    with pytest.raises(NoResponsesError):
        scheduled_production(config)
    failed = runs_of(office)[1]
    assert (failed.name, failed.state_name) == ("2023-04 scheduled: no responses", "Failed")
    assert "there are no responses for 2023-04" in artifacts_of(prefect_api, failed)["attention"]["data"].replace(
        "&#58;", ":"
    )
    assert "1. 2023-04 is overdue" in revision(config, dry_run=True).text

    april.dropna()[:2].to_sql("responses", office.engine, index=False, if_exists="append")
    scale(office, 1.01)
    with pytest.raises(OverdueError, match="2023-04 is overdue: only 2 responses are in"):
        late_responses(config)
    assert names_and_states(office)[-1] == ("2023-04 overdue; 2023-03 revision: vintage 2 published", "Overdue")

    office.load(responses=responses)
    assert late_responses(config).state == "published"
    assert periods_published(office)[-1] == ["2023-04", "run"]
    assert names_and_states(office)[-1] == ("2023-04 run: vintage 3 published", "Published")

    # No poll publishes again what a person has taken back.
    office("retract", 3, "--reason", "too early")
    assert late_responses(config).attention[1].endswith("was retracted, and this run was not started by a person")

    APILogWorker.drain_all()
    ids = {"logs": {"flow_run_id": {"any_": [str(run.id) for run in runs_of(office)[1:3]]}}}
    wait_for(lambda: "Finished in state Failed" in httpx.post(f"{prefect_api}/logs/filter", json=ids).text)
    assert "Traceback" not in httpx.post(f"{prefect_api}/logs/filter", json=ids).text


def test_a_poll_that_hangs_is_stopped_and_frees_the_store(tmp_path, prefect_api, new_database):
    office = Office(tmp_path, new_database())
    office.load_simulated("A", 3)
    office("run")
    (office.folder / "slow.sql").write_text("SELECT responses.* FROM responses, pg_sleep(30)")
    office.configure("[timeouts]\nrun_minutes = 0.03", source='responses = "slow.sql"')
    with pytest.raises(RefusalError, match="took longer than"):
        late_responses(str(office.config))
    assert runs_of(office)[-1].state_name == "Failed"
    office.configure("[timeouts]\nlock_minutes = 0.05")
    assert "no new vintage" in office("revise")
