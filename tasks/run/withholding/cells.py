"""The totals laid out by cell and period. A parent has a cell for each set of domains that it has had."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimation.arrays import Booleans, Floats
from estimation.period import Period
from tasks.run.withholding.editions import Record

LEAF = -1


@dataclass(frozen=True)
class Cells:
    """The arrays are shaped (cells, periods)."""

    labels: pd.DataFrame  # the series' labels, and the numbers of the `cell`, its `series` and its set of `leaves`
    leaf_sets: pd.DataFrame  # each `domain` of each set of `leaves`
    periods: tuple[Period, ...]
    values: Floats  # today's
    has_number: Booleans
    is_empty: Booleans  # it has a row without a number
    was_shown: Booleans  # an earlier public export had a number, and today's has none


def lay_out(record: Record) -> Cells:
    totals = record.totals
    totals = totals[totals["is_current"] | (totals["was_public"] & totals["estimate"].notna())]
    leaves, leaf_sets = _leaves_of(totals, record)
    totals = totals.assign(leaves=leaves)
    totals = totals[totals["is_current"] | (totals["leaves"] != LEAF)]

    by_cell = totals.groupby(["series", "leaves"])
    labels = by_cell.size().index.to_frame(index=False).join(record.series, on="series")
    rows = by_cell.ngroup().to_numpy()
    columns, periods = pd.factorize(totals["period"], sort=True)
    is_current = totals["is_current"].to_numpy()
    current, earlier = (rows[is_current], columns[is_current]), (rows[~is_current], columns[~is_current])

    values = np.full((len(labels), len(periods)), np.nan)
    values[current] = totals["estimate"].to_numpy()[is_current]
    has_number = ~np.isnan(values)
    has_row, had_number = np.zeros((2, *values.shape), bool)
    has_row[current] = had_number[earlier] = True
    return Cells(
        labels=labels.assign(cell=labels.index),
        leaf_sets=leaf_sets,
        periods=tuple(map(Period.parse, periods)),
        values=values,
        has_number=has_number,
        is_empty=has_row & ~has_number,
        was_shown=had_number & ~has_number,
    )


def _leaves_of(totals: pd.DataFrame, record: Record) -> tuple["pd.Series[int]", pd.DataFrame]:
    """A total follows the hierarchy of the vintage that wrote it, or of the newest if it is open."""
    numbers: dict[tuple[str, ...], int] = {}
    domain_of_series, domains = pd.factorize(record.series["domain"])
    sets = np.full((record.newest.number + 1, len(domains)), LEAF)
    for edition in record.editions.values():
        own = {parent: numbers.setdefault(tuple(leaves), len(numbers)) for parent, leaves in edition.parents.items()}
        sets[edition.number] = [own.get(domain, LEAF) for domain in domains]

    is_open = totals["is_current"] & (totals["month"] > record.newest.window.unrevised_through)
    vintages = totals["vintage"].mask(is_open & totals["estimate"].notna(), record.newest.number)
    leaves = pd.Series(sets[vintages, domain_of_series[totals["series"]]], totals.index)
    members = [(number, domain) for own_leaves, number in numbers.items() for domain in own_leaves]
    return leaves, pd.DataFrame(members, columns=["leaves", "domain"]).astype({"leaves": int, "domain": "str"})
