"""The identities between cells that an intruder can use, and the periods in which each holds.

A parent is the sum of its domains, a domain of its categories, a region of its counties, and a whole of its parts.
All but the first are only stated for lowest-level domains, since they follow for the parents.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from estimation.core.arrays import Booleans, Integers
from estimation.core.period import Month, Period
from schemas.columns import breakdown_column
from schemas.config.methodology import Methodology
from schemas.errors import RefusalError
from schemas.keys import SERIES, WHOLE_SERIES, SeriesKey
from tasks.disclosure.history import Cells, History, keys_of
from tasks.run.inputs import Inputs

if TYPE_CHECKING:
    from scipy.sparse import csr_array


Sum = tuple[str, tuple[str, ...]]  # a whole and its parts
Sides = tuple[list[SeriesKey], list[SeriesKey]]  # categories of one breakdown, and of another
PAIR = [*WHOLE_SERIES, "breakdown", "other_breakdown"]
OVERLAP = [*PAIR, "category", "other_category"]
STAY = ["first_month", "last_month"]


@dataclass(frozen=True)
class Identities:
    """All identities in one matrix, those of the parents first."""

    matrix: "csr_array"  # (identities, cells): +1 for each term and −1 for the sum
    holds: Booleans  # (identities, periods)
    holds_given_zeros: Booleans  # for an intruder who knows which totals are zero
    parents: Integers  # their cells
    rows_of_parts: dict[Sum, slice]

    @property
    def is_of_a_parent(self) -> Booleans:
        return np.arange(len(self.holds)) < len(self.parents)

    def where_parent(self, condition: Booleans) -> Booleans:
        """The identities of the parents that meet a `condition` on (cells, periods), as (identities, periods)."""
        met = np.zeros_like(self.holds)
        met[: len(self.parents)] = condition[self.parents]
        return met

    def under(self, definition: frozenset[Sum]) -> Booleans:
        """All identities but those of other definitions of the parts."""
        counts = np.ones(len(self.holds), bool)
        for one, rows in self.rows_of_parts.items():
            counts[rows] = one in definition
        return counts


class _Block(NamedTuple):
    """The identities of one kind. In each, the cells of its `terms` add up to those of its `sums`."""

    terms: list[list[int]]
    sums: list[list[int]]
    holds: Booleans
    holds_given_zeros: Booleans


def identities_of(history: History, cells: Cells) -> Identities:
    """The identities between these cells. Their matrix does not depend on the cells' values."""
    leaves = {cells.keys[cell]: cell for cell in np.flatnonzero(cells.is_leaf).tolist()}
    wholes = sorted({one for definition in definitions_of_parts(history) for one in definition})
    others = [_of_parents(cells, leaves), _of_categories(cells, leaves)]
    if history.overlaps is not None:
        others.append(_of_nested_categories(cells, leaves, history.overlaps))
    blocks = [*others, *(_of_parts(cells, leaves, *one) for one in wholes)]
    starts = np.cumsum([0, *(len(block.holds) for block in blocks)]).tolist()
    terms = _incidence([row for block in blocks for row in block.terms], len(cells.keys))
    sums = _incidence([row for block in blocks for row in block.sums], len(cells.keys))
    return Identities(
        matrix=terms - sums,
        holds=np.vstack([block.holds for block in blocks]),
        holds_given_zeros=np.vstack([block.holds_given_zeros for block in blocks]),
        parents=np.flatnonzero(~cells.is_leaf),
        rows_of_parts={one: slice(starts[at], starts[at + 1]) for at, one in enumerate(wholes, len(others))},
    )


def _of_parents(cells: Cells, leaves: dict[SeriesKey, int]) -> _Block:
    """A parent with a number is the sum of those of its domains that have one."""
    terms, sums = [], []
    for cell, (key, domains) in enumerate(zip(cells.keys, cells.leaves, strict=True)):
        if domains is not None:
            terms.append(_cells_of([SeriesKey(domain, *key[1:]) for domain in domains], leaves))
            sums.append([cell])
    holds = cells.has_number[~cells.is_leaf]
    return _Block(terms, sums, holds, holds)


def _of_categories(cells: Cells, leaves: dict[SeriesKey, int]) -> _Block:
    """A domain is the sum of its categories. One without a number is zero, provided that another has one."""
    breakdowns = {key: own for key, own in _by_breakdown(leaves).items() if key.breakdown and key.whole in leaves}
    terms, sums = list(breakdowns.values()), [[leaves[key.whole]] for key in breakdowns]
    holds = _any_of(sums, cells.has_number) & _any_of(terms, cells.has_number)
    return _Block(terms, sums, holds, holds)


