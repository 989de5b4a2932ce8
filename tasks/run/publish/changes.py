"""Which figures a vintage changes."""

import numpy as np
import pandas as pd

from estimation.flags import Flag, names
from sql.figures import COLUMNS, KEY, NUMBERS
from tasks.periods import first_months_of
from tasks.run.window import EstimationWindow

ROUNDING = 1e-11
CONTINUING = ["overlap", "composite"]


def side_by_side(new: pd.DataFrame, old: pd.DataFrame, how: str = "left") -> pd.DataFrame:
    """The columns of `old` get the prefix `previous_`. `previous_flags` is missing where it has no such figure."""
    previous = old[[*KEY, "month", *NUMBERS, "flags"]].astype(dict.fromkeys(KEY, "str") | dict.fromkeys(NUMBERS, float))
    previous = previous.rename(columns={name: f"previous_{name}" for name in [*NUMBERS, "flags"]})
    return new.merge(previous.astype({"month": int}), how="outer" if how == "outer" else "left", on=[*KEY, "month"])


def numbers_differ(pairs: pd.DataFrame, tolerance: float = ROUNDING) -> "pd.Series[bool]":
    """A growth rate is a ratio less one, and is only as exact as that ratio."""
    scale = pairs["estimate"].abs() + pairs["std_error"].fillna(0) + (pairs["measure"] == "growth") * 1e-3
    differs = pd.Series(False, pairs.index)
    for name in NUMBERS:
        new, old = pairs[name], pairs[f"previous_{name}"]
        differs |= (new.isna() != old.isna()) | ((new - old).abs() > tolerance * scale)
    return differs


def find_changes(figures: pd.DataFrame, previous: pd.DataFrame, window: EstimationWindow) -> pd.DataFrame:
    """New, revised and withdrawn figures, with their previous values. `previous` is `Workload.previous`."""
    pairs = side_by_side(figures, previous, how="outer")
    is_open, is_gone = pairs["month"] > window.unrevised_through, pairs["flags"].isna()
    # The overlap cannot be estimated once its base has left the window, so its last figure stands.
    stands = pairs["estimator"].isin(CONTINUING) & (first_months_of(pairs["base_period"]) < window.first_month)
    pairs["flags"] = pairs["flags"].fillna(names(Flag.WITHDRAWN))
    revised = (numbers_differ(pairs) | (pairs["flags"] != pairs["previous_flags"])) & ~(is_gone & stands)
    changed = np.where(is_open, revised, ~is_gone & _rests_on_new_total(pairs))
    return pairs.loc[changed, [*COLUMNS, "previous_estimate"]].reset_index(drop=True)


def _rests_on_new_total(pairs: pd.DataFrame) -> "np.typing.NDArray[np.bool_]":
    """A figure for a final period is only added together with one of its totals, and never replaced."""
    series = ["domain", "variable", "survey"]
    new_totals = pairs.loc[(pairs["measure"] == "total") & pairs["previous_flags"].isna(), [*series, "period"]]
    known = pd.MultiIndex.from_frame(new_totals)
    now, base = (
        known.get_indexer(pd.MultiIndex.from_frame(pairs[[*series, name]])) >= 0 for name in ("period", "base_period")
    )
    return now | base


def relative_revisions(changes: pd.DataFrame) -> pd.DataFrame:
    """The aligned totals that had a value before, with their `revision`, largest first. A withdrawal is infinite."""
    rows = changes[(changes["estimator"] == "aligned") & (changes["measure"] == "total")].dropna(
        subset="previous_estimate"
    )
    rows = rows[rows["estimate"] != rows["previous_estimate"]]
    revision = ((rows["estimate"] - rows["previous_estimate"]) / rows["previous_estimate"].abs()).fillna(np.inf)
    return rows.assign(revision=revision).sort_values("revision", key=abs, ascending=False)
