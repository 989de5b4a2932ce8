"""What the stages of a run do, without Prefect. `tasks.stages` makes tasks of them, and a dry run calls them bare."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from schemas.errors import RefusalError
from schemas.vintage import RuleCount
from sql.store.ownership import require_a_shared_domain
from tasks.estimate.batches import align_batch, estimate_batch, with_families_together
from tasks.estimate.figures import derive_table
from tasks.estimate.plan import make_plan
from tasks.estimate.results import AlignedDomains
from tasks.estimate.workload import prepare_workload
from tasks.ingest.extracts import read_extracts
from tasks.outputs.export import preview_figures
from tasks.outputs.formats import write_figures
from tasks.publish import drafting
from tasks.publish.notices import units_concerned
from tasks.reading_ahead import extracts_for
from tasks.run.handovers import Aligned, Derived, Drafted, Estimated, Ingested, Prepared, Validated
from tasks.run.memory import return_freed_memory
from tasks.run.scope import Run
from tasks.runtime import progress
from tasks.runtime.confidential import keep_for_terminal, tell_findings
from tasks.validate.findings import KEPT_PER_RULE
from tasks.validate.validation import ValidationSummary, cut_window, validate

MapBatches = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


def ingest(run: Run) -> Ingested:
    progress.reached(0, "Reading")
    return Ingested(run, extracts_for(run) or read_extracts(run.project, run.extract_range))


def validate_extracts(
    ingested: Ingested, flow_run: str | None = None, show: Callable[[list[RuleCount]], None] | None = None
) -> Validated:
    """`show` gets the count for each rule, also if the extracts are then refused."""
    progress.reached(progress.READ, "Validating")
    run = ingested.run
    validation = validate(ingested.extracts, run.settings, run.extract_range)
    findings, counts = validation.findings, validation.findings.counts()
    # A run that goes on keeps every row that it sets aside, so that none is lost.
    rows = findings.rows(KEPT_PER_RULE, all_faults=not validation.refusal)
    batch = run.destination.record_findings(rows, flow_run)
    tell_findings(findings.describe())
    if show:
        show(counts)
    if validation.refusal:
        raise RefusalError(validation.refusal)
    window, inputs = cut_window(validation, run)
    return Validated(run, window, inputs, ValidationSummary(counts, validation.losses, validation.notices, batch, rows))


def build_panels(validated: Validated) -> Prepared:
    return_freed_memory()  # that of the raw extracts
    run, inputs = validated.run, validated.inputs
    plan = make_plan(run.settings, run.project.folder, validated.window, inputs)
    progress.reached(progress.VALIDATED, f"Estimating {plan.period}")
    with run.store.transaction() as connection:
        require_a_shared_domain(connection, run.project, plan.domains)
        workload = prepare_workload(connection, run.base_number, run.settings, plan, inputs)
    return Prepared(run, inputs, validated.validation, workload)


def estimate_strata(prepared: Prepared, map_batches: MapBatches) -> Estimated:
    batches, done = prepared.workload.batches, []
    for estimated in map_batches(estimate_batch, batches):
        done.append(estimated)
        share = progress.VALIDATED + (progress.ESTIMATED - progress.VALIDATED) * len(done) / len(batches)
        progress.reached(share, f"Estimating {prepared.workload.plan.period}")
    return Estimated(prepared, done)


def align_domains(estimated: Estimated, map_batches: MapBatches) -> Aligned:
    by_batch = map_batches(align_batch, with_families_together(estimated.batches))
    return Aligned(estimated.prepared, AlignedDomains.together(by_batch))


def derive_series(aligned: Aligned) -> Derived:
    progress.reached(progress.ALIGNED, "Checking and writing")
    figures = derive_table(aligned.prepared.workload, aligned.domains.results)
    return Derived(aligned.prepared, aligned.domains, figures)


def draft_vintage(derived: Derived, flow_run: str | None = None) -> Drafted:
    return_freed_memory()
    prepared = derived.prepared
    run, validation, workload = prepared.run, prepared.validation, prepared.workload
    keep_for_terminal(str(workload.plan.period), units_concerned(validation))
    with run.store.transaction() as connection:
        draft = drafting.draft_vintage(
            connection, run, prepared.inputs, validation, workload, derived.domains, derived.figures, flow_run
        )
    return Drafted(run, draft)


def write_preview(drafted: Drafted, path: Path) -> str:
    """Returns what to tell of it."""
    with drafted.run.store.transaction() as connection:
        rows = preview_figures(connection, drafted.draft)
    try:
        write_figures(rows, None, path)
    except OSError as error:
        raise RefusalError(f"cannot write {path} ({error.strerror or error}); name another file") from None
    return f"Wrote the figures that would be published to {path}"
