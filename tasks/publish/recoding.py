"""Units that the frame has put in another category for periods that are final."""

import numpy as np
import pandas as pd

from estimation.core.period import Period
from schemas.columns import breakdown_column
from schemas.config.settings import Settings
from sql.store.snapshots import Difference
from tasks.publish.notices import naming
from tasks.run.window import EstimationWindow

UNIT = ["survey", "domain", "unit_id"]


def recoding_notices(frame: Difference | None, settings: Settings, window: EstimationWindow) -> list[str]:
    """The domain's own totals do not change, so nothing else would tell."""
    if frame is None or frame.added.empty or frame.removed.empty:
        return []
    compared = [name for name in settings.breakdown_columns if breakdown_column(name) in frame.removed]
    if not compared:
        return []
    stays = frame.added.merge(
        frame.removed, on=[name for name in UNIT if name in frame.added], suffixes=("", "_before")
    )
    first_shared = np.maximum(stays["first_month"], stays["first_month_before"]).clip(window.first_month)
    last_shared = np.minimum(stays["last_month"], stays["last_month_before"]).clip(None, window.unrevised_through)
    stays = stays.assign(first_shared=first_shared)[first_shared <= last_shared]
    return [notice for name in compared for notice in _of_breakdown(name, stays)]


def _of_breakdown(name: str, stays: pd.DataFrame) -> list[str]:
    column = breakdown_column(name)
    recoded = stays[stays[column].astype(str) != stays[f"{column}_before"].astype(str)]
    if recoded.empty:
        return []
    first = Period(int(recoded["first_shared"].min()), 1)
    consequence = (
        "the categories' final totals stand and the open ones catch up, which shows as growth; "
        f"`panelalign revise --reopen {first}` avoids that"
    )
    return naming(f"units have another {name} for final periods in", sorted(recoded["domain"].astype(str)), consequence)
