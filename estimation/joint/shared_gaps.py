"""A parent's benchmark ties its domains' errors together, and those of all that is fitted to them."""

from collections.abc import Mapping, Sequence
from itertools import accumulate

import numpy as np

from estimation.arrays import Floats, deviations
from estimation.joint.errors.roots import square_root
from estimation.joint.table import Columns
from estimation.joint.variables import VariableErrors
from estimation.restriction import whitening


class SharedGaps:
    """The J gaps between a family's sums and the benchmarks of its parents, over all variables of a table."""

    def __init__(self, domains: Sequence[Mapping[str, VariableErrors]], covariances: Mapping[str, Floats]) -> None:
        """`covariances` are those of each variable's own gaps. Between variables, they come from the domains."""
        bounds = list(accumulate(map(len, covariances.values()), initial=0))
        self._places = {name: slice(a, b) for name, a, b in zip(covariances, bounds, bounds[1:], strict=False)}
        self.columns = Columns(bounds[-1])
        self._covariance = np.zeros((bounds[-1], bounds[-1]))
        for domain in domains:
            own = self._within(domain)
            self._covariance += own @ own.T
        for name, place in self._places.items():
            self._covariance[place, place] = covariances[name]
        _, self._whitener = whitening(self._covariance, np.eye(bounds[-1]))

    def loadings(self, domain: Mapping[str, VariableErrors]) -> Floats:
        """Of the gaps, (J, M), in the columns of this domain's table."""
        within, count = self._within(domain), self.columns.shared_gaps
        elsewhere = square_root(self._covariance - within @ within.T, deviations(self._covariance))
        return np.hstack([np.eye(count), elsewhere, np.zeros((count, 1)), within])

    def errors_of(self, name: str, errors: VariableErrors, gaps: Floats) -> tuple[Floats, Floats]:
        """A variable's loadings before and after benchmarks, in the columns of its table."""
        in_front = ((0, 0), (self.columns.first_of_surveys, 0))
        published = np.pad(errors.of_published, in_front)
        if errors.on_gaps.size:
            published += errors.on_gaps @ gaps[self._places[name]]
        return np.pad(errors.of_survey, in_front), published

    def ties(self, errors: Floats, gaps: Floats) -> Floats:
        """(2, n, J). Totals of two domains covary by the product of their first matrices less that of their second."""
        sources, width = self.columns.sources, gaps.shape[1]
        with_gaps = errors[:, :width][:, sources] @ gaps[:, sources].T
        before_sharing = with_gaps - errors[:, : self.columns.shared_gaps] @ self._covariance
        return np.array([with_gaps @ self._whitener, before_sharing @ self._whitener])

    def _within(self, domain: Mapping[str, VariableErrors]) -> Floats:
        width = max((errors.of_survey.shape[1] for errors in domain.values()), default=0)
        within = np.zeros((self.columns.shared_gaps, width))
        for name, errors in domain.items():
            if len(errors.of_gaps):
                within[self._places[name]] = errors.of_gaps
        return within


def between_domains(first: Sequence[Floats], second: Sequence[Floats]) -> Floats:
    """The covariances of one series in each domain with another in all other domains, summed. Each is from `ties`."""

    def covariance(one: Floats, other: Floats) -> Floats:
        product: Floats = one[0] @ other[0].T - one[1] @ other[1].T
        return product

    within = sum(covariance(one, other) for one, other in zip(first, second, strict=True))
    return covariance(np.sum(first, axis=0), np.sum(second, axis=0)) - within
