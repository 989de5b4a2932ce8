"""The stages of a run as Prefect tasks, in their order. Each takes what the one before it made."""

from functools import partial
from pathlib import Path

from prefect import get_run_logger
from prefect.runtime import flow_run

from estimation.core.period import Period
from schemas.config.settings import Project
from schemas.notices import Code, Notice
from sql.store.opening import Store
from sql.store.vintages import newest_in_force
from tasks import steps
from tasks.monitoring.vintages import announce_vintage, restate_run
from tasks.outputs.report import artifacts
from tasks.reading_ahead import wait_for_the_reading
from tasks.run import opening, scope
from tasks.run.handovers import Aligned, Derived, Drafted, Estimated, Ingested, Prepared, Published, Validated
from tasks.run.opening import OpenStore, RunOptions
from tasks.run.scope import Run
from tasks.runtime.private import name_run, progress, stage
from tasks.runtime.workers import Workers


@stage("open-store")
def open_store(project: Project, options: RunOptions) -> OpenStore:
    wait_for_the_reading()
    return opening.open_store(project, options)


@stage("set-scope")
def set_scope(opened: OpenStore) -> Run:
    if opened.options.revise and opened.newest:
        name_run(f"{opened.newest.period} revision")
    return scope.set_scope(opened)


@stage("ingest")
def ingest(run: Run) -> Ingested:
    ingested = steps.ingest(run)
    sizes = (f"{table.size:,} rows of {name}" for name, table in ingested.extracts.tables.items())
    progress(f"Read {', '.join(sizes)}", is_routine=True)
    return ingested


@stage("validate")
def validate_extracts(ingested: Ingested) -> Validated:
    show = partial(artifacts.show_validation, ingested.run.settings.schedule.name)
    validated = steps.validate_extracts(ingested, flow_run.id, show)
    # They take more memory than all else, and Prefect keeps a task's arguments until Python next looks for cycles.
    ingested.extracts.tables.clear()
    return validated


@stage("build-panels")
def build_panels(validated: Validated) -> Prepared:
    prepared = steps.build_panels(validated)
    plan, reused = prepared.workload.plan, prepared.workload.reused
    name_run(f"{plan.period} {validated.run.kind}")
    domains = f"{len(plan.domains) - len(reused)} of {len(plan.domains)} domain(s)"
    progress(f"Estimating {plan.period} in {domains}", is_routine=True)
    return prepared


@stage("estimate-strata")
def estimate_strata(prepared: Prepared, workers: Workers) -> Estimated:
    return steps.estimate_strata(prepared, workers.map_and_tell)


@stage("align-domains")
def align_domains(estimated: Estimated, workers: Workers) -> Aligned:
    return steps.align_domains(estimated, workers.map)


@stage("derive-series")
def derive_series(aligned: Aligned) -> Derived:
    return steps.derive_series(aligned)


@stage("draft-vintage")
def draft_vintage(derived: Derived) -> Drafted:
    return steps.draft_vintage(derived, flow_run.id)


@stage("write-preview")
def write_preview(drafted: Drafted, path: Path) -> Drafted:
    progress(steps.write_preview(drafted, path))
    return drafted


@stage("publish")
def publish(drafted: Drafted) -> Published:
    return Published(drafted.run, drafted.run.destination.publish(drafted.draft))


@stage("report")
def report(published: Published) -> None:
    run, outcome = published.run, published.outcome
    get_run_logger().info(outcome.text)
    if outcome.vintage:
        announce_vintage(run.settings.schedule, outcome.state, outcome.vintage, outcome.period, outcome.text)
        if run.held:
            restate_run(run.held, "superseded")
        with run.store.transaction() as connection:
            artifacts.show_vintage(run.settings, connection, outcome.vintage)
    artifacts.show_outcome(run.settings.schedule.name, outcome.text, outcome.notices)


def report_refusal(project: Project, reason: str) -> None:
    """No task of its own, so that the graph ends at the stage that failed."""
    artifacts.show_outcome(project.settings.schedule.name, reason, [Notice(Code.REFUSED, reason)])


@stage("read-newest-period")
def read_newest_period(project: Project) -> Period | None:
    """For the flows that decide which periods to run."""
    store = Store.if_present(project) or Store.empty()
    with store.transaction() as connection:
        newest = newest_in_force(connection)
    return Period.parse(newest.period) if newest else None
