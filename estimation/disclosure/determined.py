"""Which hidden cells follow from the identities.

A move is a change to the hidden cells that keeps every identity, and so a vector of their null space. A reader cannot
tell the truth from the truth plus a move. A cell is therefore determined exactly if no move changes it.
"""

from typing import TYPE_CHECKING

import numpy as np

from estimation.core.arrays import Booleans, Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array

RANDOM_MOVES = 4
RIDGE = 1e-8  # some identities follow from others
MAX_REFINEMENTS = 30
KEPT = 1e-12
MOVES = 1e-6
FREE = 1e-4


def determined_cells(identities: "csr_array", holds: Booleans, hidden: Booleans) -> Booleans:
    """Those of the `hidden` cells that a reader can work out from the identities that hold."""
    identities = identities[np.flatnonzero(holds)][:, np.flatnonzero(hidden)]
    identities = identities[np.flatnonzero(np.diff(identities.indptr))]
    determined = np.zeros(len(hidden), bool)
    if identities.shape[0]:
        determined[hidden] = np.abs(_random_moves(identities)).max(axis=1) < MOVES
    return determined


def _random_moves(identities: "csr_array") -> Floats:
    """Random vectors, projected on the null space. They change every cell that any move changes."""
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    count, cells = identities.shape
    normal = (identities @ identities.T + RIDGE * eye_array(count)).tocsc()
    factors = splu(normal, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    moves = np.random.default_rng(0).standard_normal((cells, RANDOM_MOVES))
    for _ in range(MAX_REFINEMENTS):
        errors = identities @ moves
        if np.abs(errors).max() < KEPT * np.sqrt(cells):
            return moves
        moves -= identities.T @ factors.solve(errors)
    raise ArithmeticError("the check of the withheld series did not converge")


def movable_cells(identities: Floats, shown: Booleans) -> tuple[Booleans, Booleans]:
    """Which of a few hidden cells some move changes: now, and once the `shown` ones are known too."""
    from scipy.linalg import cho_factor, cho_solve

    identities = identities[identities.any(axis=1)]
    projection = np.eye(len(shown))  # on the null space
    if len(identities):
        normal = identities @ identities.T + RIDGE * np.eye(len(identities))
        projection -= identities.T @ cho_solve(cho_factor(normal), identities)
    freedom, with_shown = projection.diagonal(), projection[shown]
    inverse = np.linalg.inv(with_shown[:, shown] + RIDGE * np.eye(len(with_shown)))
    lost = (with_shown * (inverse @ with_shown)).sum(axis=0)
    return freedom > FREE, freedom - lost > FREE
