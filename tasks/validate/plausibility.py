"""Warnings about what breaks no rule but deserves a look: odd values, parts that do not add up, and similar codes."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.core.arrays import Floats
from estimation.core.period import Month
from estimation.survey.outliers import far_from, usual_levels
from schemas.cells.codes import without_padding, without_punctuation
from schemas.config.methodology import Parts
from schemas.keys import WHOLE_SERIES
from schemas.rules import Rule
from tasks.run.inputs import answered, breakdown_columns, end_months, follows_own_response, starts_series
from tasks.validate.findings import Findings
from tasks.validate.units import STRATUM, group_keys, stratum_sizes

INFLUENTIAL_PER_DOMAIN = 3
INFLUENTIAL_FROM = 0.005  # of the domain's total
_NINES = [10**digits - 1 for digits in range(1, 16)]
USUAL_MARKS = [-1, *(-nines * digit // 9 for nines in _NINES for digit in (7, 8, 9)), *_NINES[3:]]
NEAR_A_MARK = 0.2  # as a share of it
RESPONSE = ["survey", "unit", "month"]
# Rounding excuses no larger share of the whole, or it would excuse 3 persons = 1 + 1.
ROUNDED_SHARE = 0.02
MAX_DECIMALS = 6
NAMED = 6
# For each way in which codes may differ, the spelling that ignores it.
# In a classification, 41.1 and 41.10 are a group and its class.
IGNORING: dict[str, Callable[[str], str]] = {
    "case": str.casefold,
    "punctuation or spaces": without_punctuation,
    "zeros": without_padding,
}


def warn_of_implausible_responses(
    responses: pd.DataFrame, frame: pd.DataFrame | None, first_open_month: Month, findings: Findings
) -> None:
    """Warn of single values in the window. From `first_open_month` on, a correction can still change a figure."""
    _warn_of_thousandfold(responses[~np.isnan(responses["value"].to_numpy())], first_open_month, findings)
    _warn_of_suspected_marks(responses, findings)
    _warn_of_influential(responses, frame, first_open_month, findings)


def _warn_of_thousandfold(rows: pd.DataFrame, first_open_month: Month, findings: Findings) -> None:
    """Warn of answers and imputed values far from their unit's level. They are by variable, survey, unit and period."""
    starts = starts_series(rows)
    series, firsts = starts.cumsum() - 1, np.flatnonzero(starts)
    places, values = np.arange(len(series)) - firsts[series], rows["value"].to_numpy()
    # Imputations may have been carried forward from a typing error, so they count only where there is no answer.
    is_answer = answered(rows)
    tells_level = is_answer | (np.bincount(series, is_answer) == 0)[series]
    by_series = np.full((len(firsts), places.max() + 1), np.nan)
    by_series[series, places] = np.where(tells_level, values, np.nan)
    lasts = np.append(firsts[1:], len(rows)) - 1
    _, strata = np.unique(group_keys(rows, [*STRATUM, "variable"])[lasts], return_inverse=True)
    levels = usual_levels(by_series, strata)[series]
    is_named = far_from(values, levels) & (end_months(rows) >= first_open_month)
    notes = [f"usually {level:g}" for level in levels[is_named]]
    findings.check("responses", Rule.THOUSANDFOLD, rows, is_named, notes=notes)


def _warn_of_suspected_marks(responses: pd.DataFrame, findings: Findings) -> None:
    """Warn of a value such as −999 that is commoner than all the values near it together."""
    values = responses["value"].to_numpy()
    candidates, counts = np.unique(values[np.isin(values, USUAL_MARKS)], return_counts=True)
    near_it = [np.count_nonzero(np.abs(values - mark) <= NEAR_A_MARK * abs(mark)) for mark in candidates]
    suspects = candidates[2 * counts > np.array(near_it, int)]
    findings.check("responses", Rule.SUSPECTED_MARK, responses, np.isin(values, suspects), "value")


