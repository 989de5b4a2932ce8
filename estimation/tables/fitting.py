"""Fitting a table to its restriction sets: first its level, then the gaps that remain, and last its final figures."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
from scipy import sparse

from estimation.core.arrays import Booleans, Floats, Integers, divide
from estimation.core.assumed_errors import ASSUMED_RELATIVE_VARIANCE
from estimation.core.flags import OF_ALL_PARTS, OF_LINKS, Flag, has, only, where, without
from estimation.reconcile.restriction_sets import JointRestrictionSet, JointSources, Restriction
from estimation.reconcile.targets import DISAGREEMENT
from estimation.survey.gaps import NEGLIGIBLE
from estimation.tables.cells import Cells, Columns, Table
from estimation.tables.solver import Equations, Solution, close_gaps

# However unlikely by chance, a gap under this share of its terms is no disagreement. Answers are rounded.
SMALL_GAP = 0.005
NOT_PASSED_ON = OF_ALL_PARTS | OF_LINKS | Flag.OUTSIDE_WINDOW | Flag.ZERO_STRATUM | Flag.LARGE_UNIT_ABSENT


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


def follow_level(problem: Problem) -> Problem:
    """What a benchmark adds to a whole, it adds to its parts in proportion, unless they have a level of their own."""
    cells, matrix = problem.cells, problem.equations.matrix
    if not (cells.level.any() or cells.free_level.any()):
        return problem

    def shared_out(level: Floats, totals: Floats) -> Solution:
        sizes = np.abs(totals) * problem.moves
        tiers = [sizes * ~cells.has_own_level, sizes]
        return close_gaps(level, Equations(matrix, np.zeros(matrix.shape[0])), tiers, np.zeros(len(level), bool))

    free, published = shared_out(cells.free_level, cells.free), shared_out(cells.level, cells.totals)
    # A total that is raised by a tenth has its error raised by a tenth.
    raised_errors = divide(free.totals - cells.free_level, cells.free)[:, None] * cells.errors
    level_errors = free.errors(cells.level_errors + raised_errors, matrix)
    levelled = replace(
        cells,
        free=cells.free + free.totals - cells.free_level,
        free_level=free.totals,
        totals=cells.totals + published.totals - cells.level,
        level=published.totals,
        errors=cells.errors + level_errors - cells.level_errors,
        level_errors=level_errors,
    )
    return replace(problem, cells=levelled)


def spread_gaps(problem: Problem, before: Problem, columns: Columns) -> Problem:
    """As if no total were final. The binding sums stay as they were `before`."""
    cells = problem.cells
    passed_on = _flags_of_the_fixed(problem)
    lacks_units = problem.moves & _lacks_units(cells.flags, passed_on)
    free, kept = _solve(problem, cells.free, problem.binding @ before.cells.free, problem.moves, lacks_units, columns)
    published, _ = _solve(
        problem, cells.totals, problem.binding @ before.cells.totals, problem.moves, lacks_units, columns
    )
    errors = free.errors(cells.errors, kept).copy()

    # A move that sampling error does not explain may be wrong by all of its size, and one that stands in for units
    # that were not asked is as uncertain as any other prediction.
    disagrees = _in_unlikely_gaps(problem, columns, excused=lacks_units)
    doubt = np.where(lacks_units, np.sqrt(ASSUMED_RELATIVE_VARIANCE), disagrees)
    errors[:, columns.assumed] += doubt * (free.totals - cells.free)
    # So may the move of a part that has made room for a benchmark which disagrees with the survey.
    of_benchmarks = _flags_of_benchmarked_siblings(problem)
    errors[:, columns.assumed] += has(of_benchmarks, Flag.SOURCES_DISAGREE) * (cells.free - before.cells.free)
    sizes = np.linalg.norm(errors[:, columns.sources], axis=1)
    is_exact = sizes <= NEGLIGIBLE * np.maximum(np.abs(free.totals), sizes.max(initial=0))
    errors[is_exact & problem.moves] = 0

    flags = cells.flags | passed_on | of_benchmarks | where(disagrees, Flag.SOURCES_DISAGREE)
    flags = np.where(is_exact, flags, without(flags, Flag.CENSUS))
    fitted = replace(
        cells,
        free=free.totals,
        totals=published.totals,
        errors=errors,
        flags=np.where(problem.moves, flags, cells.flags),
        # The units that were lacking are added as a level is, so that its own parts follow in proportion too.
        free_level=cells.free_level + lacks_units * (free.totals - cells.free),
        level=cells.level + lacks_units * (published.totals - cells.totals),
        level_errors=cells.level_errors + lacks_units[:, None] * (errors - cells.errors),
    )
    return replace(problem, cells=fitted)


def keep_final(problem: Problem, before: Problem, columns: Columns) -> tuple[Problem, list[str]]:
    """The final totals stand, and the open ones make up for that. With the labels of what cannot hold."""
    cells = problem.cells
    is_final = ~np.isnan(cells.final)
    is_open, sums = problem.moves & ~is_final, problem.binding @ before.cells.totals
    start = np.where(is_final, cells.final, cells.totals)
    solution, _ = _solve(problem, start, sums, is_open, np.zeros(len(start), bool), columns)
    is_missed = Equations(problem.binding, sums).gaps(solution.totals, 1e-8) != 0
    flags = cells.flags | where(problem.moves & _involved(problem.binding, is_missed), Flag.BENCHMARK_NOT_MET)
    is_unmet = (problem.equations.gaps(solution.totals, 1e-10) != 0) & _has_any(problem.equations.matrix, is_open)
    # Of two that contradict each other, the solver may meet either.
    is_at_fault = _has_any(problem.equations.matrix, is_open & _involved(problem.equations.matrix, is_unmet))
    unmet = [problem.labels[row] for row in np.flatnonzero(is_at_fault)]
    return replace(problem, cells=replace(cells, totals=solution.totals, flags=flags)), unmet


def _solve(
    problem: Problem, totals: Floats, sums: Floats, moves: Booleans, lacks_units: Booleans, columns: Columns
) -> tuple[Solution, sparse.csr_array]:
    """With the matrix of the equations that it was solved for. The binding `sums` give way if they must."""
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
    is_signed = has(cells.flags, Flag.NEGATIVE_VALUES) | has(_flags_of_the_fixed(problem), Flag.NEGATIVE_VALUES)
    protected = moves & ~is_signed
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


def _flags_of_the_fixed(problem: Problem) -> Integers:
    """For each cell, the warnings on the totals that it is fitted to."""
    return without(_flags_beside(problem, problem.is_fixed), NOT_PASSED_ON)


def _flags_of_benchmarked_siblings(problem: Problem) -> Integers:
    """For each cell that makes room for another's own level, what the flags say of that level."""
    has_own_level = problem.cells.has_own_level
    flags = _flags_beside(problem, has_own_level & problem.moves)
    return only(flags, Flag.BENCHMARKED | Flag.SOURCES_DISAGREE) * (problem.moves & ~has_own_level)


