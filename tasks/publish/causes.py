"""Why figures moved: how a run's input differs from that of the vintage before, counted without naming a unit."""

import numpy as np
import pandas as pd

from estimation.core.period import Month, Period
from schemas.vintage import Cause
from sql.store.snapshots import Difference
from tasks.run.inputs import answered, end_months

CAUSE = ["domain", "variable", "period", "cause"]
RESPONSE_KEY = ["survey", "variable", "unit_id", "month", "months"]
ANSWER = ["value", "outlier_weight", "surprise"]
POPULATION = ["population_size", "first_month", "last_month"]  # which responses carry where there is no frame


def find_causes(differences: dict[str, Difference], first_month: Month, last_month: Month) -> list[Cause]:
    """Changes within the months that both vintages cover. A new period is no cause of a revision."""
    found = [find(differences["responses"], first_month, last_month) for find in (_response_causes, _imputation_causes)]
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
    added = _answers(_within(difference.added, first_month, last_month))
    removed = _answers(_within(difference.removed, first_month, last_month))
    both = added.merge(removed, how="outer", on=RESPONSE_KEY, suffixes=("", "_before"))
    applies = {
        "late_response": both["value_before"].isna(),
        "withdrawn_response": both["value"].isna(),
        "corrected_response": _any_changed(both, ANSWER),
        "frame_change": _any_changed(both, POPULATION),
    }
    first_cause = np.select(list(applies.values()), list(applies), default="")
    both = both.assign(cause=first_cause, domain=both["domain"].fillna(both["domain_before"]))
    return _labelled(both[first_cause != ""])


def _imputation_causes(difference: Difference, first_month: Month, last_month: Month) -> pd.DataFrame:
    """An imputation that gives way to a response is counted as that late response."""
    added, removed = (_within(rows, first_month, last_month) for rows in (difference.added, difference.removed))
    columns = [*RESPONSE_KEY, "domain", "value"]
    imputed = pd.concat(rows.loc[rows["value"].notna() & ~answered(rows), columns] for rows in (added, removed))
    changed = imputed.astype(object).drop_duplicates(keep=False).drop_duplicates(RESPONSE_KEY)
    now_answered = pd.MultiIndex.from_frame(added.loc[answered(added), RESPONSE_KEY].astype(object))
    is_replaced = pd.MultiIndex.from_frame(changed[RESPONSE_KEY]).isin(now_answered)
    return _labelled(changed[~is_replaced]).assign(cause="imputation_change")


def _answers(responses: pd.DataFrame) -> pd.DataFrame:
    """With the same columns and types, whichever optional ones the extract had."""
    rows = responses[answered(responses)].reindex(columns=[*RESPONSE_KEY, "domain", *ANSWER, *POPULATION])
    rows["surprise"] = rows["surprise"].eq(True)
    types = dict.fromkeys(["survey", "variable", "domain"], "str") | dict.fromkeys([*ANSWER, *POPULATION], float)
    return rows.astype(types)


def _any_changed(both: pd.DataFrame, columns: list[str]) -> "pd.Series[bool]":
    new, old = both[columns].to_numpy(), both[[f"{name}_before" for name in columns]].to_numpy()
    is_same = (new == old) | (np.isnan(new) & np.isnan(old))
    return pd.Series(~is_same.all(axis=1), both.index)


def _frame_causes(difference: Difference, first_month: Month, last_month: Month) -> pd.DataFrame:
    """Stays are compared within the shared months, so that one which merely ends later is no change."""
    shared = difference.added.columns.intersection(difference.removed.columns).difference(["row_hash", "unit"])
    rows = pd.concat([difference.added[shared], difference.removed[shared]])
    rows = rows.assign(
        first_month=rows["first_month"].clip(first_month), last_month=rows["last_month"].clip(None, last_month)
    )
    rows = rows[rows["first_month"] <= rows["last_month"]].drop_duplicates(keep=False)
    return rows.drop_duplicates(["domain", "unit_id"]).assign(cause="frame_change")
