"""Withholding further groups until no hidden cell is determined."""

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, divide
from estimation.disclosure.determined import MOVES, determined_cells
from estimation.disclosure.neighbours import Neighbours
from estimation.disclosure.table import Table

# Both are small beside the weight of one series, so that fewer series go before smaller ones.
PRICE_OF_SIZE = 0.1
PRICE_OF_GAPS = 0.5
PRICE_OF_AVOIDED, PRICE_OF_KNOWN = 1e6, 1e8
SCALE = 1e3  # or the solver would take the differences between small series for rounding


class Partners:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.neighbours = Neighbours(table)
        self._avoided = -1
        self._checked: set[bytes] = set()
        self._lost: dict[int, Booleans] = {}

    def protect(self, withheld: Booleans, avoided: int = -1) -> Booleans:
        """The `withheld` groups and their partners. A partner needs protection too, in every world.

        The `avoided` group is only taken where no other will do.
        """
        withheld, self._avoided = withheld.copy(), avoided
        hardest_first = np.argsort(self.table.can_hide.sum(axis=1), kind="stable")
        while True:
            count = withheld.sum()
            for world in hardest_first:
                self._protect_world(int(world), withheld)
            if withheld.sum() == count:
                return withheld

    def _protect_world(self, world: int, withheld: Booleans) -> None:
        table = self.table
        hidden = table.hidden(world, withheld)
        situation = np.packbits(np.concatenate([table.holds[world], hidden])).tobytes()
        if situation in self._checked:
            return
        exposed = determined_cells(table.identities, table.holds[world], hidden)
        if not exposed.any():
            self._checked.add(situation)
            return
        prices = self._rough_prices(world, withheld)
        cells = np.flatnonzero(exposed)
        for cell in cells[np.argsort(-table.groups.sizes[table.group_of[cells]], kind="stable")]:
            if exposed[cell]:
                moved = self._cheapest_move(world, int(cell), withheld, prices)
                withheld[table.group_of[moved]] = True
                exposed[moved] = False
                prices[moved] = 0

    def _rough_prices(self, world: int, withheld: Booleans) -> Floats:
        """They only choose the neighbours."""
        table = self.table
        prices = self._prices(np.arange(len(table.group_of)), table.can_hide, withheld)
        is_bound = abs(table.identities).T @ table.holds[world] > 0
        return np.where(table.can_hide[world], prices, PRICE_OF_KNOWN * is_bound)

    def _prices(self, cells: Integers, can_hide: Booleans, withheld: Booleans) -> Floats:
        """A partner with gaps would need a second one in the worlds in which it cannot hide."""
        groups = self.table.group_of[cells]
        sizes = self.table.groups.sizes[groups]
        # A series of zeros is the worst cover, however small it is.
        relative_sizes = np.where(sizes > 0, divide(sizes, sizes.max()), 1)
        gaps = 1 - can_hide.mean(axis=0)
        prices = self.table.groups.weights[groups] * (1 + PRICE_OF_GAPS * gaps) + PRICE_OF_SIZE * relative_sizes
        return np.where(withheld[groups], 0, prices + PRICE_OF_AVOIDED * (groups == self._avoided))

    def _cheapest_move(self, world: int, cell: int, withheld: Booleans, rough_prices: Floats) -> Integers:
        """The cells that it changes. There are none if earlier exports give the cell away in any case."""
        can_hide = self.table.can_hide[world]
        if world in self._lost and self._lost[world][cell]:
            return np.empty(0, np.int64)
        moved = self._solve(world, cell, self.neighbours.around(cell, can_hide, rough_prices), withheld)
        if moved is not None:
            return moved
        if world not in self._lost:
            self._lost[world] = determined_cells(self.table.identities, self.table.holds[world], can_hide)
        if self._lost[world][cell]:
            return np.empty(0, np.int64)
        everything = np.flatnonzero(can_hide & ~self._lost[world])
        moved = self._solve(world, cell, everything, withheld)
        return everything if moved is None else moved

    def _solve(self, world: int, cell: int, cells: Integers, withheld: Booleans) -> Integers | None:
        """The least sum of price × |change|, over the moves that raise `cell` by one. None if there is no such move."""
        from scipy.optimize import Bounds, LinearConstraint, milp
        from scipy.sparse import hstack

        table = self.table
        rows = self.neighbours.identities_of(cells)
        identities = self.neighbours.by_cell[cells][:, rows[table.holds[world, rows]]].T
        where_it_hides = np.flatnonzero(table.can_hide[:, cell])
        prices = self._prices(cells, table.can_hide[np.ix_(where_it_hides, cells)], withheld)

        # A change is a rise less a fall. The cell itself rises by one, and does not fall.
        is_own = cells == cell
        least = np.concatenate([is_own, np.zeros(len(cells))])
        most = np.concatenate([np.where(is_own, 1, np.inf), np.where(is_own, 0, np.inf)])
        solution = milp(
            SCALE * np.tile(prices, 2),
            constraints=LinearConstraint(hstack([identities, -identities]).tocsc(), 0, 0),
            bounds=Bounds(least, most),
        )
        if not solution.success or solution.x is None:
            return None
        rises, falls = np.split(solution.x, 2)
        moved: Integers = cells[np.abs(rises - falls) > MOVES]
        return moved
