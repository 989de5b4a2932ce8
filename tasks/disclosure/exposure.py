"""The confidential totals that readers can work out all the same, because earlier exports cannot be taken back."""

import numpy as np
import pandas as pd

from estimation.disclosure.determined import determined_cells
from schemas.keys import SERIES
from sql.store.withheld import SECONDARY, reasons_for
from tasks.disclosure.cells import lay_out
from tasks.disclosure.editions import Record
from tasks.disclosure.worlds import find_worlds

TOTAL_KEY = [*SERIES, "period"]


def exposed_totals(record: Record, withheld: pd.DataFrame) -> pd.DataFrame:
    """The series and period of each. Zeros are left out, since a reader may know of those anyway."""
    reasons = reasons_for(record.series, withheld)
    is_withheld, is_confidential = (reasons != "").to_numpy(), ~reasons.isin(["", SECONDARY]).to_numpy()
    if not is_confidential.any():
        return pd.DataFrame(columns=TOTAL_KEY, dtype="str")

    cells = lay_out(record)
    worlds, series = find_worlds(record, cells, is_confidential), cells.labels["series"].to_numpy()
    is_exposed = np.zeros(cells.values.shape, bool)
    for holds, can_hide, periods in zip(worlds.holds, worlds.can_hide, worlds.looks_back_on, strict=True):
        hidden = can_hide & is_withheld[series]
        if periods.any() and (hidden & is_confidential[series]).any():
            is_exposed[np.ix_(determined_cells(worlds.identities, holds, hidden), periods)] = True
    rows, columns = np.nonzero(is_exposed & is_confidential[series, None])
    periods = np.array([str(period) for period in cells.periods])[columns]
    return cells.labels.loc[rows, SERIES].assign(period=periods).astype("str")


def newly_exposed(today: pd.DataFrame, before: pd.DataFrame) -> pd.DataFrame:
    """The series with a total that is exposed `today`, and was not `before`."""
    is_known = pd.MultiIndex.from_frame(today).isin(pd.MultiIndex.from_frame(before))
    return today.loc[~is_known, SERIES].drop_duplicates()
