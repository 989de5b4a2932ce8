"""Three ways in which a block of a survey's error falls to its categories. Each gives one category's on demand."""

from dataclasses import dataclass, replace

from estimation.arrays import Booleans, Floats, Integers
from estimation.joint.errors.blocks import Block


@dataclass(frozen=True)
class Shared:
    """Each category has a share of it."""

    block: Block
    shares: Floats  # (K, T)

    def of(self, category: int) -> Block:
        return replace(self.block, loadings=self.block.loadings * self.shares[category])


@dataclass(frozen=True)
class Owned:
    """Each source is one unit's, and so its category's."""

    block: Block
    codes: Integers  # (m, T)

    def of(self, category: int) -> Block:
        return replace(self.block, loadings=self.block.loadings * (self.codes == category))


@dataclass(frozen=True)
class ChanceOfTheDraw:
    """How a category's share of a sampled stratum depends on who was drawn. Over the categories, it sums to zero."""

    block: Block  # what each respondent contributes to the stratum's totals, (n, T)
    codes: Integers  # (n, T)
    shares: Floats  # (K, T)
    influence: Floats  # on the stratum's totals, (n, T)
    excess: Floats  # (K, T): how much of that influence is in these errors, and is counted with the stratum's instead
    finite_population: Floats  # (T, T): the square root of 1 − n / N, for the aligned totals
    has_members: Booleans  # (K, T)

    def of(self, category: int) -> Block:
        is_in_it = self.codes == category
        errors = (is_in_it - self.shares[category]) * self.block.loadings - self.excess[category] * self.influence
        return replace(self.block, loadings=errors @ self.finite_population.T * self.has_members[category])


CategoryErrors = Shared | Owned | ChanceOfTheDraw
