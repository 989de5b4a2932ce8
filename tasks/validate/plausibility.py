"""Warnings about single responses that deserve a look."""

import numpy as np
import pandas as pd

from estimation.period import Month
from estimation.survey.typing_errors import far_from, usual_levels
from schemas.rules import Rule
from tasks.run.inputs import answered, end_months, follows_own_response, starts_series
from tasks.validate.findings import Findings

INFLUENTIAL_PER_DOMAIN = 3
INFLUENTIAL_FROM = 0.005  # of the domain's total
_NINES = [10**digits - 1 for digits in range(1, 16)]
USUAL_MARKS = [-1, *(-nines * digit // 9 for nines in _NINES for digit in (7, 8, 9)), *_NINES[3:]]
NEAR_A_MARK = 0.2  # as a share of it
SURVEYED_VARIABLE, STRATUM = ["survey", "variable", "domain"], ["survey", "domain", "stratum"]


def warn(responses: pd.DataFrame, frame: pd.DataFrame | None, first_open_month: Month, findings: Findings) -> None:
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
