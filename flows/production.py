"""The flows that publish. Prefect stores their parameters, so they take a path and periods, and never data."""

from contextlib import nullcontext
from datetime import datetime
from typing import Any

from prefect import flow
from prefect.runtime import flow_run

from estimation.period import Period
from schemas.config_file import DEFAULT_NAME, load_project
from schemas.errors import NoResponsesError, RefusalError
from sql.store import Store
from sql.vintages import newest_vintage
from tasks import stages
from tasks.cluster import map_batches
from tasks.confidential import confidential
from tasks.periods import read_period
from tasks.run.publish.outcome import Outcome
from tasks.run.request import RunOptions
from tasks.run.schedule import reference_period

private_flow: dict[str, Any] = {"persist_result": False, "log_prints": False}


def _produce(config: str, options: RunOptions) -> Outcome:
    dry_run = options.dry_run
    project = load_project(config)
    store = stages.open_store(project, dry_run)
    writable = None if dry_run else store
    with store or nullcontext():
        request = stages.read_history(project, store, options)
        window, inputs, summary = stages.validate_extracts(project, writable, request, stages.ingest(project, request))
        workload = stages.build_panels(project, store, request, window, inputs)
        batches = map_batches(project.settings.cluster, stages.compute_batch, workload.batches)
        results = {domain: result for batch in batches for domain, result in batch.items()}
        draft = stages.derive_series(project, store, request, inputs, workload, results, summary)
        outcome = stages.publish(writable, draft)
    try:
        stages.report(project, writable, outcome)
    except RefusalError as error:
        raise RefusalError(f"{outcome.text.splitlines()[0]}. But its artifacts are missing: {error}") from None
    return outcome


@flow(name="production", **private_flow)
@confidential
def production(
    config: str = DEFAULT_NAME, period: str | None = None, as_of: str | None = None, dry_run: bool = False
) -> Outcome:
    """Publish one period; by default the latest with responses."""
    stages.name_run(f"{period or 'latest'} run")
    return _produce(config, RunOptions(period=period, as_of=as_of, dry_run=dry_run))


@flow(name="revision", **private_flow)
@confidential
def revision(config: str = DEFAULT_NAME, reopen: str | None = None, dry_run: bool = False) -> Outcome:
    """Rerun the latest period on today's extracts."""
    stages.name_run(f"{_newest_period(config) or 'first'} revision")
    return _produce(config, RunOptions(revise=True, reopen=reopen, dry_run=dry_run))


@flow(name="backfill", flow_run_name="{first} to {last}", **private_flow)
@confidential
def backfill(config: str, first: str, last: str) -> list[Outcome]:
    """Publish a range of periods in order."""
    settings = load_project(config).settings
    start, end = read_period(first, settings).start, read_period(last, settings).end
    periods = Period.between(start, end, settings.shortest_period)
    if not periods:
        raise RefusalError(f"no period of the most frequent survey lies from {first} to {last}; give the earlier first")
    return _in_order(config, periods)


@flow(name="scheduled-production", **private_flow)
@confidential
def scheduled_production(config: str = DEFAULT_NAME) -> list[Outcome]:
    """Publish the period that was due at this run's scheduled time, after any that were missed."""
    scheduled: datetime = flow_run.scheduled_start_time
    due = reference_period(scheduled, load_project(config).settings)
    stages.name_run(f"{due} scheduled")
    newest = _newest_period(config)
    missed = Period.between(newest.end + 1, due.start - 1, due.months) if newest else []
    return _in_order(config, [*missed, due])


@flow(name="late-responses", **private_flow)
@confidential
def late_responses(config: str = DEFAULT_NAME) -> Outcome | None:
    """A revision for polls and events, which has nothing to do before the first run."""
    newest = _newest_period(config)
    stages.name_run(f"{newest} revision" if newest else "nothing to revise")
    return _produce(config, RunOptions(revise=True)) if newest else None


def _newest_period(config: str) -> Period | None:
    store: Store | None = stages.open_store(load_project(config), True)
    if store is None:
        return None
    with store.transaction() as connection:
        newest = newest_vintage(connection)
    return Period.parse(newest.period) if newest else None


def _in_order(config: str, periods: list[Period]) -> list[Outcome]:
    """Periods before the newest vintage are passed over, and so are those without responses, except the last."""
    newest, outcomes = _newest_period(config), []
    for period in periods:
        if newest and period.end < newest.end:
            stages.progress(f"Passing over {period}, since {newest} has been run")
            continue
        try:
            outcomes.append(production(config, str(period)))
        except NoResponsesError:
            if period == periods[-1]:
                raise
            stages.progress(f"Passing over {period}, which has no responses")
    return outcomes
