"""Restriction sets on a table, as one system of equations on its stacked totals."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
from scipy import sparse

from estimation.arrays import Booleans, Floats
from estimation.domain.restriction_sets import Restriction
from estimation.flags import Flag
from estimation.joint.restriction_sets import JointRestrictionSet, JointSources
from estimation.joint.solver import Equations
from estimation.joint.table import Cells, Table


@dataclass(frozen=True)
class BuiltSet:
    """Its restrictions weigh the totals of its `variables`, stacked in that order."""

    variables: Sequence[Hashable]
    fixed: Sequence[Hashable]
    restrictions: list[Restriction]


def build_set(one: JointRestrictionSet, table: Table, domain: str) -> BuiltSet:
    lines = {name: table[name] for name in one.variables}
    sources = JointSources(
        domain=domain,
        periods_of={name: line.periods for name, line in lines.items()},
        kinds={name: line.kind for name, line in lines.items()},
        estimates=np.concatenate([line.cells.totals for line in lines.values()]),
    )
    return BuiltSet(one.variables, one.fixed, list(one.build(sources)))


@dataclass(frozen=True)
class Problem:
    places: dict[Hashable, slice]  # of each series among the cells
    cells: Cells
    is_fixed: Booleans  # the cell is of a series that the others are fitted to
    equations: Equations
    labels: list[str]  # of the equations
    binding: sparse.csr_array  # sums that are to stay as they are, if they can

    @property
    def moves(self) -> Booleans:
        return self.cells.can_move & ~self.is_fixed

    def put_into(self, table: Table) -> Table:
        moved = {name: place for name, place in self.places.items() if not self.is_fixed[place].any()}
        return table | {name: replace(table[name], cells=self.cells[place]) for name, place in moved.items()}


def pose(table: Table, sets: Sequence[BuiltSet], earlier: Sequence[BuiltSet] = ()) -> Problem:
    """What the `earlier` sets bind goes on holding. Their other variables stay as they are."""
    moving = dict.fromkeys(name for one in sets for name in one.variables)
    earlier = [one for one in earlier if moving.keys() & one.variables]
    names = list(moving | dict.fromkeys(name for one in earlier for name in one.variables))
    bounds = list(accumulate((len(table[name].periods) for name in names), initial=0))
    places = {name: slice(first, end) for name, first, end in zip(names, bounds, bounds[1:], strict=False)}
    for name in (name for one in sets for name in one.fixed):
        moving.pop(name, None)

    def rows(variables: Sequence[Hashable], weights: list[Floats] | Floats) -> sparse.csr_array:
        columns = np.concatenate([np.arange(places[name].start, places[name].stop) for name in variables])
        dense = np.array(weights, float).reshape(len(weights), len(columns))
        row, column = np.nonzero(dense)
        return sparse.csr_array((dense[row, column], (row, columns[column])), shape=(len(dense), bounds[-1]))

    restrictions = [restriction for one in sets for restriction in one.restrictions]
    matrix = sparse.vstack([rows(one.variables, [own.weights for own in one.restrictions]) for one in sets], "csr")
    binding = [rows([name], table[name].binding) for name in moving if len(table[name].binding)]
    binding += [rows(one.variables, [own.weights for own in one.restrictions if not own.std_error]) for one in earlier]
    return Problem(
        places=places,
        cells=Cells.stacked([table[name].cells for name in names]),
        is_fixed=np.repeat([name not in moving for name in names], np.diff(bounds)),
        equations=Equations(matrix, np.array([restriction.value for restriction in restrictions], float)),
        labels=[restriction.label for restriction in restrictions],
        binding=sparse.vstack([matrix[:0], *binding], "csr"),
    )


def with_outside_errors(problem: Problem, std_errors: Floats, first_column: int) -> Problem:
    """A value with a standard error joins the totals, and moves as they do. Its error takes a column of its own."""
    rows = np.flatnonzero(std_errors)
    count, equations = len(rows), problem.equations
    errors = np.zeros((count, problem.cells.errors.shape[1]))
    errors[np.arange(count), first_column + np.arange(count)] = std_errors[rows]
    values = Cells.unlevelled(
        equations.targets[rows], errors, np.full(count, Flag.NEGATIVE_VALUES), np.ones(count, bool)
    )
    picks = sparse.csr_array((np.ones(count), (rows, np.arange(count))), shape=(len(std_errors), count))
    return replace(
        problem,
        cells=Cells.stacked([problem.cells, values]),
        is_fixed=np.pad(problem.is_fixed, (0, count)),
        equations=Equations(sparse.hstack([equations.matrix, -picks], "csr"), equations.targets * (std_errors == 0)),
        binding=sparse.hstack([problem.binding, sparse.csr_array((problem.binding.shape[0], count))], "csr"),
    )
