"""Rules for the tables that refer to domains: the hierarchy and the benchmarks."""

import numpy as np
import pandas as pd

from estimation.period import Month
from schemas.rules import Rule
from tasks.run.inputs import TOTAL, answered
from tasks.run.validate.findings import Findings


def _without_repeats(table: str, rows: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    repeats = rows.drop(columns=["row", "received_at"], errors="ignore").duplicated()
    findings.check(table, Rule.REPEATED_ROW, rows, repeats)
    return rows[~repeats]


def check_hierarchy(domains: pd.DataFrame, leaves: set[str], findings: Findings) -> pd.DataFrame:
    """A row without a parent, or with TOTAL for one, marks a top level and says nothing more."""
    links = _without_repeats("domains", domains[domains["parent"].notna() & (domains["parent"] != TOTAL)], findings)
    parents = dict(zip(links["domain"], links["parent"], strict=True))

    def is_own_ancestor(domain: str) -> bool:
        seen, current = set(), parents.get(domain)
        while current is not None and current not in seen:
            seen.add(current)
            current = parents.get(current)
        return domain in seen

    findings.check("domains", Rule.RESERVED_DOMAIN, links, links["domain"] == TOTAL)
    findings.check("domains", Rule.SECOND_PARENT, links, links["domain"].duplicated(keep=False))
    findings.check("domains", Rule.CIRCULAR_HIERARCHY, links, [is_own_ancestor(name) for name in links["domain"]])
    findings.check("domains", Rule.PARENT_WITH_UNITS, links, links["parent"].isin(leaves))

    # A classification may list domains that no survey covers, so only a likely slip is reported.
    unlisted = leaves - set(domains["domain"])
    unmatched = ~links["domain"].isin(leaves | set(parents.values())).to_numpy()
    alike = np.isin([_loosely(name) for name in links["domain"]], [_loosely(name) for name in unlisted])
    findings.check("domains", Rule.MISSPELT_DOMAIN, links, unmatched & alike)
    findings.check("domains", Rule.UNMATCHED_DOMAIN, links, unmatched & ~alike & bool(unlisted))
    return links


def _loosely(code: str) -> str:
    """As a code would look after a spell as a number."""
    return (code.rstrip("0").rstrip(".") if "." in code else code).lstrip("0").casefold()


def check_benchmarks(
    benchmarks: pd.DataFrame, responses: pd.DataFrame, domains: set[str], first_month: Month, findings: Findings
) -> pd.DataFrame:
    """A benchmark that names no variable concerns the only one."""
    variables = list(responses["variable"][answered(responses)].unique())
    named = benchmarks["variable"].astype("str")
    benchmarks = benchmarks.assign(
        variable=(named.fillna(variables[0]) if len(variables) == 1 else named).astype("category")
    )
    known = benchmarks["domain"].isin(domains) & benchmarks["variable"].isin(variables)
    findings.check("benchmarks", Rule.UNKNOWN_SERIES, benchmarks, ~known & (benchmarks["month"] >= first_month))
    return _without_repeats("benchmarks", benchmarks, findings)
