"""Why figures moved: how a run's input differs from that of the vintage before, counted without naming a unit."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from estimation.core.arrays import Booleans
from estimation.core.period import Month, Period
from schemas.vintage import Cause
from sql.store.snapshots import Difference
from tasks.run.inputs import answered, end_months

_RESPONSE_KEY = ["survey", "variable", "unit_id", "month", "months"]
_ANSWER = ["value", "outlier_weight", "surprise"]
_POPULATION = ["population_size", "first_month", "last_month"]  # which responses carry where there is no frame

_Counts = Counter[tuple[str, str, str, str]]  # of rows, by domain, variable, period and cause


def find_causes(differences: dict[str, Difference], first_month: Month, last_month: Month) -> list[Cause]:
    """The changes to the input within the months that both vintages cover. A new period is no cause of a revision."""
    counts = _Counts()
    changed = {
        name: (one.added, one.removed) for name, one in differences.items() if len(one.added) or len(one.removed)
    }
    if "responses" in changed:
        added, removed = (_within(rows, first_month, last_month) for rows in changed["responses"])
        if len(added) or len(removed):
            counts += _response_causes(added, removed) + _imputation_causes(added, removed)
    if "frame" in changed:
        counts += _frame_causes(*changed["frame"], first_month, last_month)
    for rows in changed.get("benchmarks", ()):
        counts += _count(_within(rows, 0, last_month), "benchmark_change")
    for rows in changed.get("domains", ()):
        counts += _count(rows, "hierarchy_change")
    return [
        Cause(domain=domain, variable=variable, period=period, cause=cause, rows=rows)
        for (domain, variable, period, cause), rows in sorted(counts.items())
    ]


def _within(rows: pd.DataFrame, first_month: Month, last_month: Month) -> pd.DataFrame:
    return rows[(rows["month"].to_numpy() >= first_month) & (end_months(rows) <= last_month)]


def _count(rows: pd.DataFrame, cause: str) -> _Counts:
    """The rows by their labels. A label is empty where the table has no such column, or the row no value in it."""

    def labels(column: str) -> Iterable[str]:
        return rows[column].to_numpy(object, na_value="") if column in rows else [""] * len(rows)

    periods = [""] * len(rows)
    if "month" in rows:
        periods = [str(Period(*span)) for span in zip(rows["month"].tolist(), rows["months"].tolist(), strict=True)]
    return Counter(zip(labels("domain"), labels("variable"), periods, [cause] * len(rows), strict=True))


def _response_causes(added: pd.DataFrame, removed: pd.DataFrame) -> _Counts:
    """The answers that came, went or changed. Each counts under the first cause that applies."""
    both = _answers(added).merge(_answers(removed), how="outer", on=_RESPONSE_KEY, suffixes=("", "_before"))
    both["domain"] = both["domain"].fillna(both["domain_before"])
    applies = {
        "late_response": both["value_before"].isna().to_numpy(),
        "withdrawn_response": both["value"].isna().to_numpy(),
        "corrected_response": _any_changed(both, _ANSWER),
        "frame_change": _any_changed(both, _POPULATION),
    }
    causes = np.select(list(applies.values()), list(applies), default="")
    return sum((_count(both[causes == cause], cause) for cause in applies if cause in causes), _Counts())


def _answers(responses: pd.DataFrame) -> pd.DataFrame:
    """The answers, with the same columns and types whichever optional ones the extract had."""
    rows = responses[answered(responses)].reindex(columns=[*_RESPONSE_KEY, "domain", *_ANSWER, *_POPULATION])
    rows["surprise"] = rows["surprise"].eq(True)
    types = dict.fromkeys(["survey", "variable", "domain"], "str") | dict.fromkeys([*_ANSWER, *_POPULATION], float)
    return rows.astype(types)


def _any_changed(both: pd.DataFrame, columns: list[str]) -> Booleans:
    new, old = both[columns].to_numpy(), both[[f"{name}_before" for name in columns]].to_numpy()
    is_same = (new == old) | (np.isnan(new) & np.isnan(old))
    return np.asarray(~is_same.all(axis=1))


def _imputation_causes(added: pd.DataFrame, removed: pd.DataFrame) -> _Counts:
    """The imputations that came, went or changed. One that gives way to a response counts as that late response."""
    imputed = [rows[rows["value"].notna().to_numpy() & ~answered(rows)] for rows in (added, removed)]
    if not any(map(len, imputed)):
        return _Counts()
    changed = pd.concat(rows[[*_RESPONSE_KEY, "domain", "value"]] for rows in imputed).astype(object)
    changed = changed.drop_duplicates(keep=False).drop_duplicates(_RESPONSE_KEY)
    now_answered = pd.MultiIndex.from_frame(added.loc[answered(added), _RESPONSE_KEY].astype(object))
    is_replaced = pd.MultiIndex.from_frame(changed[_RESPONSE_KEY]).isin(now_answered)
    return _count(changed[~is_replaced], "imputation_change")


def _frame_causes(added: pd.DataFrame, removed: pd.DataFrame, first_month: Month, last_month: Month) -> _Counts:
    """The units whose stays changed within the shared months, so that a stay which merely ends later is no change."""
    shared = added.columns.intersection(removed.columns).difference(["row_hash", "unit"])
    rows = pd.concat([added[shared], removed[shared]])
    rows = rows.assign(
        first_month=rows["first_month"].clip(first_month), last_month=rows["last_month"].clip(None, last_month)
    )
    rows = rows[rows["first_month"] <= rows["last_month"]].drop_duplicates(keep=False)
    return _count(rows.drop_duplicates(["domain", "unit_id"]), "frame_change")
