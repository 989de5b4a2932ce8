"""The identities between cells, and the periods in which each holds.

Parts and categories are only stated for lowest-level domains, since they follow for the parents.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from estimation.core.arrays import Booleans, Integers
from tasks.disclosure.cells import LEAF, Cells
from tasks.disclosure.editions import Record
from tasks.disclosure.overlaps import closed_groups
from tasks.disclosure.parts import Sum, definitions_of_parts

if TYPE_CHECKING:
    from scipy.sparse import csr_array

LINE = ["domain", "variable", "breakdown"]


@dataclass(frozen=True)
class Identities:
    terms: pd.DataFrame  # `identity`, `cell` and `sign`, which is −1 for the sum
    holds: Booleans  # (identities, periods)
    holds_given_zeros: Booleans  # for a reader who knows which totals are zero


@dataclass(frozen=True)
class System:
    """All identities in one matrix, those of the parents first."""

    identities: "csr_array"  # (identities, cells)
    holds: Booleans
    holds_given_zeros: Booleans
    parents: Integers  # their cells
    rows_of_parts: dict[Sum, slice]

    @property
    def is_of_a_parent(self) -> Booleans:
        return np.arange(len(self.holds)) < len(self.parents)

    def where_parent(self, condition: Booleans) -> Booleans:
        """From (cells, periods) to the identities of the parents that meet it, (identities, periods)."""
        met = np.zeros_like(self.holds)
        met[: len(self.parents)] = condition[self.parents]
        return met

    def under(self, definition: frozenset[Sum]) -> Booleans:
        """All identities but those of other definitions of the parts."""
        counts = np.ones(len(self.holds), bool)
        for one, rows in self.rows_of_parts.items():
            counts[rows] = one in definition
        return counts


def system_of(record: Record, cells: Cells) -> System:
    """Its matrix depends on the labels of the cells alone, and not on their values."""
    from scipy.sparse import csr_array

    sums = sorted({one for definition in definitions_of_parts(record) for one in definition})
    others = [of_parents(cells), of_categories(cells)]
    if record.overlaps is not None:
        others.append(of_nested_categories(cells, record.overlaps))
    blocks = [*others, *(of_parts(cells, *one) for one in sums)]
    starts = np.cumsum([0, *(len(block.holds) for block in blocks)]).tolist()
    terms = pd.concat(
        block.terms.assign(identity=block.terms["identity"] + start)
        for block, start in zip(blocks, starts, strict=False)
    )
    places = (terms["identity"].to_numpy(int), terms["cell"].to_numpy(int))
    return System(
        identities=csr_array((terms["sign"].to_numpy(float), places), shape=(starts[-1], len(cells.labels))),
        holds=np.vstack([block.holds for block in blocks]),
        holds_given_zeros=np.vstack([block.holds_given_zeros for block in blocks]),
        parents=np.flatnonzero(cells.labels["leaves"] != LEAF),
        rows_of_parts={one: slice(starts[at], starts[at + 1]) for at, one in enumerate(sums, len(others))},
    )


def of_parents(cells: Cells) -> Identities:
    """A parent with a number is the sum of those of its domains that have one."""
    parents = cells.labels[cells.labels["leaves"] != LEAF]
    parents = parents.assign(identity=np.arange(len(parents)))
    members = parents.drop(columns=["domain", "cell"]).merge(cells.leaf_sets, on="leaves")
    members = members.merge(_leaves(cells), on=[*LINE, "category"])
    holds = cells.has_number[parents["cell"]]
    return Identities(pd.concat([_terms(members, 1), _terms(parents, -1)]), holds, holds)


def of_categories(cells: Cells) -> Identities:
    """A category without a number is zero, provided that another has one."""
    leaves = _leaves(cells)
    categories = leaves[leaves["breakdown"] != ""]
    lines = categories[LINE].drop_duplicates()
    lines = lines.merge(
        leaves.loc[leaves["breakdown"] == "", ["domain", "variable", "cell"]], on=["domain", "variable"]
    )
    lines = lines.assign(identity=np.arange(len(lines)))
    members = categories.merge(lines.drop(columns="cell"), on=LINE)
    holds = cells.has_number[lines["cell"]] & _any_of(cells.has_number, leaves, lines)
    return Identities(pd.concat([_terms(members, 1), _terms(lines, -1)]), holds, holds)


def of_nested_categories(cells: Cells, overlaps: pd.DataFrame) -> Identities:
    """Each breakdown is aligned alone, so the two sides may differ a little. That is too little to hide anything."""
    members, counts = closed_groups(overlaps, cells.periods)
    terms = members.merge(_leaves(cells), on=[*LINE, "category"])[["identity", "cell", "sign"]]

    def on_side(sign: int, condition: Booleans) -> Booleans:
        side, met = terms[terms["sign"] == sign], np.zeros_like(counts)
        np.logical_or.at(met, side["identity"].to_numpy(), condition[side["cell"]])
        return met

    is_not_zero = np.abs(cells.values) > 0
    has_both_sides = on_side(1, cells.has_number) & on_side(-1, cells.has_number)
    holds = counts & has_both_sides & (on_side(1, is_not_zero) == on_side(-1, is_not_zero))
    return Identities(terms, holds, holds)


def of_parts(cells: Cells, whole: str, parts: tuple[str, ...]) -> Identities:
    """In a domain and in each category. A part without any number is unknown, so nothing follows there."""
    leaves, place = _leaves(cells), ["domain", "breakdown", "category"]
    leaves = leaves[leaves["variable"].isin([whole, *parts])]
    places = leaves[place].drop_duplicates()
    places = places.assign(identity=np.arange(len(places)))
    members = leaves.merge(places, on=place)
    is_whole = members["variable"] == whole

    holds, holds_given_zeros = np.ones((2, len(places), len(cells.periods)), bool)
    for variable in (whole, *parts):
        lines = places.assign(variable=variable)
        has_numbers = _any_of(cells.has_number, leaves, lines)
        # A variable that is zero in a domain is so in each category, also if it is not broken down.
        is_zero = _any_of(cells.values == 0, leaves, lines.assign(breakdown=""))
        holds &= has_numbers
        holds_given_zeros &= has_numbers | is_zero
    terms = pd.concat([_terms(members[~is_whole], 1), _terms(members[is_whole], -1)])
    return Identities(terms, holds, holds_given_zeros)


def _leaves(cells: Cells) -> pd.DataFrame:
    return cells.labels.loc[cells.labels["leaves"] == LEAF, [*LINE, "category", "cell"]]


def _terms(rows: pd.DataFrame, sign: int) -> pd.DataFrame:
    return rows[["identity", "cell"]].assign(sign=sign)


def _any_of(condition: Booleans, leaves: pd.DataFrame, lines: pd.DataFrame) -> Booleans:
    """Whether it holds for any category of each of the `lines`, (lines, periods)."""
    by_line = pd.DataFrame(condition[leaves["cell"]], pd.MultiIndex.from_frame(leaves[LINE])).groupby(LINE).any()
    return by_line.reindex(pd.MultiIndex.from_frame(lines[LINE]), fill_value=False).to_numpy(bool)
