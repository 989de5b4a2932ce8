"""A run up to its draft, without Prefect, so that a first look need not wait for a server."""

from collections.abc import Callable
from pathlib import Path

from schemas.config.settings import Project
from tasks import steps
from tasks.outputs.output import FIGURE_ENDINGS, check_output
from tasks.publish.outcome import Outcome
from tasks.run.handovers import Aligned, Drafted, Ingested
from tasks.run.late_benchmarks import reopening_for_late_benchmarks
from tasks.run.opening import OpenStore, RunOptions, open_store
from tasks.run.scope import Run, set_scope
from tasks.runtime import progress
from tasks.runtime.cores import Cores

Ingest = Callable[[Run], Ingested]


def dry_run(project: Project, options: RunOptions, preview: Path | None) -> Outcome:
    check_output(project, preview, FIGURE_ENDINGS)
    opened = open_store(project, options)
    with opened.store:
        drafted = draft(opened)
        if preview:
            progress.log.info(steps.write_preview(drafted, preview))
        return opened.destination.publish(drafted.draft)


def draft(opened: OpenStore, ingest: Ingest = steps.ingest) -> Drafted:
    aligned = _estimate(opened, ingest)
    if reopening := reopening_for_late_benchmarks(opened, aligned):
        progress.log.info(f"A benchmark concerns final periods, so a run would reopen from {reopening.options.reopen}")
        aligned = _estimate(reopening, ingest)
    return steps.draft_vintage(steps.derive_series(aligned))


def _estimate(opened: OpenStore, ingest: Ingest) -> Aligned:
    run = set_scope(opened)
    prepared = steps.build_panels(steps.validate_extracts(ingest(run)))
    with Cores(run.settings.cluster.cores) as cores:
        return steps.align_domains(steps.estimate_strata(prepared, cores.map), cores.map)