def _of_nested_categories(cells: Cells, leaves: dict[SeriesKey, int], overlaps: pd.DataFrame) -> _Block:
    """Categories of two breakdowns that hold the same units have the same sum.

    Each breakdown is aligned alone, so the two sides may differ a little. That is too little to hide anything.
    """
    groups, counts = _closed_groups(overlaps, cells.periods)
    terms, sums = ([_cells_of(group[side], leaves) for group in groups] for side in (0, 1))
    is_not_zero = np.abs(cells.values) > 0
    has_both_sides = _any_of(terms, cells.has_number) & _any_of(sums, cells.has_number)
    holds = counts & has_both_sides & (_any_of(terms, is_not_zero) == _any_of(sums, is_not_zero))
    return _Block(terms, sums, holds, holds)


def _of_parts(cells: Cells, leaves: dict[SeriesKey, int], whole: str, parts: tuple[str, ...]) -> _Block:
    """A whole is the sum of its parts, in a domain and in each category, unless one of them has no number at all."""
    variables = (whole, *parts)
    wholes = list(dict.fromkeys(SeriesKey(key.domain, whole, *key[2:]) for key in leaves if key.variable in variables))
    terms = [_cells_of([SeriesKey(key.domain, part, *key[2:]) for part in parts], leaves) for key in wholes]
    sums = [_cells_of([key], leaves) for key in wholes]

    # Whether it holds is the same for all categories of a breakdown.
    places = dict.fromkeys((key.domain, key.breakdown) for key in wholes)
    numbers = {place: number for number, place in enumerate(places)}
    by_breakdown = _by_breakdown(leaves)
    holds, holds_given_zeros = np.ones((2, len(numbers), len(cells.periods)), bool)
    for variable in variables:
        keys = [SeriesKey(domain, variable, breakdown) for domain, breakdown in numbers]
        has_numbers = _any_of([by_breakdown.get(key, []) for key in keys], cells.has_number)
        # A variable that is zero in a domain is so in each category, also if it is not broken down.
        is_zero = _any_of([by_breakdown.get(key.whole, []) for key in keys], cells.values == 0)
        holds &= has_numbers
        holds_given_zeros &= has_numbers | is_zero
    rows = [numbers[key.domain, key.breakdown] for key in wholes]
    return _Block(terms, sums, holds[rows], holds_given_zeros[rows])


def _cells_of(keys: list[SeriesKey], leaves: dict[SeriesKey, int]) -> list[int]:
    return [leaves[key] for key in keys if key in leaves]


def _by_breakdown(leaves: dict[SeriesKey, int]) -> dict[SeriesKey, list[int]]:
    """The cells under their keys without the category."""
    grouped: dict[SeriesKey, list[int]] = {}
    for key, cell in leaves.items():
        grouped.setdefault(SeriesKey(*key[:3]), []).append(cell)
    return grouped


def _incidence(groups: list[list[int]], cell_count: int) -> "csr_array":
    """A row for each group, with a one in each of its cells."""
    from scipy.sparse import csr_array

    rows = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    columns = np.array([cell for group in groups for cell in group], np.int64)
    return csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(groups), cell_count))


def _any_of(groups: list[list[int]], condition: Booleans) -> Booleans:
    """Whether any cell of each group meets a `condition` on (cells, periods), as (groups, periods)."""
    return np.asarray(_incidence(groups, len(condition)) @ condition > 0)


def definitions_of_parts(history: History) -> dict[frozenset[Sum], Month]:
    """The sets of sums that the editions' configurations have had, each with the last month of one that had it."""
    last_months: dict[frozenset[Sum], Month] = {}
    for edition in history.editions.values():
        definition = _sums_of(edition.configuration)
        last_months[definition] = max(edition.window.last_month, last_months.get(definition, 0))
    return last_months


def applying(definitions: dict[frozenset[Sum], Month], period: Period) -> list[frozenset[Sum]]:
    """The definitions to try in a period: each alone, since two may conflict, and all together, since they may not."""
    known = [definition for definition, last_month in definitions.items() if period.start <= last_month]
    widest = [definition for definition in known if not any(definition < other for other in known)]
    return list(dict.fromkeys([*widest, frozenset[Sum]().union(*widest)]))


def require_no_remainder(settings: Methodology) -> None:
    """Refuse a breakdown that only some parts have. The residual is no series, so the rules would never judge it."""
    for whole in settings.parts:
        for name in settings.breakdowns.get(whole, []):
            terms = list(_parts_in(settings, whole, name))
            lacking = [part for part in terms if name not in settings.breakdowns.get(part, [])]
            if 0 < len(lacking) < len(terms):
                raise RefusalError(
                    f"{whole!r} and some of its parts have the breakdown {name!r}, so what is left in a category "
                    f"follows by subtraction, and [confidentiality] cannot judge it; add {name!r} to the breakdowns "
                    f"of {', '.join(map(repr, lacking))}"
                )


