"""A run's chain of stages. The flows, the dry run and the notebook functions all go through it.

Each stage takes the value that the one before it made, and Prefect draws its graph from that. Outside a flow the stages
are plain calls, and Prefect is not imported.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from estimation.core.period import Period
from schemas.config.settings import Project
from schemas.errors import RefusalError
from schemas.raw import Extracts
from sql.store.ownership import require_a_shared_domain
from tasks.estimate.aligned import AlignedDomains
from tasks.estimate.batches import EstimatedBatch, align_batch, estimate_batch, with_families_together
from tasks.estimate.figures import derive_table
from tasks.estimate.histories import current_histories
from tasks.estimate.plan import make_plan
from tasks.estimate.workload import Workload, prepare_workload
from tasks.ingest.extracts import read_extracts
from tasks.orchestration import map_and_tell, orchestrator, stage
from tasks.outputs.export import preview_figures
from tasks.outputs.files import write_figures
from tasks.publish.destination import Destination, DryRun, Publisher
from tasks.publish.drafting import Draft, make_draft
from tasks.publish.notices import units_concerned
from tasks.publish.outcome import Outcome
from tasks.reading_ahead import extracts_for, running_helpers, wait_for_the_reading
from tasks.run.inputs import Inputs, return_freed_memory
from tasks.run.scope import OpenStore, Run, RunOptions, scope_of
from tasks.run.window import EstimationWindow
from tasks.runtime import progress
from tasks.runtime.confidential import keep_for_terminal, tell_findings
from tasks.runtime.cores import Cores
from tasks.validate.findings import KEPT_PER_RULE
from tasks.validate.validation import ValidationSummary, cut_window, validate

ReadExtracts = Callable[[Run], Extracts]


def produce(opened: OpenStore, preview: Path | None = None) -> Outcome:
    """Go through the whole chain, from what `open_store` has opened. A dry run can write its figures to `preview`."""
    with opened.store:
        drafted = draft(opened, _read_source)
        published = publish(write_preview(drafted, preview) if preview else drafted)
    try:
        report(published)
    except RefusalError as error:
        raise RefusalError(f"{published.outcome.headline}. But its artifacts are missing: {error}") from None
    return published.outcome


def draft(opened: OpenStore, read: ReadExtracts) -> "Drafted":
    """Go through the chain as far as the draft of the vintage."""
    aligned = _estimate(opened, read)
    if reopening := _reopening_for_late_benchmarks(opened, aligned):
        aligned = _estimate(reopening, read)
    return draft_vintage(derive_series(aligned))


def _estimate(opened: OpenStore, read: ReadExtracts) -> "Aligned":
    # The largest values get no name here, so that each is freed once it has been read.
    run = set_scope(opened)
    prepared = build_panels(validate_extracts(ingest(run, read)))
    with orchestrator().workers(run.settings.cluster, running_helpers()) as workers:
        return align_domains(estimate_strata(prepared, workers), workers)


# What each stage hands to the next. A value holds only what later stages need, so that the rest is freed.


@dataclass(frozen=True)
class Ingested:
    run: Run
    extracts: Extracts


@dataclass(frozen=True)
class Validated:
    run: Run
    window: EstimationWindow
    inputs: Inputs
    validation: ValidationSummary


@dataclass(frozen=True)
class Prepared:
    run: Run
    inputs: Inputs
    validation: ValidationSummary
    workload: Workload


@dataclass(frozen=True)
class Estimated:
    prepared: Prepared
    batches: list[EstimatedBatch]


@dataclass(frozen=True)
class Aligned:
    prepared: Prepared
    domains: AlignedDomains


@dataclass(frozen=True)
class Derived:
    prepared: Prepared
    domains: AlignedDomains
    figures: pd.DataFrame


@dataclass(frozen=True)
class Drafted:
    run: Run
    draft: Draft


@dataclass(frozen=True)
class Published:
    run: Run
    outcome: Outcome


@stage("open-store")
def open_store(project: Project, options: RunOptions) -> OpenStore:
    """Lock and migrate the store, check that it is this project's, and find the vintage to build on."""
    wait_for_the_reading()
    return OpenStore.for_run(project, options)


@stage("set-scope")
def set_scope(opened: OpenStore) -> Run:
    """Work out the kind of run, and which periods it reads."""
    if opened.options.revise and opened.newest:
        orchestrator().name_run(f"{opened.newest.period} revision")
    return scope_of(opened)


@stage("ingest")
def ingest(run: Run, read: ReadExtracts) -> Ingested:
    """Read the source's cells as they are."""
    progress.reached(0, "Reading")
    extracts = read(run)
    sizes = (f"{table.size:,} rows of {name}" for name, table in extracts.tables.items())
    orchestrator().tell_routine(f"Read {', '.join(sizes)}")
    return Ingested(run, extracts)


@stage("validate")
def validate_extracts(ingested: Ingested) -> Validated:
    """Give the cells their types, check them, and keep the sound rows of the window. This empties the extracts."""
    progress.reached(progress.READ, "Validating")
    run = ingested.run
    validation = validate(ingested.extracts, run.settings, run.extract_range)
    findings, counts = validation.findings, validation.findings.counts()
    # A run that goes on keeps every row that it sets aside, so that none is lost.
    rows = findings.rows(KEPT_PER_RULE, all_faults=not validation.refusal)
    batch = _destination(run).record_findings(rows, orchestrator().flow_run)
    tell_findings(findings.describe())
    orchestrator().show_validation(run.project, counts)
    if validation.refusal:
        raise RefusalError(validation.refusal)
    window, inputs = cut_window(validation, run)
    # They take more memory than all else, and Prefect keeps a task's arguments until Python next looks for cycles.
    ingested.extracts.tables.clear()
    return Validated(run, window, inputs, ValidationSummary(counts, validation.notices, batch, rows))