def _warn_of_influential(
    responses: pd.DataFrame, frame: pd.DataFrame | None, first_open_month: Month, findings: Findings
) -> None:
    """Warn of the newest answers that move their domain's growth most."""
    positions = _newest_answers(responses, first_open_month)
    newest = responses.take(positions)
    before = np.where(follows_own_response(responses)[positions], responses["value"].to_numpy()[positions - 1], np.nan)
    series = group_keys(newest, [*WHOLE_SERIES, "survey"])
    effects = _effects_on_growth(newest, before, series, frame)
    ranked = pd.Series(np.abs(effects)).sort_values(ascending=False).index.to_numpy()
    ranked = ranked[np.isfinite(effects[ranked]) & (np.abs(effects[ranked]) >= INFLUENTIAL_FROM)]
    named = pd.Series(ranked).groupby(series[ranked]).head(INFLUENTIAL_PER_DOMAIN).to_numpy()
    notes = [
        f"moves domain {domain} by {100 * effect:+.1f} points, was {value:g}"
        for domain, effect, value in zip(newest["domain"].array[named], effects[named], before[named], strict=True)
    ]
    findings.add("responses", Rule.INFLUENTIAL, newest["row"].to_numpy()[named], notes=notes)


def _newest_answers(responses: pd.DataFrame, first_open_month: Month) -> NDArray[np.intp]:
    """The positions of the answers in the last period of each survey and variable, if that period is open."""
    recent = np.flatnonzero(answered(responses) & (end_months(responses) >= first_open_month))
    months, groups = responses["month"].to_numpy()[recent], group_keys(responses, ["survey", "variable"])[recent]
    last_months = np.zeros(groups.max(initial=0) + 1, months.dtype)
    np.maximum.at(last_months, groups, months)
    newest: NDArray[np.intp] = recent[months == last_months[groups]]
    return newest


def _effects_on_growth(
    newest: pd.DataFrame, before: Floats, series: NDArray[np.int64], frame: pd.DataFrame | None
) -> Floats:
    """How much the matched-pair growth of its series would fall without each answer. NaN without an answer before."""
    _, strata, respondents = np.unique(
        group_keys(newest, [*STRATUM, "variable"]), return_inverse=True, return_counts=True
    )
    weights = np.where(np.isnan(before), np.nan, stratum_sizes(newest, frame) / respondents[strata])
    with np.errstate(all="ignore"):
        now, then = weights * newest["value"].to_numpy(), weights * before
        total_now, total_then = (pd.Series(own).groupby(series).transform("sum").to_numpy() for own in (now, then))
        effects: Floats = total_now / total_then - (total_now - now) / (total_then - then)
    return effects


def warn_of_broken_sums(responses: pd.DataFrame, parts: Parts, findings: Findings) -> None:
    """Warn, on the row of the whole, where a unit has answered it and each part, and they do not add up."""
    answers = responses[answered(responses)]
    for whole, own in parts.items():
        of_parts = answers[answers["variable"].isin(own)].groupby(RESPONSE)["value"].agg(["sum", "count"])
        rows = answers[answers["variable"] == whole].join(of_parts[of_parts["count"] == len(own)], RESPONSE, "inner")
        values, sums = rows["value"].to_numpy(), rows["sum"].to_numpy()
        rounding = (len(own) + 1) / 2 * np.minimum(_last_digit(values), _last_digit(sums))
        is_broken = np.abs(values - sums) > np.minimum(rounding, ROUNDED_SHARE * np.abs(values)) + 1e-7 * np.abs(values)
        notes = [f"the parts of {whole} come to {total:.10g}" for total in sums[is_broken]]
        findings.check("responses", Rule.PARTS_DO_NOT_ADD_UP, rows, is_broken, notes=notes)