def _sums_of(settings: Methodology) -> frozenset[Sum]:
    in_categories = {
        (whole, tuple(_parts_in(settings, whole, name)))
        for whole in settings.parts
        for name in settings.breakdowns.get(whole, [])
    }
    return frozenset({(whole, tuple(own)) for whole, own in settings.parts.items()} | in_categories)


def _parts_in(settings: Methodology, whole: str, breakdown: str) -> Iterator[str]:
    """The whole's parts in a breakdown. Where a part lacks the breakdown, its own parts take its place."""
    for part in settings.parts[whole]:
        is_passed_over = part in settings.parts and breakdown not in settings.breakdowns.get(part, [])
        yield from _parts_in(settings, part, breakdown) if is_passed_over else [part]


def overlaps_in(inputs: Inputs, settings: Methodology, first_month: Month) -> pd.DataFrame | None:
    """The categories of two breakdowns that share units, by `OVERLAP` and `STAY`; None if no variable has two."""
    pairs = [(variable, *pair) for variable, own in settings.breakdowns.items() for pair in combinations(own, 2)]
    if inputs.frame is None or not pairs:
        return None
    asked = inputs.responses[["variable", "survey"]].drop_duplicates()
    tables = []
    for variable, one, other in pairs:
        names = {breakdown_column(one): "category", breakdown_column(other): "other_category"}
        is_asked = inputs.frame["survey"].isin(list(asked["survey"][asked["variable"] == variable]))
        stays = inputs.frame.loc[is_asked, ["domain", *names, *STAY]].rename(columns=names)
        # The frame begins with the window, so its first month stands for the earlier ones.
        stays["first_month"] = stays["first_month"].mask(stays["first_month"] <= first_month, 0)
        tables.append(stays.drop_duplicates().assign(variable=variable, breakdown=one, other_breakdown=other))
    return pd.concat(tables, ignore_index=True).astype(dict.fromkeys(OVERLAP, "str"))


def _closed_groups(overlaps: pd.DataFrame, periods: tuple[Period, ...]) -> tuple[list[Sides], Booleans]:
    """The groups of categories in which both breakdowns hold the same units, and the periods in which each counts."""
    starts, ends = (np.array([getattr(period, name) for period in periods]) for name in ("start", "end"))
    is_there = (overlaps[["first_month"]].to_numpy() <= ends) & (overlaps[["last_month"]].to_numpy() >= starts)
    members, links = _as_graph(overlaps)
    pairs = members["pair"].to_numpy()

    found: dict[tuple[int, ...], Booleans] = {}
    columns_by_pattern: dict[bytes, list[int]] = {}
    for column in range(len(periods)):
        columns_by_pattern.setdefault(is_there[:, column].tobytes(), []).append(column)
    for columns in columns_by_pattern.values():
        groups_by_pair: dict[int, list[tuple[int, ...]]] = {}
        for group in _connected(links[:, is_there[:, columns[0]]], len(members)):
            groups_by_pair.setdefault(pairs[group[0]], []).append(group)
        for groups in (own for own in groups_by_pair.values() if len(own) > 1):
            # The largest follows from the domain's total. So it can take in a category that has left the frame.
            largest = max(groups, key=len)
            for group in groups:
                found.setdefault(group, np.zeros(len(periods), bool))[columns] = group is not largest

    keys, is_other = keys_of(members), members["is_other"].tolist()
    sides = [
        ([keys[at] for at in group if not is_other[at]], [keys[at] for at in group if is_other[at]]) for group in found
    ]
    return sides, np.array(list(found.values()), bool).reshape(len(found), len(periods))


def _as_graph(overlaps: pd.DataFrame) -> tuple[pd.DataFrame, Integers]:
    """The categories of each pair of breakdowns, and the two that each overlap links, (2, overlaps)."""
    rows = overlaps.assign(pair=overlaps.groupby(PAIR).ngroup())
    others = rows.assign(breakdown=rows["other_breakdown"], category=rows["other_category"])
    labels = ["pair", *SERIES, "is_other"]
    ends = pd.concat([rows.assign(is_other=False), others.assign(is_other=True)], ignore_index=True)[labels]
    numbers = np.asarray(ends.groupby(labels, sort=False).ngroup(), np.int64)
    return ends.drop_duplicates(ignore_index=True), numbers.reshape(2, -1)


def _connected(links: Integers, count: int) -> list[tuple[int, ...]]:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(links.shape[1]), (links[0], links[1])), shape=(count, count))
    _, components = connected_components(graph, directed=False)
    groups: dict[int, list[int]] = {}
    for member in np.unique(links).tolist():
        groups.setdefault(components[member], []).append(member)
    return [tuple(group) for group in groups.values()]
