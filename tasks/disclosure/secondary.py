"""The series that are withheld to protect others: secondary suppressions, their ratios, and renamed variables."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimation.core.arrays import Booleans, Floats, Integers, divide
from estimation.disclosure.suppression import suppress
from estimation.disclosure.table import OF_A_PARENT, WHOLE_DOMAIN, Groups, Places, Table
from schemas.keys import CATEGORY, SERIES, SeriesKey
from sql.store.withheld import RATIO, SECONDARY
from tasks.disclosure.history import History, Reasons
from tasks.disclosure.identities import definitions_of_parts
from tasks.disclosure.intruder import find_scenarios
from tasks.run.inputs import TOTAL

# What it costs to withhold a series. Whole domains make up the plain export, which should lose as little as it can.
CATEGORY_WEIGHT, HEADLINE_CATEGORY_WEIGHT, DOMAIN_WEIGHT, HEADLINE_WEIGHT = 1, 10, 100, 10_000
PLACE = ["domain", *CATEGORY, "period"]
SAME_WITHIN = 0.05  # of the median total, since the new variable is estimated afresh


@dataclass(frozen=True)
class Renaming:
    """Variables with a new name. Protection goes by label, so they would be published with other suppressions."""

    inheriting: list[int]  # the series of new variables that were withheld under an old name
    unclear: list[str]  # new variables that came as one with withheld series went, but have other totals


def additions(
    history: History, earlier: pd.DataFrame, required: dict[int, str], joint_variables: Sequence[Sequence[str]] = ()
) -> pd.DataFrame:
    """The series that get a reason or a new one. Each `is_new`, unless it was withheld as secondary before.

    `earlier` lists the series that stay withheld, and `required` has the reasons of others, by number.
    `joint_variables` are withheld together in a domain.
    """
    before = history.reasons_in(earlier)
    reasons = _overruled(before, required)
    reasons[_with_secondary(history, reasons, joint_variables) & (reasons == "")] = SECONDARY
    reasons = _overruled(reasons, _reasons_of_ratios(history, reasons))
    rows = history.series.assign(reason=pd.array(reasons, "str"), is_new=before == "")
    return rows.iloc[np.flatnonzero(reasons != before)]


def _overruled(reasons: Reasons, others: dict[int, str]) -> Reasons:
    """The reasons, with the `others` for the series that have none, or are only secondary."""
    reasons = reasons.copy()
    for series, reason in others.items():
        if reasons[series] in ("", SECONDARY):
            reasons[series] = reason
    return reasons


def _reasons_of_ratios(history: History, reasons: Reasons) -> dict[int, str]:
    """The ratios of withheld totals, by number, since a ratio and one of its totals give the other.

    The ratios of earlier configurations still have their rows.
    """
    terms: dict[str, set[str]] = {}
    for edition in history.editions.values():
        for ratio, pair in edition.configuration.ratios.items():
            terms.setdefault(ratio, set()).update(pair)
    reason_of, inherited = dict(zip(history.keys, reasons, strict=True)), {}
    for series, key in enumerate(history.keys):
        of_terms = {reason_of.get(key._replace(variable=term), "") for term in terms.get(key.variable, ())} - {""}
        if of_terms:
            inherited[series] = SECONDARY if of_terms == {SECONDARY} else RATIO
    return inherited


def _with_secondary(history: History, reasons: Reasons, joint_variables: Sequence[Sequence[str]]) -> Booleans:
    """The series to withhold so that those with `reasons` do not follow."""
    required: Booleans = reasons != ""
    if not required.any():
        return required
    first_of = _first_of_each_set(joint_variables)
    group_of_series = _numbered(
        [(key.domain, first_of.get(key.variable, key.variable), *key[2:]) for key in history.keys]
    )
    required_groups = np.bincount(group_of_series, required) > 0
    table = _table_of(history, group_of_series, required & (reasons != SECONDARY))
    withheld: Booleans = suppress(table, required_groups)[group_of_series]
    return withheld


def _table_of(history: History, group_of_series: Integers, is_confidential: Booleans) -> Table:
    scenarios, group_of = find_scenarios(history, is_confidential), group_of_series[history.cells.series]
    weights = np.bincount(group_of_series, [_weight(key) for key in history.keys]).astype(float)
    sizes = np.zeros(len(weights))
    np.maximum.at(sizes, group_of, _sizes(history))
    groups = Groups(weights, sizes)
    return Table(scenarios.identities, scenarios.holds, scenarios.can_hide, group_of, groups, _places(history))


def _weight(key: SeriesKey) -> int:
    if key.breakdown:
        return HEADLINE_CATEGORY_WEIGHT if key.domain == TOTAL else CATEGORY_WEIGHT
    return HEADLINE_WEIGHT if key.domain == TOTAL else DOMAIN_WEIGHT


def _sizes(history: History) -> Floats:
    """Each cell's mean absolute total. A flow is taken by the month, so that quarterly and monthly series compare."""
    cells, settings = history.cells, history.newest.configuration
    flows = {name for name in {key.variable for key in cells.keys} if settings.kind_of(name) == "flow"}
    is_flow = np.array([key.variable in flows for key in cells.keys], bool)
    months = np.where(is_flow[:, None], [period.months for period in cells.periods], 1)
    return divide(np.nansum(np.abs(cells.values) / months, axis=1), cells.has_number.sum(axis=1))


