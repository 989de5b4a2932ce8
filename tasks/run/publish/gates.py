"""The release gates that hold a vintage back."""

import numpy as np
import pandas as pd
import sqlalchemy as sa

from sql.figures import COUNTS_KEY, response_counts_at
from sql.vintages import all_vintages
from tasks.run.gate_names import RULES
from tasks.run.handovers import Prepared
from tasks.run.publish.changes import relative_revisions
from tasks.run.publish.growth_gate import excessive_growth
from tasks.run.publish.outcome import first_few
from tasks.run.publish.response_counts import newest_counts, response_rate
from tasks.run.publish.warning_gate import count_new_warnings, newly_flagged, was_in_force

NAMED_PER_GATE = 3


def closed_gates(
    connection: sa.Connection, prepared: Prepared, changes: pd.DataFrame, counts: pd.DataFrame
) -> list[str]:
    """Why the vintage must wait, the most telling reason first."""
    run, release = prepared.run, prepared.run.settings.release
    reasons = _after_retractions(connection, prepared)
    if release.max_growth is not None:
        steep = excessive_growth(release.max_growth, prepared.workload.previous, changes)
        reasons += _reason(f"a total moves by over {release.max_growth:.1%} on the period before", steep, "growth")
    if release.max_revision is not None:
        revisions = relative_revisions(changes)
        large = revisions[revisions["revision"].abs() > release.max_revision]
        reasons += _reason(f"a total is revised by over {release.max_revision:.1%}", large, "revision")
    for name in dict.fromkeys(release.hold_on):
        reasons += _hold_on(connection, prepared, changes, name)
    if release.min_response_rate is not None:
        rates = _rates_to_judge(counts, response_counts_at(connection, run.base_number) if run.base else None)
        low = rates[rates["rate"] < release.min_response_rate].sort_values("rate")
        reasons += _reason(f"the response rate is below {release.min_response_rate:.1%}", low, "rate")
    if release.hold_always:
        reasons.append("every vintage waits for approval, by hold_always")
    return reasons


def _hold_on(connection: sa.Connection, prepared: Prepared, changes: pd.DataFrame, name: str) -> list[str]:
    if name in RULES:
        rows = count_new_warnings(connection, prepared.run, prepared.validation, name)
        return [f"{rows:,} row(s) newly break the rule {name}; see `panelalign findings`"] if rows else []
    released = prepared.workload.previous
    flagged = newly_flagged(name, released if was_in_force(prepared.run, name) else released[:0], changes)
    return [f"the flag {name} is new in {first_few(flagged, NAMED_PER_GATE)}"] if flagged else []


def _after_retractions(connection: sa.Connection, prepared: Prepared) -> list[str]:
    """The extracts may still hold the mistake, which the next poll would then publish again."""
    run, workload = prepared.run, prepared.workload
    released_through = run.base.last_month if run.base else 0
    for vintage in reversed(all_vintages(connection, "retracted")):
        nothing_released_since = run.base_number < vintage.vintage
        repeats_its_period = released_through < vintage.last_month <= workload.plan.window.last_month
        if run.unattended and (nothing_released_since or repeats_its_period):
            return [f"vintage {vintage.vintage} was retracted, and this run was not started by a person"]
        if run.kind != "run" and nothing_released_since and workload.input_digest == vintage.summary.input_digest:
            return [f"vintage {vintage.vintage} was retracted, and had the same input"]
    return []


def _rates_to_judge(counts: pd.DataFrame, released: pd.DataFrame | None) -> pd.DataFrame:
    """The rates of new periods, and any that has fallen since it was accepted. A new series has only its newest."""
    rates = counts.assign(rate=response_rate(counts))
    is_newest = rates.index.isin(newest_counts(rates).index)
    if released is None:
        return rates[is_newest]
    accepted = released[COUNTS_KEY].assign(accepted_period=released["period"], accepted_rate=response_rate(released))
    rates = rates.merge(accepted, how="left", on=COUNTS_KEY)
    is_new_series = rates["accepted_period"].isna()
    is_new_period = rates["period"] > rates["accepted_period"]
    has_fallen = (rates["period"] == rates["accepted_period"]) & (rates["rate"] < rates["accepted_rate"])
    return rates[np.where(is_new_series, is_newest, is_new_period | has_fallen)]


def _reason(text: str, cases: pd.DataFrame, share: str) -> list[str]:
    named = [
        f"{case['domain']} {case['period']} ({_describe(case[share], share)})" for case in cases.to_dict("records")
    ]
    return [f"{text} in {first_few(named, NAMED_PER_GATE)}"] if named else []


def _describe(value: float, share: str) -> str:
    if np.isfinite(value):
        return f"{value:.1%}"
    return "from zero" if share == "growth" else "withdrawn, or from zero"
