"""Denton's proportional benchmarking: the smoothest factors under which totals meet given sums."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.core.arrays import Booleans, Floats, divide
from estimation.core.period import Period, middles_of
from estimation.core.restriction import ContradictionError, keep_positive

MET = 1e-8


@dataclass(frozen=True)
class Factors:
    """What takes A totals from the survey's scale to another. A factor above 1 raises a negative total too."""

    values: Floats  # (A,)
    fixed: Floats  # (A,): the total itself where no factor can give it, and otherwise NaN

    @classmethod
    def constant(cls, value: float, size: int) -> "Factors":
        return cls(np.full(size, value, float), np.full(size, np.nan))

    def slopes(self, totals: Floats) -> Floats:
        """How far each result moves with its total."""
        return np.where(np.isnan(self.fixed), np.where(totals < 0, 2 - self.values, self.values), 0)

    def applied_to(self, totals: Floats) -> Floats:
        results: Floats = self.slopes(totals) * totals + np.nan_to_num(self.fixed)
        return results


@dataclass(frozen=True)
class Sums:
    """m weighted sums of the totals, and what each must come to."""

    weights: Floats  # (m, A)
    targets: Floats  # (m,)

    @classmethod
    def none(cls, size: int) -> "Sums":
        return cls(np.zeros((0, size)), np.zeros(0))

    def plus(self, other: "Sums") -> "Sums":
        return Sums(np.vstack([self.weights, other.weights]), np.concatenate([self.targets, other.targets]))

    def only(self, kept: Booleans) -> "Sums":
        return Sums(self.weights[kept], self.targets[kept])

    def gaps(self, totals: Floats) -> Floats:
        return self.targets - self.weights @ totals

    def are_met_by(self, totals: Floats, before: Floats | float = 0) -> Booleans:
        """Totals that have fallen to zero are only as exact as what they were `before`."""
        size = np.abs(self.weights) @ (np.abs(totals) + MET**0.5 * np.abs(before)) + np.abs(self.targets)
        return np.asarray(np.abs(self.gaps(totals)) <= MET * size)


def smooth(periods: tuple[Period, ...], totals: Floats, start: Factors, movable: Booleans, sums: Sums) -> Factors:
    """The factors with the least squared steps from period to period. Those that are not `movable` stay.

    After the last sum, the last factor is carried forward. Raises `ContradictionError` if no factors meet the sums, or
    only negative ones where all totals and targets are at least zero.
    """
    fixed = _without_ratio(totals, start.fixed, movable, sums)
    sizes = np.where(np.isnan(fixed), np.abs(totals), 0)

    def solve(values: Floats, scale: Floats) -> Floats:
        gaps = sums.gaps(Factors(values, fixed).applied_to(totals))
        return values + scale * (factor_gain(periods, sums.weights * sizes * scale, movable) @ gaps)

    is_non_negative = bool((totals >= 0).all() and (sums.targets >= 0).all())
    joined = carry(periods, start.values, ~movable)
    values = keep_positive(joined, movable & is_non_negative, solve)
    factors = Factors(joined if values is None else values, fixed)
    if len(unmet := np.flatnonzero(~sums.are_met_by(factors.applied_to(totals), totals))):
        raise ContradictionError("no factors meet these sums", tuple(unmet.tolist()))
    return _passing_over_zeros(periods, factors, sums)


def carry(periods: tuple[Period, ...], values: Floats, known: Booleans) -> Floats:
    """The `known` values, a straight line between them, and the nearest one before and after."""
    if not known.any():
        return values
    middles = middles_of(periods)
    in_time_order = np.argsort(middles[known], kind="stable")
    between = np.interp(middles, middles[known][in_time_order], values[known][in_time_order])
    return np.where(known, values, between)


def factor_gain(periods: tuple[Period, ...], effects: Floats, movable: Booleans) -> Floats:
    """The smoothest change of the factors that closes each of m gaps, (A, m).

    `effects`, (m, A), says how far each sum moves with each factor.
    """
    middles = middles_of(periods)
    in_time_order = np.argsort(middles, kind="stable")
    steps = np.diff(np.eye(len(periods))[in_time_order], axis=0)[:, movable]
    months_between = np.maximum(np.diff(middles[in_time_order]), 0.5)
    roughness = steps.T @ (steps / months_between[:, None])

    unit_length = divide(1, np.linalg.norm(effects[:, movable], axis=1))
    rows = effects[:, movable] * unit_length[:, None]
    # Lagrange's conditions. The pseudo-inverse passes over sums that follow from others.
    conditions = np.block([[roughness, rows.T], [rows, np.zeros((len(rows), len(rows)))]])
    solution = np.linalg.pinv(conditions, rcond=1e-11, hermitian=True)
    gain = np.zeros((len(periods), len(rows)))
    gain[movable] = solution[: len(roughness), len(roughness) :] * unit_length
    return gain


def total_gain(periods: tuple[Period, ...], totals: Floats, weights: Floats) -> Floats:
    """The smoothest change of the totals themselves that closes each gap, where all factors may move, (A, m)."""
    sizes = np.abs(totals)
    gain: Floats = sizes[:, None] * factor_gain(periods, weights * sizes, np.ones(len(periods), bool))
    return gain


def _without_ratio(totals: Floats, fixed: Floats, movable: Booleans, sums: Sums) -> Floats:
    """A target of zero, or a sum of zeros, has no ratio. Its periods share the target equally."""
    fixed = fixed.copy()
    shortest_first = np.argsort((sums.weights != 0).sum(axis=1), kind="stable")
    for weights, target in zip(sums.weights[shortest_first], sums.targets[shortest_first], strict=True):
        rest = (weights != 0) & np.isnan(fixed)
        is_plain_sum = rest.any() and (weights >= 0).all() and movable[rest].all() and (totals[rest] >= 0).all()
        remainder = target - weights @ np.nan_to_num(fixed)
        if is_plain_sum and (target == 0 or not totals[rest].any()):
            fixed[rest] = remainder / weights[rest].sum()
    return fixed


def _passing_over_zeros(periods: tuple[Period, ...], factors: Factors, sums: Sums) -> Factors:
    """Sums can imply a total of zero between them. A factor of zero would make every later total zero too."""
    is_zero = np.abs(factors.values) < MET
    if not is_zero.any():
        return factors
    fixed = np.where(is_zero & np.isnan(factors.fixed) & sums.weights.any(axis=0), 0, factors.fixed)
    return replace(factors, values=carry(periods, np.where(is_zero, 1, factors.values), ~is_zero), fixed=fixed)
