"""Secondary suppression: as few and as small further groups as it takes to leave no hidden cell determined.

A linear programme protects each determined cell in turn. Then the groups that have become redundant are dropped.
"""

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, divide
from estimation.disclosure.neighbours import SMALL_TABLE, Neighbours
from estimation.disclosure.table import MIN_CHANGE, Table, determined_cells, undetermined_cells

MAX_SWAPS = 8
MAX_SIZE_FOR_SWAPS = 200  # cells times scenarios
# Both are small beside the weight of one series, so that fewer series go before smaller ones.
COST_OF_SIZE = 0.1
COST_OF_GAPS = 0.5
COST_OF_AVOIDED, COST_OF_KNOWN = 1e6, 1e8
SCALE = 1e3  # or the solver would take the differences between small series for rounding


def suppress(table: Table, required: Booleans) -> Booleans:
    """The groups to withhold, with the `required`, so that no cell of theirs is determined in any scenario."""
    if not required.any() or not table.holds.any():
        return required
    search = _Search(table)
    withheld = _pruned(search, search.protect(required), required)
    return _with_swaps(search, withheld, required) if table.can_hide.size <= MAX_SIZE_FOR_SWAPS else withheld


class _Search:
    """The search for secondary suppressions in one table. It remembers the patterns that it has found safe."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.neighbours = Neighbours(table)
        self._avoided = -1
        self._checked: set[bytes] = set()
        self._disclosed: dict[int, Booleans] = {}  # by scenario, the cells that no suppression can protect

    def protect(self, withheld: Booleans, avoided: int = -1) -> Booleans:
        """The `withheld` groups and those that protect them, which need protection too, in every scenario.

        The `avoided` group is only taken where no other will do.
        """
        withheld, self._avoided = withheld.copy(), avoided
        hardest_first = np.argsort(self.table.can_hide.sum(axis=1), kind="stable")
        while True:
            count = withheld.sum()
            for scenario in hardest_first:
                self._protect_scenario(int(scenario), withheld)
            if withheld.sum() == count:
                return withheld

    def _protect_scenario(self, scenario: int, withheld: Booleans) -> None:
        table = self.table
        hidden = table.hidden(scenario, withheld)
        pattern = np.packbits(np.concatenate([table.holds[scenario], hidden])).tobytes()
        if pattern in self._checked:
            return
        determined = determined_cells(table.identities, table.holds[scenario], hidden)
        if not determined.any():
            self._checked.add(pattern)
            return
        costs = self._rough_costs(scenario, withheld)
        cells = np.flatnonzero(determined)
        for cell in cells[np.argsort(-table.groups.sizes[table.group_of[cells]], kind="stable")]:
            if determined[cell]:
                changed = self._cheapest_perturbation(scenario, int(cell), withheld, costs)
                withheld[table.group_of[changed]] = True
                determined[changed] = False
                costs[changed] = 0

    def _rough_costs(self, scenario: int, withheld: Booleans) -> Floats:
        """Every cell's cost, only for choosing the neighbours."""
        table = self.table
        costs = self._costs(np.arange(len(table.group_of)), table.can_hide, withheld)
        is_bound = abs(table.identities).T @ table.holds[scenario] > 0
        return np.where(table.can_hide[scenario], costs, COST_OF_KNOWN * is_bound)

    def _costs(self, cells: Integers, can_hide: Booleans, withheld: Booleans) -> Floats:
        """The cost of withholding each cell. One with gaps would need a second wherever it cannot hide."""
        groups = self.table.group_of[cells]
        sizes = self.table.groups.sizes[groups]
        # A series of zeros is the worst cover, however small it is.
        relative_sizes = np.where(sizes > 0, divide(sizes, sizes.max()), 1)
        gaps = 1 - can_hide.mean(axis=0)
        costs = self.table.groups.weights[groups] * (1 + COST_OF_GAPS * gaps) + COST_OF_SIZE * relative_sizes
        return np.where(withheld[groups], 0, costs + COST_OF_AVOIDED * (groups == self._avoided))

    def _cheapest_perturbation(self, scenario: int, cell: int, withheld: Booleans, rough_costs: Floats) -> Integers:
        """The cells that must change with `cell`. There are none if earlier exports give it away in any case."""
        can_hide = self.table.can_hide[scenario]
        if scenario in self._disclosed and self._disclosed[scenario][cell]:
            return np.empty(0, np.int64)
        changed = self._solve(scenario, cell, self.neighbours.around(cell, can_hide, rough_costs), withheld)
        if changed is not None:
            return changed
        if scenario not in self._disclosed:
            self._disclosed[scenario] = determined_cells(self.table.identities, self.table.holds[scenario], can_hide)
        if self._disclosed[scenario][cell]:
            return np.empty(0, np.int64)
        everything = np.flatnonzero(can_hide & ~self._disclosed[scenario])
        changed = self._solve(scenario, cell, everything, withheld)
        return everything if changed is None else changed

    def _solve(self, scenario: int, cell: int, cells: Integers, withheld: Booleans) -> Integers | None:
        """The cells that change in the perturbation with the least sum of cost × |change| that raises `cell` by one.

        The result is None if there is no such perturbation.
        """
        from scipy.optimize import Bounds, LinearConstraint, milp
        from scipy.sparse import hstack

        table = self.table
        rows = self.neighbours.identities_of(cells)
        identities = self.neighbours.by_cell[cells][:, rows[table.holds[scenario, rows]]].T
        where_it_hides = np.flatnonzero(table.can_hide[:, cell])
        costs = self._costs(cells, table.can_hide[np.ix_(where_it_hides, cells)], withheld)

        # A change is a rise less a fall. The cell itself rises by one, and does not fall.
        is_own = cells == cell
        least = np.concatenate([is_own, np.zeros(len(cells))])
        most = np.concatenate([np.where(is_own, 1, np.inf), np.where(is_own, 0, np.inf)])
        solution = milp(
            SCALE * np.tile(costs, 2),
            constraints=LinearConstraint(hstack([identities, -identities]).tocsc(), 0, 0),
            bounds=Bounds(least, most),
        )
        if not solution.success or solution.x is None:
            return None
        rises, falls = np.split(solution.x, 2)
        changed: Integers = cells[np.abs(rises - falls) > MIN_CHANGE]
        return changed


