"""The flow that shows in the UI that a vintage was released or retracted. The store has recorded that already."""

from prefect import State, flow
from prefect.states import Completed

from schemas.config.settings import load_project
from sql.store.opening import Store
from sql.store.vintages import get_vintage, newest_released
from tasks.monitoring.orchestrator import announce_vintage, monitored, name_run, restate_run
from tasks.outputs.report import artifacts
from tasks.publish.outcome import attention_of, describe_decision
from tasks.runtime.prefect_tasks import PRIVATE_FLOW


@flow(name="decision", **PRIVATE_FLOW)
@monitored
def decision(config: str, vintage: int, superseded: int | None = None) -> State[None]:
    """Show the decision on a vintage. `superseded` is a held vintage that has lost its base by it."""
    project = load_project(config)
    schedule = project.settings.schedule
    with Store.for_reading(project).transaction() as connection:
        decided, current = get_vintage(connection, vintage), newest_released(connection)
        headline = describe_decision(decided, current)
        name_run(f"{decided.period} decision: vintage {vintage} {decided.state}")
        announce_vintage(schedule, decided.state, vintage, decided.period, headline)
        restate_run(decided, decided.state)
        if superseded:
            restate_run(get_vintage(connection, superseded), "superseded")
        artifacts.show_vintage(project.settings, connection, (current or decided).vintage)
    artifacts.show_outcome(schedule.name, headline, attention_of(current or decided))
    return Completed(name=decided.state.capitalize(), message=headline)
