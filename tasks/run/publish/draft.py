"""Draft a vintage, and write it in one transaction."""

import hashlib
from dataclasses import asdict, dataclass
from importlib.metadata import version

import pandas as pd
import sqlalchemy as sa

from schemas.errors import RefusalError
from schemas.settings import Settings
from schemas.vintage import Cause, RecordedConfiguration, VintageSummary
from sql import snapshots
from sql.figures import insert_figures, insert_response_counts, response_counts_at
from sql.results import insert_results
from sql.vintages import Vintage, insert_vintage, newest_released, newest_vintage, now
from tasks.run.estimate.figures import derive_table
from tasks.run.estimate.results import DomainResult, pack
from tasks.run.estimate.workload import Workload
from tasks.run.inputs import Inputs
from tasks.run.publish.causes import effects_on_final, find_causes
from tasks.run.publish.changes import find_changes, relative_revisions
from tasks.run.publish.gates import closed_gates
from tasks.run.publish.notices import run_notices
from tasks.run.publish.response_counts import count_responses, newest_counts
from tasks.run.request import Run
from tasks.run.validate import ValidationSummary


@dataclass(frozen=True)
class Draft:
    vintage: Vintage
    is_needed: bool  # false if it would change nothing
    changes: pd.DataFrame
    counts: pd.DataFrame
    differences: dict[str, snapshots.Difference]
    results: dict[str, tuple[str, bytes]]


def draft_vintage(
    connection: sa.Connection | None,
    settings: Settings,
    request: Run,
    inputs: Inputs,
    workload: Workload,
    results: dict[str, DomainResult],
    validation: ValidationSummary,
    flow_run: str | None,
) -> Draft:
    plan, base, newest = workload.plan, request.base, request.newest
    changes = find_changes(derive_table(workload, results), workload.previous, plan.window)
    revisions, counts = relative_revisions(changes), count_responses(plan, inputs)
    released_counts = response_counts_at(connection, base.vintage) if connection and base else None
    differences = {
        name: snapshots.compare(
            connection, base.vintage if base else 0, name, rows.drop(columns="unit", errors="ignore")
        )
        for name, rows in inputs.tables.items()
    }
    configuration = RecordedConfiguration.of(settings, plan.custom_code)
    causes = []
    if base:
        causes = find_causes(differences, max(plan.window.first_month, base.first_month), base.last_month)
        general = {
            "new_period": plan.window.last_month > base.last_month,
            "reopened": request.reopen is not None,
            "configuration_change": not configuration.gives_same_figures_as(base.configuration),
            "product_version": base.product_version != version("panelalign"),
        }
        causes += [Cause(cause=name) for name, applies in general.items() if applies]
    summary = VintageSummary(
        validation=validation.counts,
        notices=[*validation.notices, *run_notices(settings, workload, changes, counts, causes if base else None)],
        findings=validation.findings,
        causes=causes,
        final_effects=effects_on_final(causes, workload, results),
        figures_changed=len(changes),
        totals_revised=len(revisions),
        domains_computed=len(results),
        parents=plan.parents,
        input_digest=hashlib.sha256(repr(workload.fingerprints).encode()).hexdigest(),
    )
    gates = closed_gates(settings.release, counts, released_counts, revisions)
    vintage = Vintage(
        vintage=newest.vintage + 1 if newest else 1,
        base=base.vintage if base else 0,
        created_at=now(),
        kind=request.kind,
        period=str(plan.period),
        **asdict(plan.window),
        reused_domains=len(workload.reused),
        as_of=request.extract_range.as_of.isoformat() if request.extract_range.as_of else None,
        configuration=configuration,
        product_version=version("panelalign"),
        flow_run=flow_run,
        gates=gates,
        summary=summary,
        released_at=None if gates else now(),
    )
    if newest and not newest.released_at:
        # Even a vintage without changes is needed here: it keeps the outdated one from being released.
        is_needed = not gates or newest.summary.input_digest != summary.input_digest
    else:
        is_needed = not base or not changes.empty or base.final_through != vintage.final_through
    packed = {domain: (workload.fingerprints[domain], pack(result)) for domain, result in results.items()}
    counts = newest_counts(counts)
    return Draft(vintage, is_needed, changes, counts[counts["domain"].isin(results)], differences, packed)


def write_vintage(connection: sa.Connection, draft: Draft) -> None:
    vintage, newest, released = draft.vintage, newest_vintage(connection), newest_released(connection)
    if newest and (newest.created_at, newest.flow_run) == (vintage.created_at, vintage.flow_run):
        return  # an earlier attempt was committed, and only the answer was lost
    if (newest.vintage if newest else 0, released.vintage if released else 0) != (vintage.vintage - 1, vintage.base):
        raise RefusalError("another run published while this one was computing; run it again")
    insert_vintage(connection, vintage)
    for name, difference in draft.differences.items():
        snapshots.insert_snapshot(connection, vintage.vintage, name, difference)
    insert_results(connection, vintage.vintage, draft.results)
    insert_response_counts(connection, vintage.vintage, draft.counts)
    insert_figures(connection, vintage.vintage, draft.changes)
