"""A domain's table: its variables and their categories, each with its elementary totals and their errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import accumulate

import numpy as np

from estimation.core.arrays import Booleans, Floats, deviations, square_root
from estimation.core.coverage import Basis
from estimation.core.estimate import Loadings, Source
from estimation.core.period import Kind, Period
from estimation.reconcile.weighing import SharedGaps
from schemas.keys import SeriesKey


@dataclass(frozen=True)
class Columns:
    """Where things stand in the loadings of a table.

    The first J columns are no sources. They say how far a total moves with the gap of each benchmark that it shares
    with other domains, and so let a parent's error allow for that. The next J are the sources of those gaps outside
    the domain. Then comes one for errors that are only assumed, and then those of the surveys.
    """

    shared_gaps: int  # J

    @property
    def sources(self) -> slice:
        return slice(self.shared_gaps, None)

    @property
    def assumed(self) -> int:
        return 2 * self.shared_gaps

    @property
    def first_of_surveys(self) -> int:
        return self.assumed + 1


@dataclass(frozen=True)
class Cells:
    """A totals in a table. A `level` is the part of a total that a benchmark has added, and that its parts follow."""

    unconstrained: Floats  # by final figures
    unconstrained_level: Floats
    totals: Floats  # to publish
    level: Floats
    errors: Floats  # the loadings, (A, M)
    level_errors: Floats
    basis: Basis
    final: Floats  # NaN where the total is open
    can_move: Booleans
    has_own_level: Booleans

    @classmethod
    def unlevelled(cls, totals: Floats, errors: Floats, basis: Basis, can_move: Booleans) -> "Cells":
        none, nowhere = np.zeros(len(totals)), np.zeros(len(totals), bool)
        return cls(totals, none, totals, none, errors, np.zeros(errors.shape), basis, none + np.nan, can_move, nowhere)

    @classmethod
    def stacked(cls, parts: Sequence["Cells"]) -> "Cells":
        names = (one.name for one in fields(cls) if one.name != "basis")
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return cls(**arrays, basis=Basis.concatenate([part.basis for part in parts]))

    def __getitem__(self, rows: slice) -> "Cells":
        return Cells(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True)
class Line:
    """One series of the table."""

    periods: tuple[Period, ...]  # (A,)
    kind: Kind
    cells: Cells
    binding: Floats  # sums of its totals that a benchmark or a restriction has fixed, (B, A)


Table = dict[SeriesKey, Line]


@dataclass(frozen=True)
class VariableErrors:
    """Loadings on the domain's M sources, and on the J gaps of benchmarks that it shares with other domains."""

    of_survey: Floats  # of the totals on the survey's scale, (A, M)
    of_published: Floats  # (A, M)
    on_gaps: Floats  # of the published totals, (A, J)
    of_gaps: Floats  # (J, M)


class TableGaps:
    """The J gaps between a family's sums and the benchmarks of its parents, over all variables of a table."""

    def __init__(
        self, domains: Sequence[Mapping[str, VariableErrors]], covariances: Mapping[str, Floats], owner: str
    ) -> None:
        """Join the `covariances` of each variable's own gaps. Those between variables come from the domains."""
        bounds = list(accumulate(map(len, covariances.values()), initial=0))
        self._places = {name: slice(a, b) for name, a, b in zip(covariances, bounds, bounds[1:], strict=False)}
        self.columns = Columns(bounds[-1])
        covariance = np.zeros((bounds[-1], bounds[-1]))
        for domain in domains:
            own = self._within(domain)
            covariance += own @ own.T
        for name, place in self._places.items():
            covariance[place, place] = covariances[name]
        self._gaps = SharedGaps(owner, covariance)

    def loadings(self, domain: Mapping[str, VariableErrors]) -> Floats:
        """The gaps' loadings, (J, M), in the columns of this domain's table."""
        within, count = self._within(domain), self.columns.shared_gaps
        elsewhere = square_root(self._gaps.covariance - within @ within.T, deviations(self._gaps.covariance))
        return np.hstack([np.eye(count), elsewhere, np.zeros((count, 1)), within])

    def errors_of(self, name: str, errors: VariableErrors, gaps: Floats) -> tuple[Floats, Floats]:
        """A variable's loadings before and after benchmarks, in the columns of its table."""
        in_front = ((0, 0), (self.columns.first_of_surveys, 0))
        published = np.pad(errors.of_published, in_front)
        if errors.on_gaps.size:
            published += errors.on_gaps @ gaps[self._places[name]]
        return np.pad(errors.of_survey, in_front), published

    def shared_by(self, errors: Floats, gaps: Floats) -> dict[Source, Loadings]:
        """What totals with these loadings share with other domains. `gaps` are the domain's own `loadings`."""
        sources, on_gaps = self.columns.sources, errors[:, : self.columns.shared_gaps]
        with_gaps_now = errors[:, : gaps.shape[1]][:, sources] @ gaps[:, sources].T
        return self._gaps.loadings(with_gaps_now - on_gaps @ self._gaps.covariance, on_gaps)

    def _within(self, domain: Mapping[str, VariableErrors]) -> Floats:
        width = max((errors.of_survey.shape[1] for errors in domain.values()), default=0)
        within = np.zeros((self.columns.shared_gaps, width))
        for name, errors in domain.items():
            if len(errors.of_gaps):
                within[self._places[name]] = errors.of_gaps
        return within
