"""The published totals as an intruder sees them, and the audit of which hidden cells follow from the identities.

A perturbation is a change to the hidden cells that keeps every identity, and so a vector of their null space. An
intruder cannot tell the truth from the truth plus a perturbation. A cell is therefore determined exactly if no
perturbation changes it.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers

if TYPE_CHECKING:
    from scipy.sparse import csr_array

OF_A_PARENT = -1
WHOLE_DOMAIN = 0

RANDOM_PERTURBATIONS = 4
RIDGE = 1e-8  # some identities follow from others
MAX_REFINEMENTS = 30
MAX_RESIDUAL = 1e-12  # of an identity that a perturbation keeps
MIN_CHANGE = 1e-6  # of a cell that a perturbation changes
MIN_FREEDOM = 1e-4  # of a cell that is not determined: its diagonal element in the projection on the null space


@dataclass(frozen=True)
class Places:
    """Where each cell lies, (cells,). This guides secondary suppression, and never decides what is safe."""

    block: Integers  # a lowest-level domain and a variable with all its parts; or OF_A_PARENT
    variable: Integers
    breakdown: Integers  # or WHOLE_DOMAIN
    category: Integers  # numbered through all breakdowns; or WHOLE_DOMAIN


@dataclass(frozen=True)
class Groups:
    """The sets of series that are withheld together, (groups,). Most groups are a single series."""

    weights: Floats  # the number of series, or more for those that should go last
    sizes: Floats


@dataclass(frozen=True)
class Table:
    """Cells and the identities between them, under each scenario of what an intruder knows.

    A cell is a series' total in any one period. A scenario stands for all periods in which the same is known.
    """

    identities: "csr_array"  # (identities, cells): +1 for each term and −1 for the sum; a parent is in one identity
    holds: Booleans  # (scenarios, identities)
    can_hide: Booleans  # (scenarios, cells); an intruder knows the other cells, even if they are withheld
    group_of: Integers  # (cells,)
    groups: Groups
    places: Places

    def hidden(self, scenario: int, withheld: Booleans) -> Booleans:
        """The cells that an intruder is not told, if these groups are withheld."""
        hidden: Booleans = self.can_hide[scenario] & withheld[self.group_of]
        return hidden


def determined_cells(identities: "csr_array", holds: Booleans, hidden: Booleans) -> Booleans:
    """The `hidden` cells that an intruder can work out from the identities that hold."""
    identities = identities[np.flatnonzero(holds)][:, np.flatnonzero(hidden)]
    identities = identities[np.flatnonzero(np.diff(identities.indptr))]
    determined = np.zeros(len(hidden), bool)
    if identities.shape[0]:
        determined[hidden] = np.abs(_random_perturbations(identities)).max(axis=1) < MIN_CHANGE
    return determined


def _random_perturbations(identities: "csr_array") -> Floats:
    """Random vectors, projected on the null space. They change every cell that any perturbation changes."""
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    count, cells = identities.shape
    normal = (identities @ identities.T + RIDGE * eye_array(count)).tocsc()
    factors = splu(normal, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    perturbations = np.random.default_rng(0).standard_normal((cells, RANDOM_PERTURBATIONS))
    for _ in range(MAX_REFINEMENTS):
        residuals = identities @ perturbations
        if np.abs(residuals).max() < MAX_RESIDUAL * np.sqrt(cells):
            return perturbations
        perturbations -= identities.T @ factors.solve(residuals)
    raise ArithmeticError("the check of the withheld series did not converge")


def undetermined_cells(identities: Floats, shown: Booleans) -> tuple[Booleans, Booleans]:
    """Which of a few hidden cells some perturbation changes: now, and once the `shown` ones are known too."""
    from scipy.linalg import cho_factor, cho_solve

    identities = identities[identities.any(axis=1)]
    projection = np.eye(len(shown))  # on the null space
    if len(identities):
        normal = identities @ identities.T + RIDGE * np.eye(len(identities))
        projection -= identities.T @ cho_solve(cho_factor(normal), identities)
    freedom, with_shown = projection.diagonal(), projection[shown]
    inverse = np.linalg.inv(with_shown[:, shown] + RIDGE * np.eye(len(with_shown)))
    lost = (with_shown * (inverse @ with_shown)).sum(axis=0)
    return freedom > MIN_FREEDOM, freedom - lost > MIN_FREEDOM
