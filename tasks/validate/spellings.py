"""Codes that are spelt in two ways, and so split what is one stratum, domain, variable or unit."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from schemas.cells.codes import without_padding, without_punctuation
from schemas.rules import Rule
from tasks.run.inputs import breakdown_columns
from tasks.validate.findings import Findings

NAMED = 6
# Each way to differ. In a classification, 41.1 and 41.10 are a group and its class.
LIKENESSES: dict[str, Callable[[str], str]] = {
    "case": str.casefold,
    "punctuation or spaces": without_punctuation,
    "zeros": without_padding,
}


def warn_of_similar_codes(tables: dict[str, pd.DataFrame], findings: Findings) -> None:
    population = "frame" if "frame" in tables else "responses"
    for table, column in ((population, "domain"), (population, "stratum"), ("responses", "variable")):
        _warn(table, tables[table], [column], list(LIKENESSES), findings)
    for column in breakdown_columns(tables[population]):
        _warn(population, tables[population], [column], list(LIKENESSES), findings)
    if "domains" in tables:
        domains, columns = tables["domains"], ["domain", "parent"]
        _warn("domains", domains, columns, ["case", "punctuation or spaces"], findings)
        _warn("domains", _loose_ends(domains, tables[population]["domain"]), columns, ["zeros"], findings)
    _warn_of_split_units(tables["responses"], findings)


def _loose_ends(domains: pd.DataFrame, with_units: "pd.Series[str]") -> pd.DataFrame:
    """Only the codes without a parent, or with nothing below them. Elsewhere, 36 may well be the parent of 36.0."""
    links = domains.dropna(subset="parent")
    is_top = ~links["parent"].isin(links["domain"])
    is_empty = ~links["domain"].isin([*links["parent"], *with_units.unique()])
    return links.assign(parent=links["parent"].where(is_top), domain=links["domain"].where(is_empty))


def _warn(table: str, rows: pd.DataFrame, columns: list[str], ways: Sequence[str], findings: Findings) -> None:
    counts = pd.concat(rows[column].value_counts().rename(index=str) for column in columns).groupby(level=0).sum()
    codes = counts[counts > 0].sort_values(ascending=False, kind="stable").index
    rarer: set[str] = set()
    for way in ways:
        codes = codes.difference(list(rarer), sort=False)
        keys = codes.map(LIKENESSES[way])
        if alike := sorted(codes[keys.duplicated(keep=False)]):
            rarer |= set(codes[keys.duplicated()])
            findings.notices.add(
                f"{table} has {' and '.join(columns)} codes that differ only in {way}, and count as different: "
                + ", ".join(alike[:NAMED])
            )
    for column in columns:
        findings.check(table, Rule.SIMILAR_CODE, rows, rows[column].isin(rarer), column)


def _warn_of_split_units(responses: pd.DataFrame, findings: Findings) -> None:
    """Such a unit would seem to leave the sample, and another to enter it. Two that answer side by side are two."""
    _, firsts = np.unique(responses["unit"].to_numpy(), return_index=True)
    units = responses.iloc[firsts]
    keys = units["unit_id"].str.replace(r"[\s./_-]", "", regex=True).str.lstrip("0").str.lower()
    alike = keys.set_axis(units["unit"])[keys.duplicated(keep=False).to_numpy()]
    rows = responses[responses["unit"].isin(alike.index)] if len(alike) else responses[:0]
    rows = rows.assign(key=rows["unit"].map(alike))
    side_by_side = rows.groupby(["key", "survey", "month"])["unit"].transform("nunique") > 1
    findings.check("responses", Rule.SIMILAR_UNIT, rows, ~rows["key"].isin(rows["key"][side_by_side]), "unit_id")
