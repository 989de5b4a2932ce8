"""Drafting a vintage from a run's figures: what has changed and why, what to tell, and whether it must wait."""

from dataclasses import asdict, dataclass, replace

import pandas as pd
import sqlalchemy as sa
from pydantic import JsonValue

from estimation.reconcile.history import LevelHistory
from schemas.keys import SeriesKey
from schemas.notices import Notice, worst_first
from schemas.vintage import Cause, RecordedConfiguration, VintageSummary
from sql.store import snapshots
from sql.store.ownership import origin_of_responses
from sql.store.vintages import Vintage, last_number, now
from tasks.disclosure.decision import Withholding, decide_withholding, joint_variables_of
from tasks.disclosure.history import Edition
from tasks.disclosure.notices import withheld_series, withholding_notices, without_sizes
from tasks.estimate.aligned import AlignedDomains
from tasks.estimate.histories import Histories, changed_histories
from tasks.estimate.workload import Workload, results_to_keep
from tasks.publish.causes import find_causes
from tasks.publish.changes import find_changes, revised_totals
from tasks.publish.effects import effects_on_final
from tasks.publish.gates import closed_gates, retraction_gate, unsettled_retractions
from tasks.publish.identities import check_draft
from tasks.publish.level_notices import level_notices
from tasks.publish.notices import (
    final_period_notices,
    flag_notices,
    recoding_notices,
    response_notices,
    run_notices,
    validation_notices,
)
from tasks.publish.response_counts import count_responses, newest_counts
from tasks.run.inputs import Inputs
from tasks.run.scope import Run
from tasks.run.window import EstimationWindow
from tasks.validate.validation import ValidationSummary
from tasks.versions import PRODUCT_VERSION


@dataclass(frozen=True)
class Draft:
    """A vintage that is ready to be written, with all the rows that belong to it."""

    vintage: Vintage
    notices: list[Notice]  # worst first, with the closed gates; the vintage has only their messages
    is_needed: bool  # false if it would change nothing
    changes: pd.DataFrame
    counts: pd.DataFrame
    differences: dict[str, snapshots.Difference]
    results: dict[str, tuple[str, bytes]]  # by domain, the fingerprint of its input and its packed moments
    levels: dict[SeriesKey, JsonValue]  # the level histories that changed
    withholding: Withholding | None  # None without [confidentiality]


