"""The sources of error that the variables of one domain share, laid side by side as the columns of their loadings."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from estimation.arrays import Floats, Integers, divide, semidefinite
from estimation.joint.errors.blocks import RESPONDENTS, Block, BlockName, Likeness
from estimation.joint.errors.roots import square_root

# Of more variables, only so many principal components are shared. The rest of each one's error counts as its own.
MAX_DIRECTIONS = 8


@dataclass(frozen=True)
class _Columns:
    """Each key has q columns. A variable loads on them by a vector, whose products are the correlations."""

    first: int
    keys: Integers  # sorted
    directions: dict[str, Floats]  # by variable, (q,)


class SharedSources:
    def __init__(self, blocks: Mapping[str, Iterable[Block]]) -> None:
        """`blocks` are by variable, from all its surveys."""
        by_name: dict[BlockName, list[tuple[str, Block]]] = {}
        for variable, own in blocks.items():
            for block in own:
                # The categories' errors rest on the respondents, even where the whole's do not.
                if block.loadings.any() or block.name == RESPONDENTS:
                    by_name.setdefault(block.name, []).append((variable, block))
        self.count = 0
        self._columns: dict[BlockName, _Columns] = {}
        for name, sharing in by_name.items():
            keys = np.unique(np.concatenate([block.keys for _, block in sharing]))
            directions = _directions([block.likeness for _, block in sharing])
            variables = [variable for variable, _ in sharing]
            self._columns[name] = _Columns(self.count, keys, dict(zip(variables, directions, strict=True)))
            self.count += len(keys) * directions.shape[1]

    def loadings(self, variable: str, blocks: Iterable[Block], periods: int) -> Floats:
        """(T, count), of the variable or of one of its categories in one survey."""
        loadings = np.zeros((periods, self.count))
        for block in blocks:
            columns = self._columns.get(block.name)
            if columns and variable in columns.directions:
                direction = columns.directions[variable]
                firsts = columns.first + len(direction) * np.searchsorted(columns.keys, block.keys)
                places = firsts[:, None] + np.arange(len(direction))
                loadings[:, places] += block.loadings.T[:, :, None] * direction
        return loadings


def _directions(likenesses: list[Likeness | None]) -> Floats:
    """(variables, q)."""
    known = [likeness for likeness in likenesses if likeness]
    if not known:
        return np.ones((len(likenesses), 1))
    correlations = _correlations(known)
    if len(known) <= MAX_DIRECTIONS:
        return square_root(correlations)
    eigenvalues, vectors = np.linalg.eigh(correlations)
    strongest: Floats = (vectors * np.sqrt(np.maximum(eigenvalues, 0)))[:, -MAX_DIRECTIONS:]
    return strongest


def _correlations(likenesses: list[Likeness]) -> Floats:
    """That of the residuals where both variables have an answer, times that of the two designs."""
    cells = np.unique(np.concatenate([likeness.cells for likeness in likenesses]))
    residuals, designs = np.full((len(likenesses), len(cells)), np.nan), np.zeros((len(likenesses), len(cells)))
    for row, likeness in enumerate(likenesses):
        columns = np.searchsorted(cells, likeness.cells)
        residuals[row, columns] = likeness.residuals
        designs[row, columns] = 0 if likeness.design is None else likeness.design
    given, residuals = (~np.isnan(residuals)).astype(float), np.nan_to_num(residuals)
    squares = residuals**2 @ given.T
    of_residuals = divide(residuals @ residuals.T, np.sqrt(squares * squares.T))
    lengths = np.linalg.norm(designs, axis=1)
    of_designs = divide(designs @ designs.T, np.outer(lengths, lengths), otherwise=1)
    correlations = of_residuals * of_designs
    np.fill_diagonal(correlations, 1)
    return semidefinite(correlations)
