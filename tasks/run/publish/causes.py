"""Why figures moved: how a run's input differs from that of the vintage before, counted without naming a unit."""

import numpy as np
import pandas as pd

from estimation.period import Month, Period
from estimation.series.totals import Series
from schemas.vintage import Cause, EffectOnFinal
from sql.snapshots import Difference
from tasks.run.estimate.results import DomainResult, SeriesKey
from tasks.run.estimate.workload import Workload
from tasks.run.inputs import answered, end_months

CAUSE = ["domain", "variable", "period", "cause"]


def find_causes(differences: dict[str, Difference], first_month: Month, last_month: Month) -> list[Cause]:
    """Changes within the months that both vintages cover. A new period is no cause of a revision."""
    found = [_response_causes(differences["responses"], first_month, last_month)]
    if "frame" in differences:
        found.append(_frame_causes(differences["frame"], first_month, last_month))
    for name, cause in (("benchmarks", "benchmark_change"), ("domains", "hierarchy_change")):
        if name in differences:
            rows = pd.concat([differences[name].added, differences[name].removed])
            rows = _labelled(_within(rows, 0, last_month)) if "month" in rows else rows
            found.append(rows.assign(cause=cause))
    every = pd.concat(rows.reindex(columns=CAUSE).astype(object).fillna("") for rows in found)
    counted = every.value_counts().sort_index().reset_index(name="rows")
    return [Cause.model_validate(record) for record in counted.to_dict("records")]


def _within(rows: pd.DataFrame, first_month: Month, last_month: Month) -> pd.DataFrame:
    return rows[(rows["month"] >= first_month) & (end_months(rows) <= last_month)]


def _labelled(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(period=[str(Period(int(a), int(b))) for a, b in zip(rows["month"], rows["months"], strict=True)])


def _response_causes(difference: Difference, first_month: Month, last_month: Month) -> pd.DataFrame:
    key = ["survey", "variable", "unit_id", "month", "months"]
    content = ["value", "outlier_weight", "surprise", "population_size", "first_month", "last_month"]
    sides = []
    for rows in (difference.added, difference.removed):
        rows = _within(rows, first_month, last_month)
        rows = rows[answered(rows)].reindex(columns=[*key, "domain", *content])
        rows["surprise"] = rows["surprise"].eq(True)
        sides.append(
            rows.astype(dict.fromkeys(["survey", "variable", "domain"], "str") | dict.fromkeys(content, float))
        )
    both = sides[0].merge(sides[1], how="outer", on=key, suffixes=("", "_before"))
    new, old = (both[[name + suffix for name in content]].to_numpy() for suffix in ("", "_before"))
    same = (new == old) | (np.isnan(new) & np.isnan(old))
    both["cause"] = np.select(
        [np.isnan(old[:, 0]), np.isnan(new[:, 0]), ~same[:, :3].all(axis=1)],
        ["late_response", "withdrawn_response", "corrected_response"],
        "frame_change",
    )
    return _labelled(both.assign(domain=both["domain"].fillna(both["domain_before"]))[~same.all(axis=1)])


def _frame_causes(difference: Difference, first_month: Month, last_month: Month) -> pd.DataFrame:
    """Stays are compared within the shared months, so that one which merely ends later is no change."""
    shared = difference.added.columns.intersection(difference.removed.columns).difference(["row_hash", "unit"])
    rows = pd.concat([difference.added[shared], difference.removed[shared]])
    rows = rows.assign(
        first_month=rows["first_month"].clip(first_month), last_month=rows["last_month"].clip(None, last_month)
    )
    rows = rows[rows["first_month"] <= rows["last_month"]].drop_duplicates(keep=False)
    return rows.drop_duplicates(["domain", "unit_id"]).assign(cause="frame_change")


def effects_on_final(causes: list[Cause], workload: Workload, results: dict[str, DomainResult]) -> list[EffectOnFinal]:
    """For each cause in a final period: the published total, and today's estimate, which reopening would publish."""
    effects = []
    for cause in causes:
        key = SeriesKey(cause.variable, "aligned", "")
        series = results.get(cause.domain, {}).get(key)
        if not cause.period or not isinstance(series, Series):
            continue
        period, periods = Period.parse(cause.period), workload.plan.calendars[cause.variable].periods
        final_starts = {final.start for final in workload.final.get(cause.domain, {}).get(key, {})}
        if period in periods and period.start in final_starts:
            total, free = series.totals[periods.index(period)], series.free[periods.index(period)]
            published = None if np.isnan(total) else float(total)
            effects.append(EffectOnFinal(**cause.model_dump(), published=published, reopened=float(free)))
    return effects