def _last_digit(values: Floats) -> Floats:
    """The place of each value's last digit: 1 for a whole number, 0.1 for one with a decimal, and so on."""
    steps = np.full(len(values), 10.0**-MAX_DECIMALS)
    for decimals in range(MAX_DECIMALS, -1, -1):
        steps[np.isclose(values, values.round(decimals), rtol=1e-12, atol=1e-12)] = 10.0**-decimals
    return steps


def warn_of_similar_codes(tables: dict[str, pd.DataFrame], findings: Findings) -> None:
    """Warn of codes that are spelt in two ways, and so split what is one stratum, domain, variable or unit."""
    population = "frame" if "frame" in tables else "responses"
    for table, column in ((population, "domain"), (population, "stratum"), ("responses", "variable")):
        _warn_of_spellings(table, tables[table], [column], list(IGNORING), findings)
    for column in breakdown_columns(tables[population]):
        _warn_of_spellings(population, tables[population], [column], list(IGNORING), findings)
    if "domains" in tables:
        domains, columns = tables["domains"], ["domain", "parent"]
        _warn_of_spellings("domains", domains, columns, ["case", "punctuation or spaces"], findings)
        _warn_of_spellings(
            "domains", _unlinked_codes(domains, tables[population]["domain"]), columns, ["zeros"], findings
        )
    _warn_of_split_units(tables["responses"], findings)


def _unlinked_codes(domains: pd.DataFrame, with_units: "pd.Series[str]") -> pd.DataFrame:
    """The hierarchy's codes without a parent, or with nothing below them. Elsewhere, 36 may be the parent of 36.0."""
    links = domains.dropna(subset="parent")
    is_top = ~links["parent"].isin(links["domain"])
    is_empty = ~links["domain"].isin([*links["parent"], *with_units.unique()])
    return links.assign(parent=links["parent"].where(is_top), domain=links["domain"].where(is_empty))


def _warn_of_spellings(
    table: str, rows: pd.DataFrame, columns: list[str], ways: Sequence[str], findings: Findings
) -> None:
    """Warn of all but the commonest among the codes that differ only in one of the `ways`."""
    counts = Counter[str]()
    for column in columns:
        counts.update({str(code): n for code, n in rows[column].value_counts(sort=False).items() if n})
    commonest_first = sorted(counts, key=lambda code: (-counts[code], code))
    rarer: set[str] = set()
    for way in ways:
        spellings = defaultdict(list)
        for code in commonest_first:
            if code not in rarer:
                spellings[IGNORING[way](code)].append(code)
        if groups := [codes for codes in spellings.values() if len(codes) > 1]:
            rarer.update(code for codes in groups for code in codes[1:])
            findings.note(
                f"{table} has {' and '.join(columns)} codes that differ only in {way}, and count as different: "
                + ", ".join(sorted(code for codes in groups for code in codes)[:NAMED])
            )
    for column in columns:
        findings.add(table, Rule.SIMILAR_CODE, rows["row"][rows[column].isin(rarer)] if rarer else [], column)


def _warn_of_split_units(responses: pd.DataFrame, findings: Findings) -> None:
    """Warn of a unit_id in two spellings, which would seem to leave and enter. Two that answer side by side are two."""
    units, firsts = np.unique(responses["unit"].to_numpy(), return_index=True)
    keys = responses["unit_id"].take(firsts).str.replace(r"[\s./_-]", "", regex=True).str.lstrip("0").str.lower()
    if keys.is_unique:
        findings.add("responses", Rule.SIMILAR_UNIT, [])
        return
    alike = keys.set_axis(units)[keys.duplicated(keep=False).to_numpy()]
    rows = responses[responses["unit"].isin(alike.index)]
    rows = rows.assign(key=rows["unit"].map(alike))
    side_by_side = rows.groupby(["key", "survey", "month"])["unit"].transform("nunique") > 1
    findings.check("responses", Rule.SIMILAR_UNIT, rows, ~rows["key"].isin(rows["key"][side_by_side]), "unit_id")