def _information_loss(table: Table, withheld: Booleans) -> tuple[float, float]:
    """What withholding these groups costs. Fewer series come before smaller ones."""
    return table.groups.weights[withheld].sum(), table.groups.sizes[withheld].sum()


def _with_swaps(search: _Search, withheld: Booleans, required: Booleans) -> Booleans:
    """The best pattern that is found by trying without each secondary group, for which a small table has the time.

    The best group for one cell need not be the best for all.
    """
    table, tried = search.table, required.copy()
    for _ in range(MAX_SWAPS):
        untried = np.flatnonzero(withheld & ~tried)
        if not len(untried):
            break
        group = int(untried[table.groups.sizes[untried].argmax()])
        tried[group] = True
        others = withheld & (np.arange(len(withheld)) != group)
        rivals = [_pruned(search, search.protect(start, group), required) for start in (others, required)]
        withheld = min([withheld, *rivals], key=lambda choice: _information_loss(table, choice))
    return withheld


def _pruned(search: _Search, withheld: Booleans, required: Booleans) -> Booleans:
    """The `withheld` groups without the redundant ones, if that loses less."""
    table = search.table
    pruned = _without_redundant(table, search.neighbours, withheld, required)
    if (pruned == withheld).all():
        return withheld
    # Groups were dropped on the evidence of their neighbours, so the whole table has the last word.
    return min(search.protect(pruned), withheld, key=lambda choice: _information_loss(table, choice))


def _without_redundant(table: Table, neighbours: Neighbours, withheld: Booleans, required: Booleans) -> Booleans:
    """The `withheld` groups, less those that later ones have made needless. The dearest are tried first."""
    withheld = withheld.copy()
    usable = withheld[table.group_of] & table.can_hide.any(axis=0)
    costs = np.where(usable, 0.0, 1.0)
    added = np.flatnonzero(withheld & ~required)
    for group in added[np.lexsort((-table.groups.sizes[added], -table.groups.weights[added]))]:
        if withheld[group]:
            own = np.flatnonzero(usable & (table.group_of == group))
            cells = np.unique(np.concatenate([own, *(neighbours.around(int(cell), usable, costs) for cell in own)]))
            redundant = _redundant_with(table, neighbours, cells, int(group), required)
            withheld[redundant] = False
            shown = cells[np.isin(table.group_of[cells], redundant)]
            usable[shown], costs[shown] = False, 1
    return withheld


def _redundant_with(table: Table, neighbours: Neighbours, cells: Integers, group: int, required: Booleans) -> list[int]:
    """The group and the secondary ones that it would give away, or nothing if it would give away a required one."""
    rows, groups = neighbours.identities_of(cells), table.group_of[cells]
    identities = neighbours.by_cell[cells][:, rows].T.toarray()
    patterns = np.hstack([table.holds[:, rows], table.can_hide[:, cells]])
    distinct = {pattern.tobytes(): np.split(pattern, [len(rows)]) for pattern in patterns}
    sees_everything = len(table.group_of) <= SMALL_TABLE

    redundant = {group}
    while True:
        count = len(redundant)
        for holds, hidden in distinct.values():
            shown = np.isin(groups[hidden], list(redundant))
            if not shown.any():
                continue
            before, after = undetermined_cells(identities[np.ix_(holds, hidden)], shown)
            if (shown & ~before).any() and not sees_everything:
                return []  # it may serve a cell further away
            given_away = groups[hidden][before & ~after]
            if required[given_away].any():
                return []
            redundant.update(given_away.tolist())
        if len(redundant) == count:
            return sorted(redundant)
