"""The identities between cells, and the periods in which each holds.

Parts and categories are only stated for lowest-level domains, since they follow for the parents.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimation.arrays import Booleans
from tasks.run.withholding.cells import LEAF, Cells

LINE = ["domain", "variable", "breakdown"]
Sum = tuple[str, tuple[str, ...]]  # a whole and its parts


@dataclass(frozen=True)
class Identities:
    terms: pd.DataFrame  # `identity`, `cell` and `sign`, which is −1 for the sum
    holds: Booleans  # (identities, periods)
    holds_given_zeros: Booleans  # for a reader who knows which totals are zero


def of_parents(cells: Cells) -> tuple[Identities, Booleans]:
    """A parent with a number is the sum of those of its domains that have one.

    The second value says where an earlier export showed the parent, and today's no longer does.
    """
    parents = cells.labels[cells.labels["leaves"] != LEAF]
    parents = parents.assign(identity=np.arange(len(parents)))
    members = parents.drop(columns=["domain", "cell"]).merge(cells.leaf_sets, on="leaves")
    members = members.merge(_leaves(cells), on=[*LINE, "category"])
    terms = pd.concat([_terms(members, 1), _terms(parents, -1)])

    has_lost_a_term = np.zeros((len(parents), len(cells.periods)), bool)
    with_empty = members[cells.is_empty[members["cell"]].any(axis=1)]
    np.logical_or.at(has_lost_a_term, with_empty["identity"].to_numpy(), cells.is_empty[with_empty["cell"]])
    held_earlier = cells.was_shown[parents["cell"]] & ~has_lost_a_term
    holds = cells.has_number[parents["cell"]]
    return Identities(terms, holds, holds), held_earlier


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
