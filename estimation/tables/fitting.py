"""Fitting a table to its restriction sets: first its level, then the gaps that remain, and last its final figures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import TypeVar

import numpy as np
from scipy import sparse

from estimation.core.arrays import Booleans, Floats, Integers, divide
from estimation.core.assumed_errors import ASSUMED_RELATIVE_VARIANCE
from estimation.core.coverage import Basis
from estimation.core.flags import Flag, where, without
from estimation.reconcile.restriction_sets import JointRestrictionSet, JointSources, Restriction
from estimation.reconcile.targets import DISAGREEMENT
from estimation.survey.gaps import NEGLIGIBLE
from estimation.tables.cells import Cells, Columns, Table
from estimation.tables.solver import Equations, Solution, close_gaps
from schemas.keys import SeriesKey

# However unlikely by chance, a gap under this share of its terms is no disagreement. Answers are rounded.
SMALL_GAP = 0.005


Marks = TypeVar("Marks", Booleans, Integers)


@dataclass(frozen=True)
class BuiltSet:
    """A restriction set in one domain. Its restrictions weigh the totals of its `series`, stacked in that order."""

    series: Sequence[SeriesKey]
    fixed: Sequence[SeriesKey]
    restrictions: list[Restriction]


def build_set(one: JointRestrictionSet, table: Table, domain: str) -> BuiltSet:
    # An office's own set names whole variables.
    keys = {name: name if isinstance(name, SeriesKey) else SeriesKey(domain, str(name)) for name in one.variables}
    sources = JointSources(
        domain=domain,
        periods_of={name: table[key].periods for name, key in keys.items()},
        kinds={name: table[key].kind for name, key in keys.items()},
        estimates=np.concatenate([table[key].cells.totals for key in keys.values()]),
    )
    return BuiltSet(list(keys.values()), [keys[name] for name in one.fixed], list(one.build(sources)))


@dataclass(frozen=True)
class Problem:
    """Restriction sets on a table, as one system of equations on its stacked totals."""

    places: dict[SeriesKey, slice]  # of each series among the cells
    cells: Cells
    is_fixed: Booleans  # the cell is of a series that the others are fitted to
    equations: Equations
    labels: list[str]  # of the equations
    binding: sparse.csr_array  # sums that are to stay as they are, if they can

    @property
    def moves(self) -> Booleans:
        return self.cells.can_move & ~self.is_fixed

    @cached_property
    def _entries(self) -> tuple[Integers, Integers]:
        rows, cells = self.equations.matrix.nonzero()
        return rows.astype(np.int64), cells.astype(np.int64)

    def beside(self, marks: Marks) -> Marks:
        """For each cell, the union of the marks of the cells that share a restriction with it."""
        by_row, by_cell = np.zeros(len(self.labels), marks.dtype), np.zeros_like(marks)
        if marks.any():
            rows, cells = self._entries
            np.bitwise_or.at(by_row, rows, marks[cells])
            np.bitwise_or.at(by_cell, cells, by_row[rows])
        return by_cell

    def put_into(self, table: Table) -> Table:
        moved = {name: place for name, place in self.places.items() if not self.is_fixed[place].any()}
        return table | {name: replace(table[name], cells=self.cells[place]) for name, place in moved.items()}


def pose(table: Table, sets: Sequence[BuiltSet], earlier: Sequence[BuiltSet] = ()) -> Problem:
    """What the `earlier` sets bind goes on holding. Their other variables stay as they are."""
    moving = dict.fromkeys(name for one in sets for name in one.series)
    earlier = [one for one in earlier if moving.keys() & one.series]
    names = list(moving | dict.fromkeys(name for one in earlier for name in one.series))
    bounds = list(accumulate((len(table[name].periods) for name in names), initial=0))
    places = {name: slice(first, end) for name, first, end in zip(names, bounds, bounds[1:], strict=False)}
    for name in (name for one in sets for name in one.fixed):
        moving.pop(name, None)

    def rows(series: Sequence[SeriesKey], weights: list[Floats] | Floats) -> sparse.csr_array:
        columns = np.concatenate([np.arange(places[name].start, places[name].stop) for name in series])
        dense = np.array(weights, float).reshape(len(weights), len(columns))
        row, column = np.nonzero(dense)
        return sparse.csr_array((dense[row, column], (row, columns[column])), shape=(len(dense), bounds[-1]))

    restrictions = [restriction for one in sets for restriction in one.restrictions]
    matrix = sparse.vstack([rows(one.series, [own.weights for own in one.restrictions]) for one in sets], "csr")
    binding = [rows([name], table[name].binding) for name in moving if len(table[name].binding)]
    binding += [rows(one.series, [own.weights for own in one.restrictions if not own.std_error]) for one in earlier]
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
    can_be_negative = replace(Basis.plain(count), has_negative_values=np.ones(count, bool))
    values = Cells.unlevelled(equations.targets[rows], errors, can_be_negative, can_move=np.ones(count, bool))
    picks = sparse.csr_array((np.ones(count), (rows, np.arange(count))), shape=(len(std_errors), count))
    return replace(
        problem,
        cells=Cells.stacked([problem.cells, values]),
        is_fixed=np.pad(problem.is_fixed, (0, count)),
        equations=Equations(sparse.hstack([equations.matrix, -picks], "csr"), equations.targets * (std_errors == 0)),
        binding=sparse.hstack([problem.binding, sparse.csr_array((problem.binding.shape[0], count))], "csr"),
    )


def follow_level(problem: Problem) -> Problem:
    """What a benchmark adds to a whole, it adds to its parts in proportion, unless they have a level of their own."""
    cells, matrix = problem.cells, problem.equations.matrix
    if not (cells.level.any() or cells.unconstrained_level.any()):
        return problem

    def shared_out(level: Floats, totals: Floats) -> Solution:
        sizes = np.abs(totals) * problem.moves
        tiers = [sizes * ~cells.has_own_level, sizes]
        return close_gaps(level, Equations(matrix, np.zeros(matrix.shape[0])), tiers, np.zeros(len(level), bool))

    unconstrained, published = (
        shared_out(cells.unconstrained_level, cells.unconstrained),
        shared_out(cells.level, cells.totals),
    )
    # A total that is raised by a tenth has its error raised by a tenth.
    raised_errors = (
        divide(unconstrained.totals - cells.unconstrained_level, cells.unconstrained)[:, None] * cells.errors
    )
    level_errors = unconstrained.errors(cells.level_errors + raised_errors, matrix)
    levelled = replace(
        cells,
        unconstrained=cells.unconstrained + unconstrained.totals - cells.unconstrained_level,
        unconstrained_level=unconstrained.totals,
        totals=cells.totals + published.totals - cells.level,
        level=published.totals,
        errors=cells.errors + level_errors - cells.level_errors,
        level_errors=level_errors,
    )
    return replace(problem, cells=levelled)


def spread_gaps(problem: Problem, before: Problem, columns: Columns) -> Problem:
    """Close the gaps as if no total were final. The binding sums stay as they were `before`."""
    cells = problem.cells
    passed_on = _passed_on(problem)
    lacks_units = problem.moves & cells.basis.lacks_units_of(passed_on)
    unconstrained, kept = _solve(
        problem, cells.unconstrained, problem.binding @ before.cells.unconstrained, problem.moves, lacks_units, columns
    )
    published, _ = _solve(
        problem, cells.totals, problem.binding @ before.cells.totals, problem.moves, lacks_units, columns
    )
    errors = unconstrained.errors(cells.errors, kept).copy()

    # A move that sampling error does not explain may be wrong by all of its size, and one that stands in for units
    # that were not asked is as uncertain as any other prediction.
    disagrees = _in_unlikely_gaps(problem, columns, excused=lacks_units)
    doubt = np.where(lacks_units, np.sqrt(ASSUMED_RELATIVE_VARIANCE), disagrees)
    errors[:, columns.assumed] += doubt * (unconstrained.totals - cells.unconstrained)
    # So may the move of a part that has made room for a benchmark which disagrees with the survey.
    beside_disagreement = _beside_own_level(problem, cells.basis.sources_disagree)
    errors[:, columns.assumed] += beside_disagreement * (cells.unconstrained - before.cells.unconstrained)
    sizes = np.linalg.norm(errors[:, columns.sources], axis=1)
    is_exact = sizes <= NEGLIGIBLE * np.maximum(np.abs(unconstrained.totals), sizes.max(initial=0))
    errors[is_exact & problem.moves] = 0

    basis = cells.basis | passed_on
    basis = replace(
        basis,
        is_census=basis.is_census & is_exact,
        is_benchmarked=basis.is_benchmarked | _beside_own_level(problem, cells.basis.is_benchmarked),
        sources_disagree=basis.sources_disagree | beside_disagreement | disagrees,
    )
    fitted = replace(
        cells,
        unconstrained=unconstrained.totals,
        totals=published.totals,
        errors=errors,
        basis=cells.basis.replaced(problem.moves, basis),
        # The units that were lacking are added as a level is, so that its own parts follow in proportion too.
        unconstrained_level=cells.unconstrained_level + lacks_units * (unconstrained.totals - cells.unconstrained),
        level=cells.level + lacks_units * (published.totals - cells.totals),
        level_errors=cells.level_errors + lacks_units[:, None] * (errors - cells.errors),
    )
    return replace(problem, cells=fitted)


def keep_final(problem: Problem, before: Problem, columns: Columns) -> tuple[Problem, list[str]]:
    """The final totals stand, and the open ones make up for that. The list has the labels of what cannot hold."""
    cells = problem.cells
    is_final = ~np.isnan(cells.final)
    is_open, sums = problem.moves & ~is_final, problem.binding @ before.cells.totals
    start = np.where(is_final, cells.final, cells.totals)
    solution, _ = _solve(problem, start, sums, is_open, np.zeros(len(start), bool), columns)
    is_missed = Equations(problem.binding, sums).gaps(solution.totals, 1e-8) != 0
    basis = cells.basis.noting(where(problem.moves & _involved(problem.binding, is_missed), Flag.BENCHMARK_NOT_MET))
    is_unmet = (problem.equations.gaps(solution.totals, 1e-10) != 0) & _has_any(problem.equations.matrix, is_open)
    # Of two that contradict each other, the solver may meet either.
    is_at_fault = _has_any(problem.equations.matrix, is_open & _involved(problem.equations.matrix, is_unmet))
    unmet = [problem.labels[row] for row in np.flatnonzero(is_at_fault)]
    return replace(problem, cells=replace(cells, totals=solution.totals, basis=basis)), unmet


def _solve(
    problem: Problem, totals: Floats, sums: Floats, moves: Booleans, lacks_units: Booleans, columns: Columns
) -> tuple[Solution, sparse.csr_array]:
    """The solution, and the matrix that it was solved for. The binding `sums` give way if they must."""
    cells, equations = problem.cells, problem.equations
    variances = (cells.errors[:, columns.sources] ** 2).sum(axis=1)
    sizes = np.abs(totals)
    # Units that a total lacks explain a gap best, and then sampling error. A census can only move in proportion.
    tiers: list[Floats] = [
        (sizes + NEGLIGIBLE * sizes.max(initial=0)) * lacks_units,
        variances * moves,
        sizes * moves,
        np.where(moves, 1.0, 0.0),
    ]
    is_signed = cells.basis.has_negative_values
    protected = moves & ~is_signed & ~problem.beside(is_signed & problem.is_fixed)
    own = equations.only(_has_any(equations.matrix, moves))
    binding = Equations(problem.binding, sums).only(_has_any(problem.binding, moves))
    if len(binding.targets):
        both = Equations(sparse.vstack([own.matrix, binding.matrix], "csr"), np.append(own.targets, binding.targets))
        solution = close_gaps(totals, both, tiers, protected)
        if not solution.is_unmet.any():
            return solution, both.matrix
    return close_gaps(totals, own, tiers, protected), own.matrix


def _has_any(matrix: sparse.csr_array, cells: Booleans) -> Booleans:
    """Which rows weigh one of the cells."""
    return np.asarray(abs(matrix) @ cells > 0)


def _involved(matrix: sparse.csr_array, rows: Booleans) -> Booleans:
    """Which cells one of the rows weighs."""
    return np.asarray(rows @ abs(matrix) > 0)


def _passed_on(problem: Problem) -> Basis:
    """For each cell, the warnings on the totals that it is fitted to, less those that concern only their own units."""
    basis = problem.cells.basis.each(lambda own: problem.beside(own * problem.is_fixed)).warnings()
    nowhere = np.zeros(len(problem.is_fixed), bool)
    remarks = without(basis.remarks, Flag.LARGE_UNIT_ABSENT)
    return replace(basis, is_beyond_window=nowhere, has_zero_stratum=nowhere, remarks=remarks)


def _beside_own_level(problem: Problem, holds: Booleans) -> Booleans:
    """The cells that make room for another's own level, where this `holds` of that other."""
    has_own_level = problem.cells.has_own_level
    return problem.beside(holds & has_own_level & problem.moves) & problem.moves & ~has_own_level


def _in_unlikely_gaps(problem: Problem, columns: Columns, excused: Booleans) -> Booleans:
    """The cells of the restrictions that are missed by far more than chance, even if the totals were independent."""
    cells, matrix = problem.cells, problem.equations.matrix
    gaps = np.abs(problem.equations.gaps(cells.unconstrained, SMALL_GAP))
    variances = (matrix * matrix) @ (cells.errors[:, columns.sources] ** 2).sum(axis=1)
    is_unlikely = (gaps > DISAGREEMENT * np.sqrt(variances)) & ~_has_any(matrix, excused)
    return problem.moves & _involved(matrix, is_unlikely)