@stage("build-panels")
def build_panels(validated: Validated) -> Prepared:
    """Find the domains whose input has changed, and deal their rows into batches."""
    return_freed_memory()  # that of the raw extracts
    run, inputs = validated.run, validated.inputs
    plan = make_plan(run.settings, run.project.folder, validated.window, inputs)
    progress.reached(progress.VALIDATED, f"Estimating {plan.period}")
    with run.store.transaction() as connection:
        require_a_shared_domain(connection, run.project, plan.domains)
        workload = prepare_workload(connection, run.base_number, run.settings, plan, inputs)
    orchestrator().name_run(f"{plan.period} {run.kind}")
    domains = f"{len(plan.domains) - len(workload.reused)} of {len(plan.domains)} domain(s)"
    orchestrator().tell_routine(f"Estimating {plan.period} in {domains}")
    return Prepared(run, inputs, validated.validation, workload)


@stage("estimate-strata")
def estimate_strata(prepared: Prepared, workers: Cores) -> Estimated:
    """Estimate each stratum under the growth links, and sum the strata to each survey's totals."""
    batches, done = prepared.workload.batches, []
    for estimated in map_and_tell(workers, estimate_batch, batches):
        done.append(estimated)
        share = progress.VALIDATED + (progress.ESTIMATED - progress.VALIDATED) * len(done) / len(batches)
        progress.reached(share, f"Estimating {prepared.workload.plan.period}")
    return Estimated(prepared, done)


@stage("align-domains")
def align_domains(estimated: Estimated, workers: Cores) -> Aligned:
    """Reconcile each domain's totals with the restriction sets, the final figures and the benchmarks."""
    by_batch = workers.map(align_batch, with_families_together(estimated.batches))
    return Aligned(estimated.prepared, AlignedDomains.together(by_batch))


@stage("derive-series")
def derive_series(aligned: Aligned) -> Derived:
    """Derive parents, ratios, growth rates, changes and intervals."""
    progress.reached(progress.ALIGNED, "Checking and writing")
    figures = derive_table(aligned.prepared.workload, aligned.domains.results)
    return Derived(aligned.prepared, aligned.domains, figures)


@stage("draft-vintage")
def draft_vintage(derived: Derived) -> Drafted:
    """Find what has changed and why, make the last check, decide what to withhold, and apply the release gates."""
    return_freed_memory()
    prepared, flow_run = derived.prepared, orchestrator().flow_run
    run, validation, workload = prepared.run, prepared.validation, prepared.workload
    keep_for_terminal(str(workload.plan.period), units_concerned(validation))
    with run.store.transaction() as connection:
        made = make_draft(
            connection, run, prepared.inputs, validation, workload, derived.domains, derived.figures, flow_run
        )
    return Drafted(run, made)


@stage("write-preview")
def write_preview(drafted: Drafted, path: Path) -> Drafted:
    """Write the figures that the draft would publish to a file."""
    with drafted.run.store.transaction() as connection:
        rows = preview_figures(connection, drafted.draft)
    try:
        write_figures(rows, None, path)
    except OSError as error:
        raise RefusalError(f"cannot write {path} ({error.strerror or error}); name another file") from None
    orchestrator().tell(f"Wrote the figures that would be published to {path}")
    return drafted


@stage("publish")
def publish(drafted: Drafted) -> Published:
    """Write the snapshot and the figures, in one transaction."""
    return Published(drafted.run, _destination(drafted.run).publish(drafted.draft))


@stage("report")
def report(published: Published) -> None:
    """Make Prefect's artifacts, and emit the vintage's event."""
    orchestrator().show_outcome(published.run, published.outcome)


def _read_source(run: Run) -> Extracts:
    return extracts_for(run) or read_extracts(run.project, run.extract_range)


def _destination(run: Run) -> Destination:
    """Where all of a run's writes go. A dry run's go nowhere, so no stage has to ask whether it is one."""
    return DryRun() if run.is_dry else Publisher(run.store, run.settings.store.project)


def _reopening_for_late_benchmarks(opened: OpenStore, aligned: Aligned) -> OpenStore | None:
    """With `late_benchmarks = "reopen"`, a run that finds a benchmark for final periods starts again as a reopening.

    Only a new or changed benchmark does that. A typing error in an open month must not reopen a year.
    """
    if opened.project.settings.revision.late_benchmarks != "reopen":
        return None
    workload = aligned.prepared.workload
    histories = current_histories(workload.plan, workload.histories, aligned.domains.histories)
    months = [one.reopen_from for history in histories.values() for one in history.waiting if one.is_new]
    months = [month for month in months if workload.reach.first_reopenable <= month < workload.reach.first_open]
    if not months:
        return None
    first = Period(min(months), 1)
    consequence = "a run would reopen" if opened.is_dry else "the run reopens them"
    orchestrator().tell(f"A benchmark concerns final periods, so {consequence} from {first}")
    return replace(opened, options=replace(opened.options, period=str(workload.plan.period), reopen=str(first)))
