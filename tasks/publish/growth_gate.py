"""The growth that `max_growth` judges."""

import numpy as np
import pandas as pd

from estimation.core.period import Month
from schemas.keys import WHOLE_SERIES
from sql.store.figures import without_categories
from tasks.periods import lengths_of


def excessive_growth(limit: float, released: pd.DataFrame, changes: pd.DataFrame, first_judged: Month) -> pd.DataFrame:
    """The periods that grow or shrink by more than `limit` on the one before, and did not when last released.

    Growth is taken from the totals, so it does not depend on the links. A new series' past is not judged.
    """
    before = _aligned_totals(released)
    after = pd.concat([before, _aligned_totals(changes)], ignore_index=True)
    after = after.drop_duplicates([*WHOLE_SERIES, "period"], keep="last")
    growth = _growth(after).merge(
        _growth(before), how="left", on=[*WHOLE_SERIES, "period", "month"], suffixes=("", "_was")
    )

    is_new_series = ~pd.MultiIndex.from_frame(growth[WHOLE_SERIES]).isin(pd.MultiIndex.from_frame(before[WHOLE_SERIES]))
    is_past = is_new_series & ends_before(growth, first_judged)
    was_accepted = (growth["growth_was"].abs() > limit) & (growth["growth"] * growth["growth_was"] > 0)
    is_excessive = (growth["growth"].abs() > limit) & ~was_accepted & ~is_past
    return growth[is_excessive].sort_values("growth", key=abs, ascending=False)


def ends_before(rows: pd.DataFrame, month: Month) -> "pd.Series[bool]":
    """Whether a later period of the same length had ended by that month."""
    return rows["month"] + lengths_of(rows["period"]) <= month


def _aligned_totals(figures: pd.DataFrame) -> pd.DataFrame:
    totals = without_categories(figures[(figures["estimator"] == "aligned") & (figures["measure"] == "total")])
    types = dict.fromkeys([*WHOLE_SERIES, "period"], "str") | {"month": "int64", "estimate": "float64"}
    return totals[list(types)].astype(types)


def _growth(totals: pd.DataFrame) -> pd.DataFrame:
    """On the last earlier period of the same length that has a total. Of those that end together, the shortest's."""
    totals = totals.dropna(subset="estimate").sort_values("month")
    totals = totals.assign(length=lengths_of(totals["period"]))
    base = totals.groupby([*WHOLE_SERIES, "length"])["estimate"].shift()
    change = totals["estimate"] - base
    totals["growth"] = np.where(change == 0, 0, change / base.abs())  # infinite on a base of zero
    is_shortest = totals["length"] == totals.groupby([*WHOLE_SERIES, "month"])["length"].transform("min")
    return totals.loc[is_shortest, [*WHOLE_SERIES, "period", "month", "growth"]]
