"""The flows that publish. Prefect stores their parameters, so they take a path and periods, and never data."""

from datetime import datetime
from pathlib import Path

from prefect import flow
from prefect.runtime import flow_run

from estimation.period import Period
from schemas.config_file import DEFAULT_NAME, load_project
from schemas.errors import NoResponsesError, RefusalError
from tasks import stages
from tasks.orchestration.confidential import confidential
from tasks.orchestration.private import PRIVATE_FLOW, name_run, progress
from tasks.orchestration.workers import Workers
from tasks.periods import read_period
from tasks.reading.output import FIGURE_ENDINGS, check_output
from tasks.run.handovers import Aligned
from tasks.run.late_benchmarks import reopening_for_late_benchmarks
from tasks.run.opening import OpenStore, RunOptions
from tasks.run.publish.outcome import Outcome
from tasks.run.schedule import reference_period


def _estimate(opened: OpenStore) -> Aligned:
    """The largest values get no name here, so that each is freed once it has been read."""
    run = stages.set_scope(opened)
    validated = stages.validate_extracts(stages.ingest(run))
    prepared = stages.build_panels(validated)
    with Workers(run.settings.cluster) as workers:
        return stages.align_domains(stages.estimate_strata(prepared, workers), workers)


def _produce(opened: OpenStore, preview: Path | None = None) -> Outcome:
    """The chain of stages."""
    with opened.store:
        aligned = _estimate(opened)
        if reopening := reopening_for_late_benchmarks(opened, aligned):
            progress(f"A benchmark concerns final periods, so the run reopens them from {reopening.options.reopen}")
            aligned = _estimate(reopening)
        drafted = stages.draft_vintage(stages.derive_series(aligned))
        published = stages.publish(stages.write_preview(drafted, preview) if preview else drafted)
    try:
        stages.report(published)
    except RefusalError as error:
        headline = published.outcome.text.splitlines()[0]
        raise RefusalError(f"{headline}. But its artifacts are missing: {error}") from None
    return published.outcome


def _start(config: str, options: RunOptions, output: str | None) -> Outcome:
    project, preview = load_project(config), Path(output) if output else None
    if preview and not options.dry_run:
        raise RefusalError("--output belongs to --dry-run; for published figures, use `panelalign export`")
    check_output(project, preview, FIGURE_ENDINGS)
    return _produce(stages.open_store(project, options), preview)


@flow(name="production", **PRIVATE_FLOW)
@confidential
def production(
    config: str = DEFAULT_NAME,
    period: str | None = None,
    as_of: str | None = None,
    dry_run: bool = False,
    output: str | None = None,
) -> Outcome:
    """Publish one period; by default the latest with responses."""
    name_run(f"{period or 'latest'} run")
    options = RunOptions(period=period, as_of=as_of, dry_run=dry_run)
    return _start(config, options, output)


@flow(name="revision", flow_run_name="revision", **PRIVATE_FLOW)
@confidential
def revision(
    config: str = DEFAULT_NAME, reopen: str | None = None, dry_run: bool = False, output: str | None = None
) -> Outcome:
    """Rerun the latest period on today's extracts."""
    options = RunOptions(revise=True, reopen=reopen, dry_run=dry_run)
    return _start(config, options, output)


@flow(name="backfill", flow_run_name="{first} to {last}", **PRIVATE_FLOW)
@confidential
def backfill(config: str, first: str, last: str) -> list[Outcome]:
    """Publish a range of periods in order."""
    project = load_project(config)
    start, end = read_period(first, project.settings).start, read_period(last, project.settings).end
    periods = Period.between(start, end, project.settings.shortest_period)
    if not periods:
        raise RefusalError(f"no period of the most frequent survey lies from {first} to {last}; give the earlier first")
    return _in_order(config, periods, stages.read_newest_period(project))


@flow(name="scheduled-production", **PRIVATE_FLOW)
@confidential
def scheduled_production(config: str = DEFAULT_NAME) -> list[Outcome]:
    """Publish the period that was due at this run's scheduled time, after any that were missed."""
    project = load_project(config)
    scheduled: datetime = flow_run.scheduled_start_time
    due = reference_period(scheduled, project.settings)
    name_run(f"{due} scheduled")
    newest = stages.read_newest_period(project)
    missed = Period.between(newest.end + 1, due.start - 1, due.months) if newest else []
    return _in_order(config, [*missed, due], newest)


@flow(name="late-responses", flow_run_name="revision", **PRIVATE_FLOW)
@confidential
def late_responses(config: str = DEFAULT_NAME) -> Outcome | None:
    """A revision for polls and events, which has nothing to do before the first run."""
    opened = stages.open_store(load_project(config), RunOptions(revise=True, unattended=True))
    if opened.newest:
        return _produce(opened)
    opened.store.close()
    name_run("nothing to revise")
    return None


def _in_order(config: str, periods: list[Period], newest: Period | None) -> list[Outcome]:
    """Periods before the newest vintage's are passed over, and so are those without responses, except the last."""
    outcomes = []
    for period in periods:
        if newest and period.end < newest.end:
            progress(f"Passing over {period}, since {newest} has been run")
            continue
        try:
            outcomes.append(production(config, str(period)))
        except NoResponsesError:
            if period == periods[-1]:
                raise
            progress(f"Passing over {period}, which has no responses")
    return outcomes
