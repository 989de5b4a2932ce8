"""An estimate with its error: the one type from a stratum's totals to a published series.

It holds n values with their whole covariance. Where another estimate has some of the same error, both have loadings on
the same source of error, and the product of those is their covariance. So a thousand domains need a thousand small
matrices, and no matrix of all pairs.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, deviations, without_cancelled
from estimation.core.restriction import REDUNDANT, RestrictedEstimate, update


class Source(NamedTuple):
    """A kind of error that estimates can share. It has an independent part for each key of its loadings."""

    kind: str
    owner: str = ""  # sources of one kind are independent unless their owner is the same
    variance: int = 1  # of each part; −1 takes off what another source counts twice, and 0 is for `TRACE`


# A business errs alike in all strata and surveys. Within one survey its key is its row of the panel, so the keys must
# be replaced by the businesses' numbers before two surveys meet.
RESPONDENTS = Source("respondents")
# It has no variance. Its loadings are the derivative to the values at which `Estimate.traced` was called.
TRACE = Source("trace", variance=0)


@dataclass(frozen=True)
class Loadings:
    """How far n values move with each of the m parts of a source."""

    keys: Integers  # distinct, (m,)
    matrix: Floats  # (m, n)

    @classmethod
    def numbered(cls, matrix: Floats) -> "Loadings":
        return cls(np.arange(len(matrix)), matrix)

    def times(self, other: "Loadings") -> Floats:
        """The sum of the products over the parts that both have."""
        _, rows, other_rows = np.intersect1d(self.keys, other.keys, assume_unique=True, return_indices=True)
        return self.matrix[rows].T @ other.matrix[other_rows]


@dataclass(frozen=True)
class Estimate:
    """n values and their error. Without shared sources, the arrays may have further leading axes."""

    values: Floats  # (n,)
    covariance: Floats  # as it is reported, (n, n)
    shared: Mapping[Source, Loadings] = field(default_factory=dict)
    by_model: Floats | None = None  # the covariance by (5.2), where that is not the reported one
    linearised_at: Floats | None = None  # where ratios are linearised, unless at the values

    @classmethod
    def exact(cls, values: Floats) -> "Estimate":
        return cls(values, np.zeros((*values.shape, values.shape[-1])))

    @classmethod
    def on_sources(cls, values: Floats, own_covariance: Floats, shared: Mapping[Source, Loadings]) -> "Estimate":
        """The estimate whose error is one of its own plus those of the shared sources."""
        return cls(values, own_covariance + _covariance_of(shared), shared)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def variances(self) -> Floats:
        return self.covariance.diagonal()

    @property
    def std_errors(self) -> Floats:
        return deviations(self.covariance)

    @property
    def model_covariance(self) -> Floats:
        """The covariance that gains are taken from, since it is steadier than the reported one."""
        return self.covariance if self.by_model is None else self.by_model

    @property
    def reference(self) -> Floats:
        """The values at which ratios are linearised."""
        return self.values if self.linearised_at is None else self.linearised_at

    @property
    def own_covariance(self) -> Floats:
        """The part of the covariance that no shared source shows."""
        return self.covariance - _covariance_of(self.shared)

    def covariance_with(self, other: "Estimate") -> Floats:
        """The covariance with another estimate's values, through the sources that both still carry, (n, n′)."""
        covariance = np.zeros((len(self), len(other)))
        for source, loadings in self.shared.items():
            if source.variance and source in other.shared:
                covariance += source.variance * loadings.times(other.shared[source])
        return covariance

    def variances_of_contrasts(self, base: Integers, current: Integers, slopes: Floats | float) -> Floats:
        """The variance of each `current` value less its slope times its `base`."""
        variances = self.variances
        return np.asarray(
            variances[current] + slopes**2 * variances[base] - 2 * slopes * self.covariance[base, current]
        )

    def mapped(self, matrix: Floats, values: Floats | None = None) -> "Estimate":
        """The estimate of `matrix` times the values. For any other function, give its Jacobian and its `values`."""
        return Estimate(
            values=matrix @ self.values if values is None else values,
            covariance=matrix @ self.covariance @ matrix.T,
            shared={source: replace(own, matrix=own.matrix @ matrix.T) for source, own in self.shared.items()},
            by_model=None if self.by_model is None else matrix @ self.by_model @ matrix.T,
            linearised_at=None if self.linearised_at is None else matrix @ self.linearised_at,
        )

    def scaled(self, factors: Floats, values: Floats | None = None) -> "Estimate":
        """The estimate mapped by a diagonal matrix."""
        products = np.outer(factors, factors)
        return Estimate(
            values=factors * self.values if values is None else values,
            covariance=self.covariance * products,
            shared={source: replace(own, matrix=own.matrix * factors) for source, own in self.shared.items()},
            by_model=None if self.by_model is None else self.by_model * products,
            linearised_at=None if self.linearised_at is None else factors * self.linearised_at,
        )

    def __getitem__(self, kept: Integers | Booleans) -> "Estimate":
        return Estimate(
            values=self.values[kept],
            covariance=self.covariance[kept][:, kept],
            shared={source: replace(own, matrix=own.matrix[:, kept]) for source, own in self.shared.items()},
            by_model=None if self.by_model is None else self.by_model[kept][:, kept],
            linearised_at=None if self.linearised_at is None else self.linearised_at[kept],
        )

    def restricted(self, matrix: Floats) -> tuple["Estimate", RestrictedEstimate]:
        """The estimate under Rθ = 0 by (5.1), and the solver's account. The gain comes from the model covariance."""
        solution = update(self.values, self.model_covariance, matrix, np.zeros(len(matrix)))
        return self.mapped(np.eye(len(self)) - solution.gain @ matrix, solution.estimate), solution

    def with_own_error(self, covariance: Floats) -> "Estimate":
        """The estimate with a further error, which it shares with no other."""
        by_model = None if self.by_model is None else self.by_model + covariance
        return replace(self, covariance=self.covariance + covariance, by_model=by_model)

    def without_cancelled(self, uncancelled: Floats) -> "Estimate":
        """A variance that is only rounding error beside its `uncancelled` one becomes zero."""
        return replace(self, covariance=without_cancelled(self.covariance, uncancelled))

    def without(self, *sources: Source) -> "Estimate":
        """The same error, once no other estimate that shares these sources is still to be met."""
        return replace(self, shared={source: own for source, own in self.shared.items() if source not in sources})

    def without_workings(self) -> "Estimate":
        """The estimate as it is published: without its trace and its model covariance."""
        return replace(self.without(TRACE), by_model=None)

    def traced(self) -> "Estimate":
        """The same estimate, which from now on keeps its `sensitivity` to the values that it has now."""
        return replace(self, shared={**self.shared, TRACE: Loadings.numbered(np.eye(len(self)))})

    @property
    def sensitivity(self) -> Floats:
        """The derivative of the n values to the p that were traced, (n, p)."""
        return self.shared[TRACE].matrix.T

    @staticmethod
    def sum(parts: Sequence["Estimate"]) -> "Estimate":
        """The sum, value by value. The parts covary through the sources that they share."""
        has_model = any(part.by_model is not None for part in parts)
        has_reference = any(part.linearised_at is not None for part in parts)
        covariance = if_independent = _added(part.covariance for part in parts)
        shared = {}
        for source in dict.fromkeys(source for part in parts for source in part.shared):
            shared[source], between = _added_loadings([part.shared[source] for part in parts if source in part.shared])
            covariance = covariance + source.variance * between
        if any(source.variance < 0 for source in shared):
            # The parts of a sum that a benchmark binds have errors that cancel.
            remains = covariance.diagonal() > REDUNDANT * if_independent.diagonal()
            covariance = covariance * np.outer(remains, remains)
        return Estimate(
            values=_added(part.values for part in parts),
            covariance=covariance,
            shared=shared,
            by_model=_added(part.model_covariance for part in parts) if has_model else None,
            linearised_at=_added(part.reference for part in parts) if has_reference else None,
        )

    @staticmethod
    def stack(parts: Sequence["Estimate"]) -> "Estimate":
        """The values of all parts in one estimate, with the covariances between them. The model ignores those."""
        bounds = np.cumsum([0, *map(len, parts)])
        places = [slice(first, end) for first, end in pairwise(bounds)]
        covariance, by_model = np.zeros((2, bounds[-1], bounds[-1]))
        for index, (part, place) in enumerate(zip(parts, places, strict=True)):
            covariance[place, place], by_model[place, place] = part.covariance, part.model_covariance
            for other, other_place in zip(parts[:index], places, strict=False):
                covariance[place, other_place] = part.covariance_with(other)
                covariance[other_place, place] = covariance[place, other_place].T
        shared = {}
        for source in dict.fromkeys(source for part in parts for source in part.shared):
            placed = [
                (part.shared[source], at) for part, at in zip(parts, places, strict=True) if source in part.shared
            ]
            shared[source] = _side_by_side(placed, bounds[-1])
        has_model = any(part.by_model is not None for part in parts)
        has_reference = any(part.linearised_at is not None for part in parts)
        return Estimate(
            values=np.concatenate([part.values for part in parts]),
            covariance=covariance,
            shared=shared,
            by_model=by_model if has_model else None,
            linearised_at=np.concatenate([part.reference for part in parts]) if has_reference else None,
        )