def _flags_beside(problem: Problem, chosen: Booleans) -> Integers:
    """For each cell, the flags of the `chosen` cells that share a restriction with it."""
    rows, cells = problem.equations.matrix.nonzero()
    by_row, by_cell = np.zeros(len(problem.labels), np.int64), np.zeros(len(problem.moves), np.int64)
    np.bitwise_or.at(by_row, rows, np.where(chosen, problem.cells.flags, 0)[cells])
    np.bitwise_or.at(by_cell, cells, by_row[rows])
    return by_cell


def _lacks_units(own: Integers, of_whole: Integers) -> Booleans:
    """It was not asked of a stratum that its whole has, or only its whole was raised to a wider frame."""
    is_not_asked = has(own, Flag.NOT_ASKED) & ~has(of_whole, Flag.NOT_ASKED)
    return is_not_asked | (has(of_whole, Flag.PARTIAL_FRAME) & ~has(own, Flag.PARTIAL_FRAME))


def _in_unlikely_gaps(problem: Problem, columns: Columns, excused: Booleans) -> Booleans:
    """The cells of the restrictions that are missed by far more than chance, even if the totals were independent."""
    cells, matrix = problem.cells, problem.equations.matrix
    gaps = np.abs(problem.equations.gaps(cells.free, SMALL_GAP))
    variances = (matrix * matrix) @ (cells.errors[:, columns.sources] ** 2).sum(axis=1)
    is_unlikely = (gaps > DISAGREEMENT * np.sqrt(variances)) & ~_has_any(matrix, excused)
    return problem.moves & _involved(matrix, is_unlikely)
