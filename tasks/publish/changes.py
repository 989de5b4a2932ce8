"""Which figures a vintage changes."""

import numpy as np
import pandas as pd

from estimation.core.arrays import Booleans
from estimation.core.flags import Flag, names
from schemas.keys import ESTIMATED_SERIES, KEY
from sql.store.figures import COLUMNS, LEVELS, NUMBERS, without_categories
from tasks.periods import first_months_of
from tasks.run.window import EstimationWindow

ROUNDING = 1e-11
CONTINUING = ["overlap", "composite"]


def side_by_side(new: pd.DataFrame, old: pd.DataFrame) -> pd.DataFrame:
    """The figures of both, with `previous_` before the columns of `old`. Flags are missing where a side lacks one."""
    values = [*NUMBERS, "flags"]
    types = dict.fromkeys(KEY, "str") | {"month": int} | dict.fromkeys(NUMBERS, float)
    previous = old[[*KEY, "month", *values]].astype(types)
    previous = previous.rename(columns={name: f"previous_{name}" for name in values})
    return new.merge(previous, how="outer", on=[*KEY, "month"])


def figures_differ(pairs: pd.DataFrame, tolerance: float = ROUNDING) -> "pd.Series[bool]":
    """In their flags, or in a number by more than `tolerance` times the figure's size."""
    # A growth rate is a ratio less one, so even near zero it is only as exact as that ratio.
    least_scale = np.where(pairs["measure"] == "growth", 1e-3, 0)
    scale = pairs["estimate"].abs() + pairs["std_error"].fillna(0) + least_scale
    differs = pairs["flags"] != pairs["previous_flags"]
    for name in NUMBERS:
        new, old = pairs[name], pairs[f"previous_{name}"]
        differs |= (new.isna() != old.isna()) | ((new - old).abs() > tolerance * scale)
    return differs


def find_changes(figures: pd.DataFrame, previous: pd.DataFrame, window: EstimationWindow) -> pd.DataFrame:
    """New, revised and withdrawn figures, with their previous values. `previous` is `Workload.previous`."""
    pairs = side_by_side(figures, previous)
    is_open = pairs["month"] > window.unrevised_through
    is_gone = pairs["flags"].isna()
    pairs["flags"] = pairs["flags"].fillna(names(Flag.WITHDRAWN))
    # The overlap cannot be estimated once its base has left the window, so its last figure stands.
    base_has_left = first_months_of(pairs["base_period"]) < window.first_month
    last_figure_stands = is_gone & base_has_left & pairs["estimator"].isin(CONTINUING)
    # Nor is anything withdrawn when a category that has long been empty drops out.
    last_figure_stands |= is_gone & _in_empty_category(pairs, is_open)
    is_revised = figures_differ(pairs) & ~last_figure_stands
    is_added_as_final = ~is_gone & _rests_on_new_total(pairs)
    changed = np.where(is_open, is_revised, is_added_as_final)
    return pairs.loc[changed, [*COLUMNS, "previous_estimate"]].reset_index(drop=True)


def _in_empty_category(pairs: pd.DataFrame, is_open: "pd.Series[bool]") -> "pd.Series[bool]":
    """None of its variables has had an open total other than zero."""
    is_category = pairs["breakdown"] != ""
    if not is_category.any():
        return is_category
    has_a_total = is_open & (pairs["measure"] == "total") & (pairs["previous_estimate"].fillna(0) != 0)
    category = [pairs[name] for name in ("domain", "breakdown", "category")]
    return is_category & ~has_a_total.groupby(category).transform("any")


def _rests_on_new_total(pairs: pd.DataFrame) -> Booleans:
    """A figure for a final period is only added together with one of its totals, and never replaced."""
    series = ESTIMATED_SERIES
    pairs = pairs.assign(estimator=pairs["estimator"].replace(CONTINUING, "standard"))  # they have no totals
    is_new_total = pairs["measure"].isin(LEVELS) & pairs["previous_flags"].isna()
    new_totals = pd.MultiIndex.from_frame(pairs.loc[is_new_total, [*series, "period"]])

    def has_new_total(column: str) -> Booleans:
        return new_totals.get_indexer(pd.MultiIndex.from_frame(pairs[[*series, column]])) >= 0

    return has_new_total("period") | has_new_total("base_period")


def relative_revisions(changes: pd.DataFrame) -> pd.DataFrame:
    """The domains' aligned totals that had a value, with their `revision`, largest first. A withdrawal is infinite."""
    totals = without_categories(changes[(changes["estimator"] == "aligned") & (changes["measure"] == "total")])
    revised = totals[totals["previous_estimate"].notna() & (totals["estimate"] != totals["previous_estimate"])]
    revision = (revised["estimate"] - revised["previous_estimate"]) / revised["previous_estimate"].abs()
    return revised.assign(revision=revision.fillna(np.inf)).sort_values("revision", key=abs, ascending=False)
