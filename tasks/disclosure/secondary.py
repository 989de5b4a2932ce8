"""From the record of totals to the table on which partners are chosen, and back to series."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from estimation.core.arrays import Booleans, Floats, Integers, divide
from estimation.disclosure.suppression import with_partners
from estimation.disclosure.table import OF_A_PARENT, WHOLE_DOMAIN, Groups, Places, Table
from schemas.keys import SERIES
from sql.store.withheld import SECONDARY
from tasks.disclosure.cells import LEAF, Cells, lay_out
from tasks.disclosure.editions import Record
from tasks.disclosure.parts import definitions_of_parts
from tasks.disclosure.worlds import find_worlds
from tasks.run.inputs import TOTAL

# What it costs to withhold a series. Whole domains make up the plain export, which should lose as little as it can.
CATEGORY_WEIGHT, HEADLINE_CATEGORY_WEIGHT, DOMAIN_WEIGHT, HEADLINE_WEIGHT = 1, 10, 100, 10_000


def protected(record: Record, reasons: "pd.Series[str]", joint_variables: Sequence[Sequence[str]]) -> Booleans:
    """The series to withhold so that those with `reasons` do not follow. `joint_variables` go together in a domain."""
    required = (reasons != "").to_numpy()
    if not required.any():
        return required
    series = record.series
    joined = series.assign(variable=_first_of_its_set(series["variable"], joint_variables))
    group_of_series = np.asarray(joined.groupby(SERIES).ngroup(), np.int64)
    required_groups = np.bincount(group_of_series, required) > 0
    table = _table_of(record, group_of_series, required & (reasons != SECONDARY).to_numpy())
    withheld: Booleans = with_partners(table, required_groups)[group_of_series]
    return withheld


def _table_of(record: Record, group_of_series: Integers, is_confidential: Booleans) -> Table:
    cells = lay_out(record)
    worlds = find_worlds(record, cells, is_confidential)
    group_of = group_of_series[cells.labels["series"]]

    is_headline, is_category = record.series["domain"] == TOTAL, record.series["breakdown"] != ""
    of_categories = np.where(is_headline, HEADLINE_CATEGORY_WEIGHT, CATEGORY_WEIGHT)
    weights = np.where(is_category, of_categories, np.where(is_headline, HEADLINE_WEIGHT, DOMAIN_WEIGHT))
    sizes = np.zeros(group_of_series.max() + 1)
    np.maximum.at(sizes, group_of, _sizes(record, cells))
    groups = Groups(np.bincount(group_of_series, weights).astype(float), sizes)
    return Table(worlds.identities, worlds.holds, worlds.can_hide, group_of, groups, _places(record, cells))


def _sizes(record: Record, cells: Cells) -> Floats:
    """Mean absolute totals. A flow is taken by the month, so that a quarterly series compares with a monthly one."""
    variables = cells.labels["variable"]
    kinds = variables.map({name: record.newest.configuration.kind_of(name) for name in variables.unique()})
    months = np.where((kinds == "flow").to_numpy()[:, None], [period.months for period in cells.periods], 1)
    return divide(np.nansum(np.abs(cells.values) / months, axis=1), cells.has_number.sum(axis=1))


def _places(record: Record, cells: Cells) -> Places:
    labels = cells.labels
    sums = [(whole, *parts) for definition in definitions_of_parts(record) for whole, parts in sorted(definition)]
    blocks = labels.groupby([labels["domain"], _first_of_its_set(labels["variable"], sums)]).ngroup()

    def numbered(*columns: str) -> Integers:
        return np.where(labels["breakdown"] == "", WHOLE_DOMAIN, labels.groupby(list(columns)).ngroup() + 1)

    return Places(
        block=np.where(labels["leaves"] == LEAF, blocks, OF_A_PARENT),
        variable=np.asarray(labels.groupby("variable").ngroup(), np.int64),
        breakdown=numbered("breakdown"),
        category=numbered("breakdown", "category"),
    )


def _first_of_its_set(variables: "pd.Series[str]", sets: Iterable[Sequence[str]]) -> "pd.Series[str]":
    """Sets that share a variable are one."""
    merged: dict[str, set[str]] = {}
    for names in sets:
        together = set(names).union(*(merged.get(name, ()) for name in names))
        merged |= dict.fromkeys(together, together)
    return variables.map({name: min(merged.get(name, [name])) for name in variables.unique()})
