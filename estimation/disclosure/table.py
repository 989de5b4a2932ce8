"""The published totals as a reader sees them: cells, and the identities between them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from estimation.core.arrays import Booleans, Floats, Integers

if TYPE_CHECKING:
    from scipy.sparse import csr_array

OF_A_PARENT = -1
WHOLE_DOMAIN = 0


@dataclass(frozen=True)
class Places:
    """Where each cell lies, (cells,). This guides the search for partners, and never decides what is safe."""

    block: Integers  # a lowest-level domain and a variable with all its parts; or OF_A_PARENT
    variable: Integers
    breakdown: Integers  # or WHOLE_DOMAIN
    category: Integers  # numbered through all breakdowns; or WHOLE_DOMAIN


@dataclass(frozen=True)
class Groups:
    """What is withheld together, (groups,). Most groups are a single series."""

    weights: Floats  # the number of series, or more for those that should go last
    sizes: Floats


@dataclass(frozen=True)
class Table:
    """A cell is a series' total in any one period. A world stands for all periods in which a reader knows the same."""

    identities: "csr_array"  # (identities, cells): +1 for each term and −1 for the sum; a parent is in one identity
    holds: Booleans  # (worlds, identities)
    can_hide: Booleans  # (worlds, cells); a reader knows the other cells, even if they are withheld
    group_of: Integers  # (cells,)
    groups: Groups
    places: Places

    def hidden(self, world: int, withheld: Booleans) -> Booleans:
        """The cells that a reader is not told, if these groups are withheld."""
        hidden: Booleans = self.can_hide[world] & withheld[self.group_of]
        return hidden
