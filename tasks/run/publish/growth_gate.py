"""The growth that `max_growth` judges."""

import numpy as np
import pandas as pd

from tasks.periods import lengths_of

SERIES = ["domain", "variable"]


def excessive_growth(limit: float, released: pd.DataFrame, changes: pd.DataFrame) -> pd.DataFrame:
    """The periods that grow or shrink by more than `limit` on the one before, and did not when last released.

    Growth is taken from the totals, so it does not depend on the links. A new series is judged by its newest period.
    """
    before = _aligned_totals(released)
    after = pd.concat([rows for rows in (before, _aligned_totals(changes)) if len(rows)] or [before])
    after = after.drop_duplicates([*SERIES, "period"], keep="last")
    growth = _growth(after).merge(_growth(before), how="left", on=[*SERIES, "period", "month"], suffixes=("", "_was"))

    is_new_series = ~pd.MultiIndex.from_frame(growth[SERIES]).isin(pd.MultiIndex.from_frame(before[SERIES]))
    is_newest = growth["month"] == growth.groupby(SERIES)["month"].transform("max")
    was_accepted = (growth["growth_was"].abs() > limit) & (growth["growth"] * growth["growth_was"] > 0)
    is_excessive = (growth["growth"].abs() > limit) & ~was_accepted & (is_newest | ~is_new_series)
    return growth[is_excessive].sort_values("growth", key=abs, ascending=False)


def _aligned_totals(figures: pd.DataFrame) -> pd.DataFrame:
    totals = figures[(figures["estimator"] == "aligned") & (figures["measure"] == "total")]
    types = dict.fromkeys([*SERIES, "period"], "str") | {"month": "int64", "estimate": "float64"}
    return totals[list(types)].astype(types)


def _growth(totals: pd.DataFrame) -> pd.DataFrame:
    """Of each series at its highest frequency, on the last earlier period that has a total."""
    totals = totals.dropna(subset="estimate").assign(length=lengths_of(totals["period"]))
    totals = totals[totals["length"] == totals.groupby(SERIES)["length"].transform("min")].sort_values("month")
    base = totals.groupby(SERIES)["estimate"].shift()
    change = totals["estimate"] - base
    growth = np.where(change == 0, 0, change / base.abs())  # infinite on a base of zero
    return totals[[*SERIES, "period", "month"]].assign(growth=growth)
