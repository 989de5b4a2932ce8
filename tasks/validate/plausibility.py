"""Warnings about single responses that deserve a look."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from estimation.core.arrays import Floats
from estimation.core.period import Month
from estimation.survey.outliers import far_from, usual_levels
from schemas.cells.codes import without_padding, without_punctuation
from schemas.config.methodology import Parts
from schemas.rules import Rule
from tasks.run.inputs import answered, breakdown_columns, end_months, follows_own_response, starts_series
from tasks.validate.findings import Findings

INFLUENTIAL_PER_DOMAIN = 3
INFLUENTIAL_FROM = 0.005  # of the domain's total
_NINES = [10**digits - 1 for digits in range(1, 16)]
USUAL_MARKS = [-1, *(-nines * digit // 9 for nines in _NINES for digit in (7, 8, 9)), *_NINES[3:]]
NEAR_A_MARK = 0.2  # as a share of it
SURVEYED_VARIABLE, STRATUM = ["survey", "variable", "domain"], ["survey", "domain", "stratum"]


def warn_of_implausible_responses(
    responses: pd.DataFrame, frame: pd.DataFrame | None, first_open_month: Month, findings: Findings
) -> None:
    """`responses` are those of the window. From `first_open_month` on, a correction can still change a figure."""
    _name_thousandfold(responses[responses["value"].notna()], first_open_month, findings)
    _name_suspected_marks(responses, findings)
    before = responses["value"].shift().where(follows_own_response(responses))
    is_recent = answered(responses) & (end_months(responses) >= first_open_month)
    _name_influential(responses.assign(before=before)[is_recent], frame, findings)


def _name_thousandfold(rows: pd.DataFrame, first_open_month: Month, findings: Findings) -> None:
    """Among answers and imputed values, which are in order of variable, survey, unit and period."""
    starts = starts_series(rows)
    series, firsts = starts.cumsum() - 1, np.flatnonzero(starts)
    places, values = np.arange(len(series)) - firsts[series], rows["value"].to_numpy()
    # Imputations may have been carried forward from a typing error, so they count only where there is no answer.
    tells_level = answered(rows) | (np.bincount(series, answered(rows)) == 0)[series]
    by_series = np.full((len(firsts), places.max() + 1), np.nan)
    by_series[series, places] = np.where(tells_level, values, np.nan)
    lasts = np.append(firsts[1:], len(rows)) - 1
    strata = np.asarray(rows.iloc[lasts].groupby([*STRATUM, "variable"]).ngroup(), np.int64)
    levels = usual_levels(by_series, strata)[series]
    is_named = far_from(values, levels) & (end_months(rows) >= first_open_month)
    notes = [f"usually {level:g}" for level in levels[is_named]]
    findings.add("responses", Rule.THOUSANDFOLD, rows["row"][is_named], notes=notes)


def _name_suspected_marks(responses: pd.DataFrame, findings: Findings) -> None:
    """A value such as −999 that is commoner than all the values near it together."""
    values = responses["value"].to_numpy()
    candidates, counts = np.unique(values[np.isin(values, USUAL_MARKS)], return_counts=True)
    near_it = [np.count_nonzero(np.abs(values - mark) <= NEAR_A_MARK * abs(mark)) for mark in candidates]
    suspects = candidates[2 * counts > np.array(near_it, int)]
    findings.check("responses", Rule.SUSPECTED_MARK, responses, np.isin(values, suspects), "value")


def _name_influential(recent: pd.DataFrame, frame: pd.DataFrame | None, findings: Findings) -> None:
    newest = recent[recent["month"] == recent.groupby(["survey", "variable"])["month"].transform("max")]
    movers = newest.assign(effect=_effects(newest, frame)).sort_values("effect", key=abs, ascending=False)
    movers = movers[movers["effect"].abs().between(INFLUENTIAL_FROM, np.inf, inclusive="left")]
    movers = movers.groupby(SURVEYED_VARIABLE).head(INFLUENTIAL_PER_DOMAIN)
    notes = [
        f"moves domain {domain} by {100 * effect:+.1f} points, was {before:g}"
        for effect, domain, before in zip(movers["effect"], movers["domain"], movers["before"], strict=True)
    ]
    findings.add("responses", Rule.INFLUENTIAL, movers["row"], notes=notes)


def stratum_sizes(rows: pd.DataFrame, frame: pd.DataFrame | None) -> "pd.Series[float]":
    """The number of units in each response's stratum, in its period."""
    if frame is None or rows.empty:
        return rows.get("population_size", pd.Series(np.nan, rows.index))
    counted = pd.concat(
        frame[(frame["first_month"] <= month) & (month <= frame["last_month"])][STRATUM].assign(month=month)
        for month in rows["month"].unique()
    ).value_counts()
    return pd.Series(counted.reindex(pd.MultiIndex.from_frame(rows[[*STRATUM, "month"]])).to_numpy(), rows.index)


def _effects(newest: pd.DataFrame, frame: pd.DataFrame | None) -> "pd.Series[float]":
    """How much the domain's matched-pair growth would fall without each response."""
    sizes = stratum_sizes(newest, frame)
    weights = (sizes / newest.groupby([*STRATUM, "variable"])["value"].transform("size")).where(
        newest["before"].notna()
    )
    series = [newest[name] for name in SURVEYED_VARIABLE]
    now, then = weights * newest["value"], weights * newest["before"]
    total_now, total_then = now.groupby(series).transform("sum"), then.groupby(series).transform("sum")
    return total_now / total_then - (total_now - now) / (total_then - then)


RESPONSE = ["survey", "unit", "month"]
# Rounding excuses no larger share of the whole, or it would excuse 3 persons = 1 + 1.
ROUNDED_SHARE = 0.02
MAX_DECIMALS = 6


def warn_of_broken_sums(responses: pd.DataFrame, parts: Parts, findings: Findings) -> None:
    """Only where a unit has answered the whole and each part. The warning goes to the row of the whole."""
    answers = responses[answered(responses)]
    for whole, own in parts.items():
        of_parts = answers[answers["variable"].isin(own)].groupby(RESPONSE)["value"].agg(["sum", "count"])
        rows = answers[answers["variable"] == whole].join(of_parts[of_parts["count"] == len(own)], RESPONSE, "inner")
        values, sums = rows["value"].to_numpy(), rows["sum"].to_numpy()
        rounding = (len(own) + 1) / 2 * np.minimum(_last_digit(values), _last_digit(sums))
        is_broken = np.abs(values - sums) > np.minimum(rounding, ROUNDED_SHARE * np.abs(values)) + 1e-7 * np.abs(values)
        notes = [f"the parts of {whole} come to {total:.10g}" for total in sums[is_broken]]
        findings.add("responses", Rule.PARTS_DO_NOT_ADD_UP, rows["row"][is_broken], notes=notes)


def _last_digit(values: Floats) -> Floats:
    """1 for a whole number, 0.1 for one with a decimal, and so on."""
    steps = np.full(len(values), 10.0**-MAX_DECIMALS)
    for decimals in range(MAX_DECIMALS, -1, -1):
        steps[np.isclose(values, values.round(decimals), rtol=1e-12, atol=1e-12)] = 10.0**-decimals
    return steps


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
