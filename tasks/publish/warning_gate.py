"""The warnings and flags that `hold_on` names. One that a person has approved does not hold a vintage again."""

import pandas as pd
import sqlalchemy as sa

from estimation.core.period import Period
from schemas.keys import WHOLE_SERIES
from sql.store.figures import LEVELS, without_categories
from sql.store.findings import load_findings
from tasks.periods import lengths_of
from tasks.run.scope import Run
from tasks.validate.validation import ValidationSummary

FIGURE = [*WHOLE_SERIES, "period", "base_period"]


def was_in_force(run: Run, name: str) -> bool:
    """If it was, all that the released vintage has of this warning or flag has been approved."""
    return run.base is not None and name in run.base.configuration.section("release").get("hold_on", [])


def count_new_warnings(connection: sa.Connection, run: Run, validation: ValidationSummary, rule: str) -> int:
    """Rows are known by their cells, since their places in an extract shift."""
    found = validation.rows[validation.rows["rule"] == rule]
    failed = sum(count.failed for count in validation.counts if count.rule == rule)
    if not failed or not run.base or not was_in_force(run, rule):
        return failed
    approved = load_findings(connection, run.base.summary.findings)
    is_new = ~found["cells"].isin(approved.loc[approved["rule"] == rule, "cells"])
    # Only so many rows are kept of each rule. Beyond them, the counts must tell.
    increase = failed - sum(count.failed for count in run.base.summary.validation if count.rule == rule)
    return max(int(is_new.sum()), increase)


def newly_flagged(flag: str, approved: pd.DataFrame, changes: pd.DataFrame) -> list[str]:
    """The domains and periods. A growth rate or a longer period may only inherit the flag from an approved one."""
    approved = with_flag(approved, flag)
    approved_figures = set(approved[FIGURE].itertuples(index=False, name=None))
    approved_totals: dict[tuple[str, str], list[Period]] = {}
    for domain, variable, period in approved.loc[
        approved["measure"].isin(LEVELS), [*WHOLE_SERIES, "period"]
    ].to_numpy():
        approved_totals.setdefault((domain, variable), []).append(Period.parse(period))

    def is_approved(domain: str, variable: str, period: str, base_period: str) -> bool:
        spans = [Period.parse(label) for label in (period, base_period) if label]
        totals = approved_totals.get((domain, variable), [])
        inherits = any(span.start <= total.start and total.end <= span.end for span in spans for total in totals)
        return inherits or (domain, variable, period, base_period) in approved_figures

    flagged = with_flag(changes, flag)
    flagged = flagged.assign(length=lengths_of(flagged["period"])).sort_values(["length", "month", "domain"])
    named = [f"{row[0]} {row[2]}" for row in flagged[FIGURE].to_numpy() if not is_approved(*row)]
    return list(dict.fromkeys(named))


def with_flag(figures: pd.DataFrame, flag: str) -> pd.DataFrame:
    """The aligned figures that carry it. Categories do not count, since small ones would hold every vintage."""
    spellings = [flags for flags in figures["flags"].unique() if flag in flags.split()]
    return without_categories(figures[(figures["estimator"] == "aligned") & figures["flags"].isin(spellings)])
