"""Rules for the tables that refer to domains: the hierarchy and the benchmarks."""

import numpy as np
import pandas as pd

from estimation.core.period import Month
from schemas.cells.codes import without_padding, without_punctuation
from schemas.limits import MAX_HIERARCHY_DEPTH
from schemas.rules import Rule
from tasks.run.inputs import TOTAL, answered
from tasks.validate.findings import Findings


def check_hierarchy(domains: pd.DataFrame, leaves: set[str], findings: Findings) -> pd.DataFrame:
    """The links from a domain to its parent. A row without one, or with TOTAL for one, only marks a top level."""
    links = _without_repeats("domains", domains[domains["parent"].notna() & (domains["parent"] != TOTAL)], findings)
    parents = dict(zip(links["domain"], links["parent"], strict=True))
    depths, circular = _climb(parents)
    findings.check("domains", Rule.RESERVED_DOMAIN, links, links["domain"] == TOTAL)
    findings.check("domains", Rule.SECOND_PARENT, links, links["domain"].duplicated(keep=False))
    findings.check("domains", Rule.CIRCULAR_HIERARCHY, links, links["domain"].isin(circular))
    too_deep = [depths.get(name, 0) > MAX_HIERARCHY_DEPTH for name in links["domain"]]
    findings.check("domains", Rule.DEEP_HIERARCHY, links, too_deep)
    findings.check("domains", Rule.PARENT_WITH_UNITS, links, links["parent"].isin(leaves))

    # A classification may list domains that no survey covers, so only a likely slip is reported.
    unlisted = leaves - set(domains["domain"])
    unmatched = ~links["domain"].isin(leaves | set(parents.values())).to_numpy()
    alike = np.zeros(len(links), bool)
    for loosely in (without_padding, without_punctuation):
        spellings = set(map(loosely, unlisted))
        alike |= np.array([loosely(name) in spellings for name in links["domain"]], bool)
    findings.check("domains", Rule.MISSPELT_DOMAIN, links, unmatched & alike)
    findings.check("domains", Rule.UNMATCHED_DOMAIN, links, unmatched & ~alike & bool(unlisted))
    return links


def _climb(parents: dict[str, str]) -> tuple[dict[str, int], set[str]]:
    """The number of levels above each domain, and the domains that are their own ancestors. Each is visited once."""
    depths: dict[str, int] = {}
    circular: set[str] = set()
    for domain in parents:
        path: dict[str, None] = {}
        while domain in parents and domain not in depths and domain not in path:
            path[domain], domain = None, parents[domain]
        if domain in path:
            circular.update(list(path)[list(path).index(domain) :])
        is_rooted = domain not in path and depths.get(domain) != 0
        for depth, descendant in enumerate(reversed(path), depths.get(domain, 0) + 1):
            depths[descendant] = depth if is_rooted else 0
    return depths, circular


def check_benchmarks(
    benchmarks: pd.DataFrame, responses: pd.DataFrame, domains: set[str], first_month: Month, findings: Findings
) -> pd.DataFrame:
    """The benchmarks without repeats. One that names no variable concerns the only one."""
    variables = list(responses["variable"][answered(responses)].unique())
    named = benchmarks["variable"].astype("str")
    benchmarks = benchmarks.assign(
        variable=(named.fillna(variables[0]) if len(variables) == 1 else named).astype("category")
    )
    known = benchmarks["domain"].isin(domains) & benchmarks["variable"].isin(variables)
    findings.check("benchmarks", Rule.UNKNOWN_SERIES, benchmarks, ~known & (benchmarks["month"] >= first_month))
    return _without_repeats("benchmarks", benchmarks, findings)


def _without_repeats(table: str, rows: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    repeats = rows.drop(columns=["row", "received_at"], errors="ignore").duplicated()
    findings.check(table, Rule.REPEATED_ROW, rows, repeats)
    return rows[~repeats]