def _places(history: History) -> Places:
    keys = history.cells.keys
    first_of = _first_of_each_set((whole, *parts) for sums in definitions_of_parts(history) for whole, parts in sums)
    blocks = _numbered([(key.domain, first_of.get(key.variable, key.variable)) for key in keys])
    is_category = np.array([key.breakdown != "" for key in keys], bool)
    return Places(
        block=np.where(history.cells.is_leaf, blocks, OF_A_PARENT),
        variable=_numbered([key.variable for key in keys]),
        breakdown=np.where(is_category, _numbered([key.breakdown for key in keys]) + 1, WHOLE_DOMAIN),
        category=np.where(is_category, _numbered([(key.breakdown, key.category) for key in keys]) + 1, WHOLE_DOMAIN),
    )


def _numbered(labels: list[Any]) -> Integers:
    """The rank of each label among the distinct ones."""
    ranks = {label: rank for rank, label in enumerate(sorted(set(labels)))}
    return np.array([ranks[label] for label in labels], np.int64)


def _first_of_each_set(sets: Iterable[Sequence[str]]) -> dict[str, str]:
    """For each variable in the sets, the first name in its set. Sets that share a variable are one."""
    merged: dict[str, set[str]] = {}
    for names in sets:
        together = set(names).union(*(merged.get(name, ()) for name in names))
        merged |= dict.fromkeys(together, together)
    return {name: min(together) for name, together in merged.items()}


def find_renaming(history: History, earlier: pd.DataFrame, surveyed: set[str]) -> Renaming:
    """The new variables that take the place of one with withheld series.

    `earlier` lists the series that stay withheld, and `surveyed` the variables of today's responses.
    """
    if set(earlier["variable"]) <= surveyed:
        return Renaming([], [])
    variables = history.totals["series"].map(history.series["variable"])
    first_vintages = history.totals["vintage"].groupby(variables).min()
    new = sorted(first_vintages.index[first_vintages == history.newest.number])
    gone = sorted(set(earlier["variable"]).intersection(first_vintages.index) - surveyed)
    if not new or not gone:
        return Renaming([], [])

    totals = history.totals[history.totals["estimate"].abs() > 0].drop_duplicates(["series", "period"], keep="last")
    totals = totals.join(history.series[SERIES], on="series")
    both = totals[totals["variable"].isin(new)].merge(
        totals[totals["variable"].isin(gone)], on=PLACE, suffixes=("", "_old")
    )
    gaps = (both["estimate"] / both["estimate_old"] - 1).abs().groupby([both["variable"], both["variable_old"]])
    pairs = gaps.median().loc[lambda gap: gap <= SAME_WITHIN].index.to_frame(index=False)

    inherited = earlier.rename(columns={"variable": "variable_old"}).merge(pairs, on="variable_old")
    is_inheriting = history.reasons_in(inherited) != ""
    unclear = set(new) - set(pairs["variable"]) if set(gone) - set(pairs["variable_old"]) else set()
    return Renaming(np.flatnonzero(is_inheriting).tolist(), sorted(unclear))
