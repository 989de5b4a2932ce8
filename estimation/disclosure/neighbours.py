"""The cells around one cell. Looking no further keeps the time in proportion to the number of series."""

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers
from estimation.disclosure.table import OF_A_PARENT, WHOLE_DOMAIN, Table

SMALL_TABLE = 150  # cells, all of which are neighbours
FEW = 4  # candidates under each parent, and in each breakdown


class Neighbours:
    """A table's cells, indexed by parent, block and nested category."""

    def __init__(self, table: Table) -> None:
        from scipy.sparse import diags_array

        self.places = table.places
        self.by_cell = table.identities.T.tocsr()
        is_parent = self.places.block == OF_A_PARENT
        of_parents, of_leaves = diags_array(is_parent.astype(float)), diags_array((~is_parent).astype(float))
        self.below = abs(of_parents @ self.by_cell @ table.identities @ of_leaves).tocsr()
        self.below.eliminate_zeros()
        self.above = self.below.T.tocsr()
        by_block = np.argsort(self.places.block, kind="stable")
        blocks, starts = np.unique(self.places.block[by_block], return_index=True)
        self.in_block = dict(zip(blocks.tolist(), np.split(by_block, starts[1:]), strict=True))
        self.nestings = table.identities[_between_breakdowns(table)]
        self.nestings_by_cell = self.nestings.T.tocsr()

    def around(self, cell: int, usable: Booleans, costs: Floats) -> Integers:
        """The cheapest domains under each of the cell's parents, in their cheapest categories, and their parents."""
        if len(usable) <= SMALL_TABLE:
            return np.flatnonzero(usable)
        is_parent = self.places.block[cell] == OF_A_PARENT
        anchors = self._cheapest_below(cell, usable, costs) if is_parent else np.array([cell])
        siblings = [self._cheapest_below(parent, usable, costs) for parent in self._parents_of(anchors)]

        shared = [WHOLE_DOMAIN, self.places.category[cell]]
        for anchor in anchors:
            own = self._usable_in(self.places.block[anchor], usable)
            shared += self._cheapest_categories(
                own[self.places.variable[own] == self.places.variable[cell]], costs, FEW
            )
        if self.nestings.nnz and len(anchors):
            of_anchors = np.concatenate([self._usable_in(block, usable) for block in self.places.block[anchors]])
            in_shared = of_anchors[np.isin(self.places.category[of_anchors], shared)]
            shared += list(self.places.category[self._with_nested(in_shared, usable, costs)])
        chosen = [np.array([cell])]
        for block in np.unique(self.places.block[np.concatenate([anchors, *siblings])]):
            own = self._usable_in(block, usable)
            categories = [*shared, *self._cheapest_categories(own, costs, 1)]
            chosen.append(own[np.isin(self.places.category[own], categories)])
        leaves = self._with_nested(np.concatenate(chosen), usable, costs)
        cells = np.union1d(leaves, self._parents_of(leaves))
        return cells[usable[cells]]

    def identities_of(self, cells: Integers) -> Integers:
        return np.unique(self.by_cell[cells].indices).astype(np.int64)

    def _with_nested(self, cells: Integers, usable: Booleans, costs: Floats) -> Integers:
        """The cells, and the cheapest on both sides of the identities between breakdowns that they are in.

        A county only changes against another of its region, or with the region. A second round reaches its towns too.
        """
        for _ in range(2 if self.nestings.nnz else 0):
            terms = self.nestings[np.unique(self.nestings_by_cell[cells].indices)].tocoo()
            is_usable = usable[terms.col]
            sides = (2 * terms.row.astype(np.int64) + (terms.data > 0))[is_usable]
            members = terms.col[is_usable].astype(np.int64)
            cells = np.union1d(cells, members[_cheapest_of_each(sides, costs[members], 2)])
        return cells

    def _parents_of(self, cells: Integers) -> Integers:
        return np.unique(self.above[cells].indices).astype(np.int64)

    def _usable_in(self, block: int, usable: Booleans) -> Integers:
        cells: Integers = self.in_block[block]
        return cells[usable[cells]]

    def _cheapest_below(self, parent: int, usable: Booleans, costs: Floats) -> Integers:
        """The parent's cheapest domains. Each also bears the costs of the parents that would change with it."""
        start, end = self.below.indptr[parent : parent + 2]
        cells: Integers = self.below.indices[start:end].astype(np.int64)
        cells = cells[usable[cells]]
        if len(cells) <= FEW:
            return cells
        with_parents = costs[cells] + self.above[cells] @ costs
        return cells[np.argsort(with_parents, kind="stable")[:FEW]]

    def _cheapest_categories(self, cells: Integers, costs: Floats, count: int) -> list[int]:
        """The `count` cheapest categories of each variable and breakdown."""
        variables, breakdowns = self.places.variable[cells], self.places.breakdown[cells]
        kinds = variables * (breakdowns.max(initial=0) + 1) + breakdowns
        return list(self.places.category[cells[_cheapest_of_each(kinds, costs[cells], count)]])


def _cheapest_of_each(kinds: Integers, costs: Floats, count: int) -> Integers:
    """The positions of the `count` cheapest of each kind."""
    order = np.lexsort((costs, kinds))
    ranks = np.arange(len(kinds)) - np.searchsorted(kinds[order], kinds[order])
    return np.asarray(order[ranks < count], np.int64)


def _between_breakdowns(table: Table) -> Integers:
    """The identities that have categories of one breakdown on one side, and of another on the other."""
    terms = table.identities.tocoo()
    sides = np.full((2, terms.shape[0]), WHOLE_DOMAIN)
    sides[(terms.data > 0).astype(int), terms.row] = table.places.breakdown[terms.col]
    return np.flatnonzero((sides != WHOLE_DOMAIN).all(axis=0) & (sides[0] != sides[1]))
