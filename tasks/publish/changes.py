"""Which figures a vintage changes: the new, the revised and the withdrawn ones."""

import numpy as np
import pandas as pd

from estimation.core.arrays import Booleans
from estimation.core.flags import Flag, names
from schemas.keys import CATEGORY, KEY
from sql.store.figures import COLUMNS, LEVELS, NUMBERS
from tasks.periods import first_months_of
from tasks.publish.figure_arrays import FigureArrays
from tasks.run.window import EstimationWindow

_ROUNDING = 1e-11
_WITHOUT_TOTALS = ["overlap", "composite"]  # the estimators that give growth rates only


def find_changes(figures: pd.DataFrame, previous: pd.DataFrame, window: EstimationWindow) -> pd.DataFrame:
    """The new, revised and withdrawn figures, with their previous values. `previous` is `Workload.previous`."""
    pairs = side_by_side(figures, previous)
    is_open = pairs["month"].to_numpy() > window.unrevised_through
    is_gone = pairs["flags"].isna().to_numpy()
    last_figure_stands = np.zeros(len(pairs), bool)
    if is_gone.any():
        pairs["flags"] = pairs["flags"].fillna(names(Flag.WITHDRAWN))
        last_figure_stands = is_gone & _may_drop_out(pairs, is_open, window)
    is_revised = figures_differ(pairs) & ~last_figure_stands
    is_added_as_final = ~is_gone & _rests_on_new_final_total(pairs, is_open)
    changed = np.where(is_open, is_revised, is_added_as_final)
    return pairs.loc[changed, [*COLUMNS, "previous_estimate"]].reset_index(drop=True)


def side_by_side(new: pd.DataFrame, old: pd.DataFrame) -> pd.DataFrame:
    """The figures of both, with `previous_` before the columns of `old`. Flags are missing where a side lacks one."""
    values = [*NUMBERS, "flags"]
    previous = old[[*KEY, "month", *values]]
    if previous.empty:  # its columns may lack their types
        previous = previous.astype(dict.fromkeys(KEY, "str") | {"month": int} | dict.fromkeys(NUMBERS, float))
    previous = previous.rename(columns={name: f"previous_{name}" for name in values})
    return new.merge(previous, how="outer", on=[*KEY, "month"])


@np.errstate(invalid="ignore")  # the last check tells of infinite numbers
def figures_differ(pairs: pd.DataFrame, tolerance: float = _ROUNDING) -> Booleans:
    """Which pairs differ in their flags, or in a number by more than `tolerance` times the figure's size."""
    figures = FigureArrays(pairs)
    std_error = figures.numbers("std_error")
    # A growth rate is a ratio less one, so even near zero it is only as exact as that ratio.
    least_scale = np.where(figures.where(measure=["growth"]), 1e-3, 0)
    scale = np.abs(figures.numbers("estimate")) + np.where(np.isnan(std_error), 0, std_error) + least_scale
    differs: Booleans = (pairs["flags"] != pairs["previous_flags"]).to_numpy(copy=True)
    for name in NUMBERS:
        new, old = figures.numbers(name), figures.numbers(f"previous_{name}")
        differs |= (np.isnan(new) != np.isnan(old)) | (np.abs(new - old) > tolerance * scale)
    return differs


def _may_drop_out(pairs: pd.DataFrame, is_open: Booleans, window: EstimationWindow) -> Booleans:
    """The figures that are not withdrawn when a run no longer gives them, so that their last value stands."""
    figures = FigureArrays(pairs)
    # The overlap cannot be estimated once its base has left the window.
    base_has_left = first_months_of(pairs["base_period"]).to_numpy() < window.first_month
    # A category has long been empty if none of its variables has had an open total other than zero.
    had_a_total = is_open & figures.where(measure=["total"]) & (np.abs(figures.numbers("previous_estimate")) > 0)
    categories = figures.groups(["domain", *CATEGORY])
    in_empty_category = ~figures.where(breakdown=[""]) & ~np.isin(categories, categories[had_a_total])
    return (base_has_left & figures.where(estimator=_WITHOUT_TOTALS)) | in_empty_category


def _rests_on_new_final_total(pairs: pd.DataFrame, is_open: Booleans) -> Booleans:
    """A figure for a final period is only added together with one of its totals, and never replaced."""
    is_new_total = ~is_open & FigureArrays(pairs).where(measure=LEVELS) & pairs["previous_flags"].isna().to_numpy()
    if not is_new_total.any():
        return is_new_total
    figures = FigureArrays(pairs.assign(estimator=pairs["estimator"].replace(_WITHOUT_TOTALS, "standard")))
    total, base = figures.find_period_and_base(is_new_total)
    return (total >= 0) | (base >= 0)


def revised_totals(changes: pd.DataFrame) -> Booleans:
    """Which changes move a domain's aligned total that had a value."""
    figures = FigureArrays(changes)
    estimate, previous = figures.numbers("estimate"), figures.numbers("previous_estimate")
    is_total = figures.where(estimator=["aligned"], measure=["total"], breakdown=[""])
    return is_total & ~np.isnan(previous) & np.not_equal(estimate, previous)


def relative_revisions(changes: pd.DataFrame) -> pd.DataFrame:
    """The revised totals with their `revision`, largest first. That of a withdrawal is infinite."""
    revised = changes[revised_totals(changes)]
    revision = (revised["estimate"] - revised["previous_estimate"]) / revised["previous_estimate"].abs()
    return revised.assign(revision=revision.fillna(np.inf)).sort_values("revision", key=abs, ascending=False)
