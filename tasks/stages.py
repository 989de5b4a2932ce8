"""The stages of a run as Prefect tasks, in their order. Each takes what the one before it made."""

from pathlib import Path

from prefect import get_run_logger
from prefect.runtime import flow_run

from estimation.period import Period
from schemas.errors import RefusalError
from schemas.settings import Project
from sql.ownership import require_a_shared_domain
from sql.store import Store
from sql.vintages import newest_in_force
from tasks.monitoring.vintages import announce_vintage, restate_run
from tasks.orchestration.confidential import keep_for_terminal, tell_locally
from tasks.orchestration.private import name_run, progress, stage
from tasks.orchestration.workers import Workers
from tasks.reading.export import preview_figures
from tasks.reading.formats import write_figures
from tasks.reading.report import artifacts
from tasks.run import opening, scope
from tasks.run.estimate.batches import align_batch, estimate_batch, with_families_together
from tasks.run.estimate.figures import derive_table
from tasks.run.estimate.plan import make_plan
from tasks.run.estimate.results import AlignedDomains
from tasks.run.estimate.workload import prepare_workload
from tasks.run.handovers import Aligned, Derived, Drafted, Estimated, Ingested, Prepared, Published, Validated
from tasks.run.ingest import read_extracts
from tasks.run.opening import OpenStore, RunOptions
from tasks.run.publish import drafting
from tasks.run.publish.units_concerned import units_concerned
from tasks.run.scope import Run
from tasks.run.validate import ValidationSummary, cut_window, validate
from tasks.run.validate.findings import KEPT_PER_RULE


@stage("open-store")
def open_store(project: Project, options: RunOptions) -> OpenStore:
    return opening.open_store(project, options)


@stage("set-scope")
def set_scope(opened: OpenStore) -> Run:
    if opened.options.revise and opened.newest:
        name_run(f"{opened.newest.period} revision")
    return scope.set_scope(opened)


@stage("ingest")
def ingest(run: Run) -> Ingested:
    extracts = read_extracts(run.project, run.extract_range)
    progress("Read " + ", ".join(f"{table.size:,} rows of {name}" for name, table in extracts.tables.items()))
    return Ingested(run, extracts)


@stage("validate")
def validate_extracts(ingested: Ingested) -> Validated:
    run = ingested.run
    validation = validate(ingested.extracts, run.settings, run.extract_range)
    findings, counts = validation.findings, validation.findings.counts()
    # A run that goes on keeps every row that it sets aside, so that none is lost.
    rows = findings.rows(KEPT_PER_RULE, all_faults=not validation.refusal)
    batch = run.destination.record_findings(rows, flow_run.id)
    tell_locally(findings.describe())
    artifacts.show_validation(run.settings.schedule.name, counts)
    if validation.refusal:
        raise RefusalError(validation.refusal)
    window, inputs = cut_window(validation, run)
    return Validated(run, window, inputs, ValidationSummary(counts, validation.losses, validation.notices, batch, rows))


@stage("build-panels")
def build_panels(validated: Validated) -> Prepared:
    run, inputs = validated.run, validated.inputs
    plan = make_plan(run.settings, run.project.folder, validated.window, inputs)
    name_run(f"{plan.period} {run.kind}")
    with run.store.transaction() as connection:
        require_a_shared_domain(connection, run.project, plan.domains)
        workload = prepare_workload(connection, run.base_number, run.settings, plan, inputs)
    to_compute = len(plan.domains) - len(workload.reused)
    progress(f"Estimating {plan.period} in {to_compute} of {len(plan.domains)} domain(s)")
    return Prepared(run, inputs, validated.validation, workload)


@stage("estimate-strata")
def estimate_strata(prepared: Prepared, workers: Workers) -> Estimated:
    return Estimated(prepared, workers.map(estimate_batch, prepared.workload.batches))


@stage("align-domains")
def align_domains(estimated: Estimated, workers: Workers) -> Aligned:
    by_batch = workers.map(align_batch, with_families_together(estimated.batches), show_progress=False)
    return Aligned(estimated.prepared, AlignedDomains.together(by_batch))


@stage("derive-series")
def derive_series(aligned: Aligned) -> Derived:
    figures = derive_table(aligned.prepared.workload, aligned.domains.results)
    return Derived(aligned.prepared, aligned.domains, figures)


@stage("draft-vintage")
def draft_vintage(derived: Derived) -> Drafted:
    run = derived.prepared.run
    keep_for_terminal(str(derived.prepared.workload.plan.period), units_concerned(derived.prepared.validation))
    with run.store.transaction() as connection:
        return Drafted(run, drafting.draft_vintage(connection, derived, flow_run.id))


@stage("write-preview")
def write_preview(drafted: Drafted, path: Path) -> Drafted:
    with drafted.run.store.transaction() as connection:
        rows = preview_figures(connection, drafted.draft)
    try:
        write_figures(rows, None, path)
    except OSError as error:
        raise RefusalError(f"cannot write {path} ({error.strerror or error}); name another file") from None
    progress(f"Wrote the figures that would be published to {path}")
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
    artifacts.show_outcome(run.settings.schedule.name, outcome.text, outcome.attention)


def report_refusal(project: Project, reason: str) -> None:
    """No task of its own, so that the graph ends at the stage that failed."""
    artifacts.show_outcome(project.settings.schedule.name, reason, [reason])


@stage("read-newest-period")
def read_newest_period(project: Project) -> Period | None:
    """For the flows that decide which periods to run."""
    store = Store.if_present(project) or Store.empty()
    with store.transaction() as connection:
        newest = newest_in_force(connection)
    return Period.parse(newest.period) if newest else None
