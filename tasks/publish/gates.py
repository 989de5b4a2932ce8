"""The release gates that hold a vintage back."""

from functools import partial

import numpy as np
import pandas as pd
import sqlalchemy as sa

from estimation.core.period import Month
from sql.store.figures import COUNTS_KEY, response_counts_at
from sql.store.vintages import last_months_after
from tasks.disclosure.decision import Withholding
from tasks.disclosure.telling import CONFIDENTIAL, withheld_domains, withholding_gates
from tasks.estimate.plan import EstimationPlan
from tasks.publish.changes import relative_revisions
from tasks.publish.growth_gate import ends_before, excessive_growth
from tasks.publish.outcome import first_few
from tasks.publish.response_counts import newest_counts, response_rate, too_few_to_show
from tasks.publish.warning_gate import count_new_warnings, newly_flagged, was_in_force
from tasks.run.gate_names import RULES
from tasks.run.handovers import Prepared

NAMED_PER_GATE = 3


def closed_gates(
    connection: sa.Connection,
    prepared: Prepared,
    changes: pd.DataFrame,
    counts: pd.DataFrame,
    withholding: Withholding | None,
) -> list[str]:
    """Why the vintage must wait, the most telling reason first."""
    run, release = prepared.run, prepared.run.settings.release
    reason = partial(_reason, prepared.workload.plan, counts, withheld_domains(withholding))
    first_judged = _first_judged(connection, prepared)
    reasons = []
    if release.max_growth is not None:
        steep = excessive_growth(release.max_growth, prepared.workload.previous, changes, first_judged)
        reasons += reason(f"a total moves by over {release.max_growth:.1%} on the period before", steep, "growth")
    if release.max_revision is not None:
        revisions = relative_revisions(changes)
        large = revisions[revisions["revision"].abs() > release.max_revision]
        reasons += reason(f"a total is revised by over {release.max_revision:.1%}", large, "revision")
    for name in dict.fromkeys(release.hold_on):
        reasons += _hold_on(connection, prepared, changes, name)
    reasons += withholding_gates(release, withholding)
    if release.min_response_rate is not None:
        rates = _rates_to_judge(counts, response_counts_at(connection, run.base_number), first_judged)
        low = rates[rates["rate"] < release.min_response_rate].sort_values("rate")
        reasons += reason(f"the response rate is below {release.min_response_rate:.1%}", low, "rate")
    if release.hold_always:
        reasons.append("every vintage waits for approval, by hold_always")
    return reasons


def _first_judged(connection: sa.Connection, prepared: Prepared) -> Month:
    """Where a new series' past ends. What an earlier vintage was held for must not become its past."""
    base = prepared.run.base
    not_standing = last_months_after(connection, prepared.run.base_number)
    return min([prepared.workload.plan.window.last_month, *not_standing, *([base.last_month + 1] if base else [])])


def _hold_on(connection: sa.Connection, prepared: Prepared, changes: pd.DataFrame, name: str) -> list[str]:
    if name in RULES:
        rows = count_new_warnings(connection, prepared.run, prepared.validation, name)
        return [f"{rows:,} row(s) newly break the rule {name}; see `panelalign findings`"] if rows else []
    released = prepared.workload.previous
    flagged = newly_flagged(name, released if was_in_force(prepared.run, name) else released[:0], changes)
    return [f"the flag {name} is new in {first_few(flagged, NAMED_PER_GATE)}"] if flagged else []


def _rates_to_judge(counts: pd.DataFrame, released: pd.DataFrame, first_judged: Month) -> pd.DataFrame:
    """The rates of new periods, and the newest released one if it has fallen since it was accepted."""
    rates = counts.assign(rate=response_rate(counts))
    is_recent = rates.index.isin(newest_counts(rates).index) | ~ends_before(rates, first_judged)
    accepted = released[COUNTS_KEY].assign(accepted_period=released["period"], accepted_rate=response_rate(released))
    rates = rates.merge(accepted, how="left", on=COUNTS_KEY)
    is_new_series = rates["accepted_period"].isna()
    is_new_period = rates["period"] > rates["accepted_period"]
    has_fallen = (rates["period"] == rates["accepted_period"]) & (rates["rate"] < rates["accepted_rate"])
    return rates[np.where(is_new_series, is_recent, is_new_period | has_fallen)]


def _reason(
    plan: EstimationPlan,
    counts: pd.DataFrame,
    withheld: set[tuple[str, str]],
    text: str,
    cases: pd.DataFrame,
    share: str,
) -> list[str]:
    if cases.empty:
        return []
    hidden = set() if share == "rate" else too_few_to_show(counts, plan.parents)
    named = []
    for domain, variable, period, value in cases[["domain", "variable", "period", share]].to_numpy():
        size = "too few respondents to show" if (domain, variable) in hidden else _describe(value, share)
        if share != "rate" and (domain, variable) in withheld:
            size = CONFIDENTIAL
        named.append(
            f"{domain} {period} ({variable}: {size})" if len(plan.calendars) > 1 else f"{domain} {period} ({size})"
        )
    return [f"{text} in {first_few(named, NAMED_PER_GATE)}"]


def _describe(value: float, share: str) -> str:
    if np.isfinite(value):
        return f"{value:.1%}"
    return "from zero" if share == "growth" else "withdrawn, or from zero"
