"""One survey's population and responses in one domain, as arrays, and its division into strata."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, divide, row_blocks
from estimation.design.factors import population_sizes

ABSENT = -1


# A stratum is take-all if more than this share of it is in the sample, over the window as a whole.
TAKE_ALL_SHARE = 0.8


# A unit's number shifted by so many bits, plus a month, numbers a cell of a unit and a period.
MONTH_BITS = 17


@dataclass(frozen=True)
class Panel:
    """k population units over T consecutive periods. The first n of them have a row in `values`."""

    strata: Integers  # (k, T): the unit's stratum, counted from 0, or −1 while it is not in the population
    values: Floats  # (n, T): NaN without a response
    auxiliary: Floats | None = None  # (k, T, p): NaN where unknown
    outlier_weights: Floats | None = None  # (n, T): NaN where none is supplied
    surprise: Booleans | None = None  # (n, T): the response represents only itself
    counts: Floats | None = None  # (k,): the number of units that a row stands for; 1 for the first n
    imputed: Floats | None = None  # (k, T): the office's own value for a unit without a response, else NaN
    sampled: Booleans | None = None  # (k, T): the unit is known to be in the sample, whether or not it responds
    guessed: Booleans | None = None  # (k, T): the unit's stratum is a guess, on which no growth link may rest
    not_asked: Booleans | None = None  # (T,): the domain has further units, whose stratum was not asked

    def __post_init__(self) -> None:
        if self.strata.ndim != 2 or self.values.shape != self.strata[: len(self.values)].shape:
            raise ValueError(
                f"expected strata (k, T) and values (n ≤ k, T), found {self.strata.shape} and {self.values.shape}"
            )
        for name, cells in (("imputed", self.imputed), ("sampled", self.sampled), ("guessed", self.guessed)):
            if cells is not None and cells.shape != self.strata.shape:
                raise ValueError(f"expected {name} shaped as strata, {self.strata.shape}, found {cells.shape}")
        if np.isinf(self.values).any() or (self.imputed is not None and np.isinf(self.imputed).any()):
            raise ValueError("expected finite values, or NaN for no response; found infinity")
        if (self.responds & (self.strata[: len(self.values)] < 0)).any():
            raise ValueError("found a response of a unit that is in no stratum; give it one, or set the value to NaN")

    @cached_property
    def responds(self) -> Booleans:
        return ~np.isnan(self.values)

    @cached_property
    def lacks_a_stratum(self) -> Booleans:
        return np.zeros(self.strata.shape[1], bool) if self.not_asked is None else self.not_asked

    @cached_property
    def row_counts(self) -> Floats:
        return np.ones(len(self.strata)) if self.counts is None else self.counts

    @cached_property
    def stratum_numbers(self) -> list[int]:
        counted = (np.bincount(self.strata[rows].ravel() + 1)[1:] for rows in row_blocks(len(self.strata)))
        return sorted({number for counts in counted for number in np.flatnonzero(counts).tolist()})

    def sizes_of(self, members: Booleans) -> Floats:
        """The number of units that the `members`, (k, T), stand for, (T,)."""
        return population_sizes(members, self.row_counts)

    @cached_property
    def design_weights(self) -> Floats:
        """N_h / n_h for each response and 0 elsewhere, (n, T)."""
        weights = np.zeros(self.values.shape)
        for number in self.stratum_numbers:
            members = self.strata == number
            responds = members[: len(weights)] & self.responds
            weights += responds * divide(self.sizes_of(members), responds.sum(axis=0))
        return weights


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


def split_strata(panel: Panel, residuals: Floats, fitted: Floats | None) -> list[Stratum]:
    """The panel's strata, with the estimator's `residuals`, (n, T), and `fitted` values, (k, T)."""
    periods = panel.strata.shape[1]
    strata = []
    for number in panel.stratum_numbers:
        members = panel.strata == number
        responds = members[: len(panel.values)] & panel.responds
        rows = np.flatnonzero(responds.any(axis=1))
        responds = responds[rows]
        is_other = members.any(axis=1)
        is_other[rows] = False
        patterns, counts = _distinct_patterns(members[is_other], panel.row_counts[is_other])
        values = np.where(responds, panel.values[rows], 0)
        strata.append(
            Stratum(
                number=number,
                rows=rows,
                responds=responds,
                values=values,
                residuals=values if residuals is panel.values else np.where(responds, residuals[rows], 0),
                members=np.concatenate([members[rows], patterns]),
                known=members[rows] if panel.guessed is None else members[rows] & ~panel.guessed[rows],
                counts=np.concatenate([np.ones(len(rows)), counts]),
                fitted=np.zeros((periods, periods)) if fitted is None else members.T @ (members * fitted),
            )
        )
    return strata


def _distinct_patterns(members: Booleans, counts: Floats) -> tuple[Booleans, Floats]:
    if not len(members):
        return members, counts
    order = np.lexsort(np.packbits(members, axis=1).T)
    ordered = members[order]
    firsts = np.flatnonzero(np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(axis=1)]))
    return ordered[firsts], np.add.reduceat(counts[order], firsts)
