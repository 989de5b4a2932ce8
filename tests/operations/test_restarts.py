"""What `serve` does at its start, against a real Prefect server: it keeps to what the operator has decided."""

import os
import uuid
from datetime import UTC, datetime

import pytest
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.flow_engine import run_flow
from prefect.runner import Runner
from prefect.states import Cancelled, Completed, Crashed, Failed, Pending, Scheduled

from flows.production import late_responses
from flows.server.deployments import catch_up, last_due, own_name, register, sign_of_life
from schemas.config.settings import load_project
from schemas.errors import RefusalError
from tasks.monitoring.orphans import crash_unregistered
from tasks.monitoring.scheduled import SHUTDOWN, failed_period
from tests.office import Office
from tests.plain_flows import without_prefect
from tests.services import lag_to, periods_published


class Service:
    """March is published, and April fell due on the first of this month."""

    def __init__(self, office, client):
        self.office, self.client, self.name = office, client, uuid.uuid4().hex
        office.load_simulated("A", 4)
        self.configure("0 0 1 * *")
        with without_prefect():
            office("run", "--period", "2023-03")
        self.production, self.polls = register(Runner(), self.project)
        self.due = last_due(self.project.settings.schedule, datetime.now(UTC))

    def configure(self, production):
        schedule = f'name = "{self.name}"\nproduction = "{production}"\nlag_months = {lag_to("2023-04")}'
        self.office.configure(f"[schedule]\n{schedule}\npoll_minutes = 10000")
        self.project = load_project(self.office.config)

    def restart(self):
        """The runs that then wait to start."""
        catch_up(self.project, *register(Runner(), self.project))
        waiting = FlowRunFilter(
            deployment_id={"any_": [self.production, self.polls]},
            state={"type": {"any_": ["SCHEDULED"]}},
            expected_start_time={"before_": datetime.now(UTC)},
        )
        return self.client.read_flow_runs(flow_run_filter=waiting)

    def add_run(self, state):
        run = self.client.create_flow_run_from_deployment(self.production, state=Scheduled(scheduled_time=self.due))
        self.client.set_flow_run_state(run.id, state, force=True)
        return run


@pytest.fixture
def service(tmp_path, prefect_api):
    with get_client(sync_client=True) as client:
        service = Service(Office(tmp_path), client)
        yield service
        client.delete_deployment(service.production), client.delete_deployment(service.polls)


def test_a_missed_run_is_started_once(service):
    (run,) = service.restart()
    assert run.expected_start_time == service.due
    assert [again.id for again in service.restart()] == [run.id]


def test_pauses_outlast_a_restart_and_nothing_is_caught_up(service):
    client = service.client
    (schedule,) = client.read_deployment(service.production).schedules
    client.update_deployment_schedule(service.production, schedule.id, active=False)
    client.pause_deployment(service.polls)
    (automation,) = client.read_resource_related_automations(f"prefect.deployment.{service.polls}")
    client.pause_automation(automation.id)
    service.add_run(Failed())
    service.configure("0 0 1 1-12 *")
    assert service.restart() == []
    assert failed_period(service.project) is None
    (kept,) = client.read_deployment(service.production).schedules
    assert (kept.id, kept.active, kept.schedule.cron) == (schedule.id, False, "0 0 1 1-12 *")
    assert client.read_deployment(service.polls).paused
    (automation,) = client.read_resource_related_automations(f"prefect.deployment.{service.polls}")
    assert not automation.enabled

    service.office.sql("UPDATE responses SET value = 1.1 * value")
    by_an_event = {"Prefect-Automation-ID": str(automation.id), "Prefect-Automation-Name": "bGF0ZQ=="}
    run = client.request("POST", f"/deployments/{service.polls}/create_flow_run", json={}, headers=by_an_event).json()
    run_flow(late_responses, flow_run=client.read_flow_run(run["id"]))
    assert periods_published(service.office) == [["2023-03", "run"]]

    service.configure("")
    service.restart()
    assert client.read_deployment(service.production).schedules == []


def test_a_period_that_fell_due_during_a_pause_stays_stopped_after_it(service):
    sign = sign_of_life(service.project)
    sign.touch()
    assert service.restart() == []
    os.utime(sign, (0, service.due.timestamp() - 1))
    assert len(service.restart()) == 1


@pytest.mark.parametrize(
    ("state", "is_retried"),
    [(Cancelled, False), (Completed, False), (Crashed, True), (lambda: Cancelled(message=f"{SHUTDOWN}."), True)],
)
def test_a_run_is_tried_again_unless_it_ended_as_someone_meant(service, state, is_retried):
    service.add_run(state())
    assert bool(failed_period(service.project)) == is_retried
    assert [run.deployment_id for run in service.restart()] == [service.polls] * is_retried


def test_a_schedule_of_the_first_release_is_kept_and_with_it_the_runs_that_were_cancelled(service):
    client = service.client
    (schedule,) = client.read_deployment(service.production).schedules
    client.delete_deployment_schedule(service.production, schedule.id)
    (without_slug,) = client.create_deployment_schedules(service.production, [(schedule.schedule, True)])
    service.restart()
    assert [kept.id for kept in client.read_deployment(service.production).schedules] == [without_slug.id]


def test_two_projects_are_not_served_under_one_name_at_once(service, tmp_path):
    other = Office(tmp_path / "other")
    other.configure(f'[schedule]\nname = "{service.name}"')
    with own_name(service.project), pytest.raises(RefusalError, match=r"\[schedule\] name of its own"):
        own_name(load_project(other.config)).__enter__()


def test_a_run_that_was_killed_while_starting_is_marked_crashed(service):
    run = service.add_run(Pending())
    crash_unregistered([service.production])
    assert service.client.read_flow_run(run.id).state.is_crashed()
