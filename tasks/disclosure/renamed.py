"""Protection goes by label. So a variable that gets a new name would be published again, with other partners."""

from dataclasses import dataclass

import pandas as pd

from schemas.keys import SERIES
from sql.store.withheld import reasons_for
from tasks.disclosure.editions import Record

PLACE = ["domain", "breakdown", "category", "period"]
SAME_WITHIN = 0.05  # of the median total, since the new variable is estimated afresh


@dataclass(frozen=True)
class Renaming:
    inheriting: list[int]  # the series of new variables that were withheld under an old name
    unclear: list[str]  # new variables that came as one with withheld series went, but have other totals


def find_renaming(record: Record, earlier: pd.DataFrame, surveyed: set[str]) -> Renaming:
    """`earlier` lists the series that stay withheld, and `surveyed` the variables of today's responses."""
    variables = record.totals["series"].map(record.series["variable"])
    first_vintages = record.totals["vintage"].groupby(variables).min()
    new = sorted(first_vintages.index[first_vintages == record.newest.number])
    gone = sorted(set(earlier["variable"]).intersection(first_vintages.index) - surveyed)
    if not new or not gone:
        return Renaming([], [])

    totals = record.totals[record.totals["estimate"].abs() > 0].drop_duplicates(["series", "period"], keep="last")
    totals = totals.join(record.series[SERIES], on="series")
    both = totals[totals["variable"].isin(new)].merge(
        totals[totals["variable"].isin(gone)], on=PLACE, suffixes=("", "_old")
    )
    gaps = (both["estimate"] / both["estimate_old"] - 1).abs().groupby([both["variable"], both["variable_old"]])
    pairs = gaps.median().loc[lambda gap: gap <= SAME_WITHIN].index.to_frame(index=False)

    inherited = earlier.rename(columns={"variable": "variable_old"}).merge(pairs, on="variable_old")
    is_inheriting = reasons_for(record.series, inherited.drop_duplicates(SERIES)) != ""
    unclear = set(new) - set(pairs["variable"]) if set(gone) - set(pairs["variable_old"]) else set()
    return Renaming(list(record.series.index[is_inheriting]), sorted(unclear))