def make_draft(
    connection: sa.Connection,
    run: Run,
    inputs: Inputs,
    validation: ValidationSummary,
    workload: Workload,
    domains: AlignedDomains,
    figures: pd.DataFrame,
    flow_run: str | None,
) -> Draft:
    """The vintage that these figures would make. It reads the store, and writes nothing."""
    plan, results = workload.plan, domains.results

    changes = find_changes(figures, workload.previous, plan.window)
    check_draft(connection, run.base_number, run.settings, workload, changes)
    counts = count_responses(plan, inputs)
    newest = newest_counts(counts)
    configuration = RecordedConfiguration.of(run.settings, plan.custom_code, origin_of_responses(run.project))
    edition = Edition(last_number(connection) + 1, run.base_number, plan.window, configuration, plan.parents)
    withholding = decide_withholding(connection, edition, changes, inputs, joint_variables_of(plan))
    retracted = unsettled_retractions(connection, run, plan.window.last_month) if len(changes) else []
    gates = worst_first(
        [
            *retraction_gate(run, workload.input_digest, retracted),
            *closed_gates(connection, run, validation, workload, changes, counts, withholding),
        ]
    )

    differences = {
        name: snapshots.compare(connection, run.base_number, name, rows.drop(columns="unit", errors="ignore"))
        for name, rows in inputs.tables.items()
    }
    causes = _causes(run, plan.window, configuration, differences)
    effects = without_sizes(effects_on_final(causes, run, workload, domains), withheld_series(withholding))
    notices = worst_first(
        [
            *run_notices(run, plan.window, retracted),
            *validation_notices(validation),
            *flag_notices(connection, run.base_number, plan.window, changes),
            *response_notices(run.settings, plan, newest),
            *level_notices(workload, domains.histories, causes if run.base else None),
            *final_period_notices(effects),
            *recoding_notices(differences.get("frame"), run.settings, plan.window),
            *withholding_notices(withholding),
        ]
    )
    levels = changed_histories(domains.histories, workload.histories)
    summary = VintageSummary(
        validation=validation.counts,
        notices=[notice.message for notice in notices],
        findings=validation.findings,
        causes=causes,
        final_effects=effects,
        figures_changed=len(changes),
        totals_revised=int(revised_totals(changes).sum()),
        levels_changed=len(levels),
        series_withheld=len(withholding.added) if withholding else 0,
        domains_computed=len(results),
        parents=plan.parents,
        input_digest=workload.input_digest,
    )
    vintage = Vintage(
        vintage=edition.number,
        base=run.base_number,
        created_at=now(),
        kind=run.kind,
        period=str(plan.period),
        **asdict(plan.window),
        reused_domains=len(workload.reused),
        as_of=run.extract_range.as_of.isoformat() if run.extract_range.as_of else None,
        configuration=configuration,
        product_version=PRODUCT_VERSION,
        flow_run=flow_run,
        gates=[gate.message for gate in gates],
        summary=summary,
        state="held" if gates else "released",
        released_at=None if gates else now(),
    )
    is_needed = _is_needed(run, vintage, workload.histories, domains.histories)
    if not is_needed and not run.held:
        vintage, gates = replace(vintage, gates=[]), []  # nothing waits for them
    return Draft(
        vintage=vintage,
        notices=gates + notices,
        is_needed=is_needed,
        changes=changes,
        counts=newest[newest["domain"].isin(results)],
        differences=differences,
        results=results_to_keep(connection, workload, results),
        levels=levels,
        withholding=withholding,
    )


def _causes(
    run: Run,
    window: EstimationWindow,
    configuration: RecordedConfiguration,
    differences: dict[str, snapshots.Difference],
) -> list[Cause]:
    """Why the figures differ from those of the base: changes to the input first, then those that concern all."""
    if run.base is None:
        return []
    in_the_input = find_causes(differences, max(window.first_month, run.base.first_month), run.base.last_month)
    general = {
        "new_period": window.last_month > run.base.last_month,
        "reopened": run.reopen is not None,
        "configuration_change": not configuration.gives_same_figures_as(run.base.configuration),
        "confidentiality_change": _has_other_confidentiality(run, run.base),
        "product_version": run.base.product_version != PRODUCT_VERSION,
    }
    return in_the_input + [Cause(cause=name) for name, applies in general.items() if applies]


def _is_needed(run: Run, vintage: Vintage, stored: Histories, computed: Histories) -> bool:
    """Whether writing the vintage would change anything."""
    if run.held:
        # Even a vintage without changes is needed here: it keeps the outdated one from being released.
        repeats_the_held_one = bool(vintage.gates) and run.held.summary.input_digest == vintage.summary.input_digest
        return not repeats_the_held_one or _has_other_confidentiality(run, run.held)
    if run.base is None or vintage.summary.series_withheld or _has_other_confidentiality(run, run.base):
        return True
    if run.reopen and _has_settled_a_benchmark(stored, computed):
        return True
    return vintage.summary.figures_changed > 0 or vintage.final_through != run.base.final_through


def _has_other_confidentiality(run: Run, vintage: Vintage) -> bool:
    return run.settings.confidentiality != vintage.configuration.confidentiality_rules


def _has_settled_a_benchmark(stored: Histories, computed: Histories) -> bool:
    """Whether a reopening found that no responses make up a late benchmark, which would otherwise wait again."""
    return any(history.unused != stored.get(name, LevelHistory()).unused for name, history in computed.items())
