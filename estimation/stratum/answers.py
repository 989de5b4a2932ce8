"""Who is in a stratum when, and what they answered."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimation.arrays import Booleans, Floats, Integers, divide


@dataclass(frozen=True)
class Stratum:
    """The units that are in one stratum at some time. Its n respondents come first."""

    number: int
    rows: Integers  # (n,): the respondents' rows in the panel
    responds: Booleans  # (n, T)
    values: Floats  # (n, T): 0 without a response
    residuals: Floats  # (n, T): what the means are taken of; the values themselves under expansion
    members: Booleans  # (k, T): the respondents, then one row for each pattern of membership among the others
    known: Booleans  # (n, T): where a respondent is a member for certain
    counts: Floats  # (k,)
    fitted: Floats  # (T, T): the sum of period t's fitted values over the members at both s and t

    @cached_property
    def sizes(self) -> Floats:
        """N, (T,)."""
        return self.counts @ self.members

    @cached_property
    def respondents(self) -> Integers:
        """n, (T,)."""
        counted: Integers = self.responds.sum(axis=0)
        return counted

    @cached_property
    def deviations(self) -> Floats:
        """Each residual's distance from its period's mean, times √(n / (n − 1)); 0 without a response, (n, T)."""
        n = self.respondents
        deviations = self.responds * -divide(self.residuals.sum(axis=0), n)
        deviations += self.residuals
        deviations *= np.sqrt(divide(n, np.maximum(n - 1, 0)))
        return deviations

    def with_values(self, of_panel: Floats) -> "Stratum":
        """The same respondents with other answers, under expansion."""
        values = np.where(self.responds, of_panel[self.rows], 0)
        return replace(self, values=values, residuals=values)

    def has_the_values_of(self, other: "Stratum") -> bool:
        return np.array_equal(self.residuals, other.residuals) and np.array_equal(self.fitted, other.fitted)