def _covariance_of(shared: Mapping[Source, Loadings]) -> Floats | float:
    return sum((source.variance * (own.matrix.T @ own.matrix) for source, own in shared.items()), start=0.0)


def _added(arrays: Iterable[Floats]) -> Floats:
    """The sum of the arrays, one at a time, so that they are never stacked."""
    return np.asarray(sum(arrays))


def _added_loadings(parts: list[Loadings]) -> tuple[Loadings, Floats]:
    """The loadings of a sum, and what the products between its different parts add to its covariance."""
    keys, counts = np.unique(np.concatenate([part.keys for part in parts]), return_counts=True)
    size, is_shared = parts[0].matrix.shape[1], counts > 1
    matrix, within = np.zeros((len(keys), size)), np.zeros((size, size))
    for part in parts:
        rows = np.searchsorted(keys, part.keys)
        matrix[rows] += part.matrix
        own = part.matrix[is_shared[rows]]
        within += own.T @ own
    together = matrix[is_shared]
    return Loadings(keys, matrix), together.T @ together - within


def _side_by_side(parts: list[tuple[Loadings, slice]], size: int) -> Loadings:
    keys = np.unique(np.concatenate([part.keys for part, _ in parts]))
    matrix = np.zeros((len(keys), size))
    for part, place in parts:
        matrix[np.searchsorted(keys, part.keys), place] = part.matrix
    return Loadings(keys, matrix)
