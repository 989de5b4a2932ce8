"""The totals laid out by cell and period. A parent has a cell for each set of domains that it has had."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from estimation.core.arrays import Booleans, Floats, Integers
from estimation.core.period import Period
from tasks.disclosure.editions import Edition, Record, standing_in

LEAF = -1


@dataclass(frozen=True)
class Cells:
    """The arrays are shaped (cells, periods)."""

    labels: pd.DataFrame  # the series' labels, and the numbers of the `cell`, its `series` and its set of `leaves`
    leaf_sets: pd.DataFrame  # each `domain` of each set of `leaves`
    periods: tuple[Period, ...]
    values: Floats  # today's
    last_values: Floats  # today's, or else the last that it had
    previous_values: tuple[Floats, ...]  # in each of the record's `previous` editions
    was_public: Booleans  # an earlier public export had a number

    @cached_property
    def has_number(self) -> Booleans:
        return ~np.isnan(self.values)

    @cached_property
    def is_gone(self) -> Booleans:
        return ~self.has_number & ~np.isnan(self.last_values)


def lay_out(record: Record) -> Cells:
    leaves_by_edition, leaf_sets = _sets_of_leaves(record)
    domain_of_series = pd.factorize(record.series["domain"])[0]

    def placed(totals: pd.DataFrame, edition: Edition | None = None) -> pd.DataFrame:
        """A total follows the hierarchy of the vintage that wrote it, or of the `edition` in which it is open."""
        totals = totals[totals["estimate"].notna()]
        vintages = totals["vintage"]
        if edition:
            vintages = vintages.mask(totals["month"] > edition.window.unrevised_through, edition.number)
        return totals.assign(leaves=leaves_by_edition[vintages, domain_of_series[totals["series"]]])

    totals = record.totals
    today, ever = placed(totals[totals["is_current"]], record.newest), placed(totals[totals["was_exported"]])
    previous = [placed(standing_in(totals, record.editions, one.number), one) for one in record.previous]
    everything = pd.concat([ever, *previous, today])
    keys = pd.MultiIndex.from_frame(everything[["series", "leaves"]].drop_duplicates()).sort_values()
    periods = pd.Index(everything["period"].unique()).sort_values()

    def laid_out(rows: pd.DataFrame) -> Floats:
        rows = rows.drop_duplicates(["series", "leaves", "period"], keep="last")
        cells = keys.get_indexer(pd.MultiIndex.from_frame(rows[["series", "leaves"]]))
        values = np.full((len(keys), len(periods)), np.nan)
        values[cells, periods.get_indexer(pd.Index(rows["period"]))] = rows["estimate"]
        return values

    labels = keys.to_frame(index=False).join(record.series, on="series")
    return Cells(
        labels=labels.assign(cell=labels.index),
        leaf_sets=leaf_sets,
        periods=tuple(map(Period.parse, periods)),
        values=laid_out(today),
        last_values=laid_out(everything),
        previous_values=tuple(map(laid_out, previous)),
        was_public=~np.isnan(laid_out(everything[everything["was_public"]])),
    )


def _sets_of_leaves(record: Record) -> tuple[Integers, pd.DataFrame]:
    """The number of the set, (editions, domains), and the members of each."""
    numbers: dict[tuple[str, ...], int] = {}
    domains = record.series["domain"].unique()
    sets = np.full((record.newest.number + 1, len(domains)), LEAF)
    for edition in record.editions.values():
        own = {parent: numbers.setdefault(tuple(leaves), len(numbers)) for parent, leaves in edition.parents.items()}
        sets[edition.number] = [own.get(domain, LEAF) for domain in domains]
    members = [(number, domain) for own_leaves, number in numbers.items() for domain in own_leaves]
    return sets, pd.DataFrame(members, columns=["leaves", "domain"]).astype({"leaves": int, "domain": "str"})
