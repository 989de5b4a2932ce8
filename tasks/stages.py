"""The stages as Prefect tasks."""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import wraps
from typing import Any

import sqlalchemy as sa
from prefect import get_client, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run
from prefect.utilities.annotations import opaque

from schemas.errors import RefusalError, UnavailableError
from schemas.raw import Extracts
from schemas.settings import Project
from sql.findings import record_findings
from sql.store import Store
from sql.vintages import newest_released, newest_vintage
from tasks.confidential import Parameters, Result, confidential, tell_locally
from tasks.reading.report import artifacts
from tasks.run.estimate.batches import align_batch, estimate_batch
from tasks.run.estimate.plan import make_plan
from tasks.run.estimate.results import DomainResult
from tasks.run.estimate.workload import Batch, Workload, prepare_workload
from tasks.run.ingest import read_extracts
from tasks.run.inputs import Inputs
from tasks.run.publish.draft import Draft, draft_vintage, write_vintage
from tasks.run.publish.outcome import Outcome, describe_draft
from tasks.run.request import EstimationWindow, Run, RunOptions, make_request
from tasks.run.validate import ValidationSummary, cut_window, validate
from tasks.run.validate.findings import KEPT_PER_RULE

RETRY_DELAYS = [1.0, 3.0, 9.0]


def _lost_connection(_task: Any, _run: Any, state: Any) -> bool:
    return isinstance(state.result(raise_on_failure=False), UnavailableError)


def private_task(name: str, function: Callable[..., Any]) -> Any:
    """Nothing is cached, since that would hide a late response, and no result is stored."""
    return task(
        name=name,
        cache_policy=NO_CACHE,
        persist_result=False,
        log_prints=False,
        retries=len(RETRY_DELAYS),
        retry_delay_seconds=RETRY_DELAYS,
        retry_condition_fn=_lost_connection,
    )(confidential(function))


def stage(name: str) -> Callable[[Callable[Parameters, Result]], Callable[Parameters, Result]]:
    def decorate(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
        as_task = private_task(name, function)

        @wraps(function)
        def run(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
            # Prefect would otherwise walk through every argument in search of futures.
            result: Result = as_task(*map(opaque, args), **kwargs)
            return result

        return run

    return decorate


def progress(message: str) -> None:
    """For the terminal and for Prefect's log, so it must name no unit."""
    logging.getLogger("panelalign").info(message)
    get_run_logger().info(message)


def name_run(name: str) -> None:
    with get_client(sync_client=True) as client:
        client.update_flow_run(flow_run.id, name=name)


def _reading(store: Store | None) -> AbstractContextManager[sa.Connection | None]:
    return store.transaction() if store else nullcontext()


@stage("open-store")
def open_store(project: Project, dry_run: bool) -> Store | None:
    return Store.if_present(project) if dry_run else Store.for_writing(project)


@stage("read-history")
def read_history(project: Project, store: Store | None, options: RunOptions) -> Run:
    with _reading(store) as connection:
        vintages = (newest_released(connection), newest_vintage(connection)) if connection else (None, None)
    return make_request(project.settings, *vintages, options)


@stage("ingest")
def ingest(project: Project, request: Run) -> Extracts:
    extracts = read_extracts(project, request.extract_range)
    progress("Read " + ", ".join(f"{table.size:,} rows of {name}" for name, table in extracts.tables.items()))
    return extracts


@stage("validate")
def validate_extracts(
    project: Project, store: Store | None, request: Run, extracts: Extracts
) -> tuple[EstimationWindow, Inputs, ValidationSummary]:
    """Without a store, as in a dry run, the findings go to the terminal alone."""
    validation, batch = validate(extracts, project.settings, request.extract_range), 0
    counts = validation.findings.counts()
    if store:
        with store.transaction() as connection:
            rows = validation.findings.rows(KEPT_PER_RULE, all_faults=not validation.refusal)
            batch = record_findings(connection, rows, flow_run.id)
    tell_locally(validation.findings.describe())
    artifacts.show_validation(project.settings.schedule.name, counts)
    if validation.refusal:
        raise RefusalError(validation.refusal)
    summary = ValidationSummary(counts, validation.notices, batch)
    return *cut_window(validation, project.settings, request), summary


@stage("build-panels")
def build_panels(
    project: Project, store: Store | None, request: Run, window: EstimationWindow, inputs: Inputs
) -> Workload:
    plan = make_plan(project.settings, project.folder, window, inputs)
    name_run(f"{plan.period} {request.kind}")
    with _reading(store) as connection:
        workload = prepare_workload(
            connection, request.base.vintage if request.base else 0, project.settings, plan, inputs
        )
    progress(f"Estimating {plan.period} in {len(plan.domains) - len(workload.reused)} of {len(plan.domains)} domain(s)")
    return workload


estimate_strata = stage("estimate-strata")(estimate_batch)
align_domains = stage("align-domains")(align_batch)


def compute_batch(batch: Batch) -> dict[str, DomainResult]:
    return align_domains(estimate_strata(batch))


@stage("derive-series")
def derive_series(
    project: Project,
    store: Store | None,
    request: Run,
    inputs: Inputs,
    workload: Workload,
    results: dict[str, DomainResult],
    summary: ValidationSummary,
) -> Draft:
    with _reading(store) as connection:
        return draft_vintage(connection, project.settings, request, inputs, workload, results, summary, flow_run.id)


@stage("publish")
def publish(store: Store | None, draft: Draft) -> Outcome:
    """Without a store, this only says what it would have done."""
    if store and draft.is_needed:
        with store.transaction() as connection:
            write_vintage(connection, draft)
    return describe_draft(draft, dry_run=store is None)


@stage("report")
def report(project: Project, store: Store | None, outcome: Outcome) -> None:
    get_run_logger().info(outcome.text)
    if store and outcome.vintage:
        with store.transaction() as connection:
            artifacts.show_vintage(project.settings.schedule.name, connection, outcome.vintage)
    artifacts.show_outcome(project.settings.schedule.name, outcome)
