"""As few and as small further groups as it takes: protect each cell in turn, then drop the partners that are spare."""

import numpy as np

from estimation.core.arrays import Booleans, Integers
from estimation.disclosure.determined import movable_cells
from estimation.disclosure.neighbours import SMALL_TABLE, Neighbours
from estimation.disclosure.partners import Partners
from estimation.disclosure.table import Table

MAX_SWAPS = 8
MAX_SIZE_FOR_SWAPS = 200  # cells times worlds


def with_partners(table: Table, required: Booleans) -> Booleans:
    """The groups to withhold, so that no cell of theirs is determined in any world. The `required` are among them."""
    if not required.any() or not table.holds.any():
        return required
    partners = Partners(table)
    withheld = _lean(partners, partners.protect(required), required)
    return _with_swaps(partners, withheld, required) if table.can_hide.size <= MAX_SIZE_FOR_SWAPS else withheld


def _burden(table: Table, withheld: Booleans) -> tuple[float, float]:
    """Fewer series come before smaller ones."""
    return table.groups.weights[withheld].sum(), table.groups.sizes[withheld].sum()


def _with_swaps(partners: Partners, withheld: Booleans, required: Booleans) -> Booleans:
    """The best partner for one cell need not be the best for all. A small table has the time to try without each."""
    table, tried = partners.table, required.copy()
    for _ in range(MAX_SWAPS):
        untried = np.flatnonzero(withheld & ~tried)
        if not len(untried):
            break
        group = int(untried[table.groups.sizes[untried].argmax()])
        tried[group] = True
        others = withheld & (np.arange(len(withheld)) != group)
        rivals = [_lean(partners, partners.protect(start, group), required) for start in (others, required)]
        withheld = min([withheld, *rivals], key=lambda choice: _burden(table, choice))
    return withheld


def _lean(partners: Partners, generous: Booleans, required: Booleans) -> Booleans:
    table = partners.table
    lean = _without_spare(table, partners.neighbours, generous, required)
    if (lean == generous).all():
        return generous
    # Partners were dropped on the evidence of their neighbours, so the whole table has the last word.
    return min(partners.protect(lean), generous, key=lambda choice: _burden(table, choice))


def _without_spare(table: Table, neighbours: Neighbours, withheld: Booleans, required: Booleans) -> Booleans:
    """A partner that was chosen early may have been made needless by later ones. The dearest are tried first."""
    withheld = withheld.copy()
    usable = withheld[table.group_of] & table.can_hide.any(axis=0)
    prices = np.where(usable, 0.0, 1.0)
    added = np.flatnonzero(withheld & ~required)
    for group in added[np.lexsort((-table.groups.sizes[added], -table.groups.weights[added]))]:
        if withheld[group]:
            own = np.flatnonzero(usable & (table.group_of == group))
            cells = np.unique(np.concatenate([own, *(neighbours.around(int(cell), usable, prices) for cell in own)]))
            spare = _spare_with(table, neighbours, cells, int(group), required)
            withheld[spare] = False
            shown = cells[np.isin(table.group_of[cells], spare)]
            usable[shown], prices[shown] = False, 1
    return withheld


def _spare_with(table: Table, neighbours: Neighbours, cells: Integers, group: int, required: Booleans) -> list[int]:
    """The group and the partners that it would give away, or nothing if it would give away a required one."""
    rows, groups = neighbours.identities_of(cells), table.group_of[cells]
    identities = neighbours.by_cell[cells][:, rows].T.toarray()
    situations = np.hstack([table.holds[:, rows], table.can_hide[:, cells]])
    distinct = {situation.tobytes(): np.split(situation, [len(rows)]) for situation in situations}
    sees_everything = len(table.group_of) <= SMALL_TABLE

    spare = {group}
    while True:
        count = len(spare)
        for holds, hidden in distinct.values():
            shown = np.isin(groups[hidden], list(spare))
            if not shown.any():
                continue
            before, after = movable_cells(identities[np.ix_(holds, hidden)], shown)
            if (shown & ~before).any() and not sees_everything:
                return []  # it may serve a cell further away
            given_away = groups[hidden][before & ~after]
            if required[given_away].any():
                return []
            spare.update(given_away.tolist())
        if len(spare) == count:
            return sorted(spare)
