"""The flows that publish. Prefect stores their parameters, so they take a path and periods, and never data."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from prefect import flow
from prefect.runtime import flow_run

from estimation.core.period import Period
from schemas.config.settings import DEFAULT_NAME, Project, load_project
from schemas.errors import LockedError, NoResponsesError, OverdueError, RefusalError, UnavailableError
from sql.store.opening import Store
from sql.store.vintages import newest_in_force
from tasks.monitoring import scheduled
from tasks.monitoring.orchestrator import in_a_few_words, monitored, name_run
from tasks.monitoring.orphans import end_with_parent
from tasks.orchestration import orchestrator, stage
from tasks.outputs.files import FIGURE_ENDINGS, check_output
from tasks.periods import read_period
from tasks.pipeline import open_store, produce
from tasks.publish.outcome import Outcome
from tasks.run.scope import Overdue, RunOptions, reference_period
from tasks.runtime.prefect_tasks import PRIVATE_FLOW, time_limit

# Where this is set, as under `serve`, the deployments run no other configuration: one can name Python files.
SERVED_CONFIG = "PANELALIGN_SERVED_CONFIG"
POLL = RunOptions(revise=True, unattended=True)


@flow(name="production", **PRIVATE_FLOW)
@monitored
def production(
    config: str = DEFAULT_NAME,
    period: str | None = None,
    as_of: str | None = None,
    dry_run: bool = False,
    output: str | None = None,
    unattended: bool = False,
) -> Outcome:
    """Publish one period; by default the latest with responses. `unattended` says that no person started it."""
    name_run(f"{period or 'latest'} run")
    options = RunOptions(period=period, as_of=as_of, dry_run=dry_run, unattended=unattended)
    return _start(config, options, output)


@flow(name="revision", flow_run_name="revision", **PRIVATE_FLOW)
@monitored
def revision(
    config: str = DEFAULT_NAME, reopen: str | None = None, dry_run: bool = False, output: str | None = None
) -> Outcome:
    """Rerun the latest period on today's extracts."""
    options = RunOptions(revise=True, reopen=reopen, dry_run=dry_run)
    return _start(config, options, output)


@flow(name="backfill", flow_run_name="{first} to {last}", **PRIVATE_FLOW)
@monitored
def backfill(config: str, first: str, last: str) -> list[Outcome]:
    """Publish a range of periods in order."""
    project = load_project(config)
    start, end = read_period(first, project.settings).start, read_period(last, project.settings).end
    periods = Period.between(start, end, project.settings.shortest_period)
    if not periods:
        raise RefusalError(f"no period of the most frequent survey lies from {first} to {last}; give the earlier first")
    return _in_order(partial(production, config), periods, _read_newest_period(project))


@flow(name=scheduled.FLOW_NAME, flow_run_name="scheduled", **PRIVATE_FLOW)
@monitored
def scheduled_production(config: str = DEFAULT_NAME) -> list[Outcome]:
    """Publish the period that was due at this run's scheduled time, after any that were missed."""
    project = _served_project(config)
    due = reference_period(flow_run.scheduled_start_time, project.settings)
    if scheduled.runs_despite_a_pause():
        name_run(f"{due} scheduled: passed over during a pause")
        return []
    name_run(f"{due} scheduled")
    with _reporting_refusals(project), time_limit(project.settings.timeouts.run_seconds):
        newest = _read_newest_period(project)
        return _in_order(partial(production, config, unattended=True), _up_to(due, newest), newest)


@flow(name="late-responses", flow_run_name="revision", **PRIVATE_FLOW)
@monitored
def late_responses(config: str = DEFAULT_NAME) -> Outcome | None:
    """For polls and events: publish a period whose scheduled run has failed, or else revise the newest."""
    project = _served_project(config)
    if scheduled.runs_despite_a_pause():
        name_run("revision: passed over during a pause")
        return None
    with time_limit(project.settings.timeouts.run_seconds):
        with _reporting_refusals(project):
            failed = scheduled.failed_period(project)
            newest = _read_newest_period(project) if failed else None
            if failed is None or (newest and failed.period.end <= newest.end):
                return _poll(project, POLL)
        return _retry(project, failed.period, newest)


def _start(config: str, options: RunOptions, output: str | None) -> Outcome:
    project, preview = load_project(config), Path(output) if output else None
    if preview and not options.dry_run:
        raise RefusalError("--output belongs to --dry-run; for published figures, use `panelalign export`")
    check_output(project, preview, FIGURE_ENDINGS)
    with _reporting_refusals(project):
        options = replace(options, overdue=scheduled.failed_period(project))
        return produce(open_store(project, options), preview)


@contextmanager
def _reporting_refusals(project: Project) -> Iterator[None]:
    try:
        yield
    except RefusalError as error:
        orchestrator().show_refusal(project, f"The run failed: {error}")
        raise


@stage("read-newest-period")
def _read_newest_period(project: Project) -> Period | None:
    """Find the period of the newest vintage, for the flows that decide which periods to run."""
    store = Store.if_present(project) or Store.empty()
    with store.transaction() as connection:
        newest = newest_in_force(connection)
    return Period.parse(newest.period) if newest else None


def _served_project(config: str) -> Project:
    served = os.environ.get(SERVED_CONFIG)
    if served and Path(config).resolve() != Path(served).resolve():
        raise RefusalError(f"this service runs only {served}; leave the parameter config as it is")
    if served:
        end_with_parent()
    return load_project(config)


def _poll(project: Project, options: RunOptions) -> Outcome | None:
    """Revise the newest period. There is nothing to do before the first run."""
    opened = open_store(project, options)
    if opened.newest:
        return produce(opened)
    opened.store.close()
    name_run("nothing to revise")
    return None


def _retry(project: Project, due: Period, newest: Period | None) -> Outcome:
    """Try an overdue period again. While it cannot be published, late responses for the one before are taken in."""

    def publish(period: str) -> Outcome:
        return produce(open_store(project, RunOptions(period=period, unattended=True, is_retry=True)))

    name_run(f"{due} overdue")
    try:
        return _in_order(publish, _up_to(due, newest), newest)[-1]
    except RefusalError as error:
        overdue = Overdue(due, str(error))
        can_revise = not isinstance(error, UnavailableError | LockedError)
    with _reporting_refusals(project):
        revised = _poll(project, replace(POLL, overdue=overdue)) if can_revise else None
    if revised is None:
        orchestrator().show_refusal(project, str(overdue))
    name_run(f"{due} overdue" + (f"; {revised.period} revision: {in_a_few_words(revised)}" if revised else ""))
    raise OverdueError(str(overdue))


def _up_to(due: Period, newest: Period | None) -> list[Period]:
    """The period that is due, after any that were missed since the newest vintage."""
    missed = Period.between(newest.end + 1, due.start - 1, due.months) if newest else []
    return [*missed, due]


def _in_order(publish: Callable[[str], Outcome], periods: list[Period], newest: Period | None) -> list[Outcome]:
    """Publish the periods, but none before the newest vintage's. Only the last one must have responses."""
    outcomes = []
    for period in periods:
        if newest and period.end < newest.end:
            orchestrator().tell(f"Passing over {period}, since {newest} has been run")
            continue
        try:
            outcomes.append(publish(str(period)))
        except NoResponsesError:
            if period == periods[-1]:
                raise
            orchestrator().tell(f"Passing over {period}, which has no responses")
    return outcomes
