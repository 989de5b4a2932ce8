"""Whether a stored vintage's figures agree with each other, and which disagreements can only be damage."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from schemas.keys import KEY
from sql.store.figures import NUMBERS
from sql.store.vintages import Vintage
from tasks.periods import last_months_of
from tasks.publish import identities, table_identities


@dataclass(frozen=True)
class Disagreements:
    """Each table has the key of a figure, the `vintage` that wrote it, and the `fault`."""

    damage: pd.DataFrame  # no run writes these
    across_vintages: pd.DataFrame  # sums that hold final totals of earlier vintages, which 0.1.0 could get wrong


def find_disagreements(figures: pd.DataFrame, vintage: Vintage) -> Disagreements:
    is_current = (figures["vintage"] == vintage.vintage) | (figures["month"] > vintage.unrevised_through)
    figures = identities.with_sizes(figures, is_current)

    parents = vintage.summary.parents
    over_domains = identities.wrong_parents(figures, parents).assign(fault=identities.NO_SUM_OF_DOMAINS)
    over_time = identities.wrong_sums_over_time(figures, vintage.configuration)
    # A parent's periods add up only as well as its domains' do.
    over_time["computed_together"] &= ~over_time["domain"].isin(parents)
    sums = pd.concat([over_time.assign(fault=identities.NO_SUM_OF_PERIODS), over_domains])

    is_empty_without_flag = figures["estimate"].isna() & (figures["flags"] == "")
    by_fault = {
        "its month is not the end of its period": figures[figures["month"] != last_months_of(figures["period"])],
        identities.INFINITE: figures[figures[NUMBERS].isin([np.inf, -np.inf]).any(axis=1)],
        identities.EMPTY_WITHOUT_FLAG: figures[(figures["measure"] == "total") & is_empty_without_flag],
        identities.WRONG_INTERVAL: identities.wrong_intervals(figures),
        identities.WRONG_COMPARISON: identities.wrong_comparisons(figures),
    }
    by_fault |= {fault: rule(figures) for fault, rule in table_identities.rules(vintage.configuration, parents).items()}
    damage = [rows.assign(fault=fault) for fault, rows in by_fault.items()]
    damage.append(sums[sums["computed_together"]])
    return Disagreements(_listed(pd.concat(damage)), _listed(sums[~sums["computed_together"]]))


def _listed(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[[*KEY, "vintage", "fault"]].drop_duplicates(KEY)
