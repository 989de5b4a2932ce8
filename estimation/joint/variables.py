"""The first lines of a table: each variable as it was aligned alone, with its errors on the domain's sources."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimation.arrays import Floats, Integers, divide
from estimation.domain.sources import SurveyTotals
from estimation.flags import Flag, has
from estimation.joint.categories.aligned import DividedSurvey
from estimation.joint.errors.blocks import Block
from estimation.joint.errors.roots import with_covariance
from estimation.joint.errors.sources import SharedSources
from estimation.joint.table import Cells, Line
from estimation.level.factors import made_up_by, sums_of
from estimation.period import Kind, Period
from estimation.series.family import Alone


@dataclass(frozen=True)
class SurveyParts:
    """What the table needs of one survey's estimate of one variable."""

    name: str
    periods: tuple[Period, ...]
    blocks: list[Block]
    divided: Mapping[str, DividedSurvey]  # by breakdown


@dataclass(frozen=True)
class Variable:
    alone: Alone
    stacked: SurveyTotals | None  # the p totals of its surveys; None without any
    surveys: Sequence[SurveyParts]

    @property
    def blocks(self) -> list[Block]:
        return [block for survey in self.surveys for block in survey.blocks]

    @cached_property
    def _positions(self) -> Integers:
        every = [(survey.name, period) for survey in self.surveys for period in survey.periods]
        kept = zip(self.stacked.surveys, self.stacked.periods, strict=True) if self.stacked else ()
        return np.array([every.index(one) for one in kept], np.int64)

    def stack(self, by_survey: Sequence[np.ndarray]) -> np.ndarray:
        """From an array for each survey, whose first axis has its periods, to one for the p totals."""
        return np.concatenate(by_survey)[self._positions]

    @property
    def sensitivity(self) -> Floats:
        """Of the elementary totals on the survey's scale to the p totals, (A, p)."""
        alone = self.alone
        return alone.benchmarked.free.sensitivity if alone.benchmarked else alone.elementary.sensitivity

    def loadings(self, name: str, sources: SharedSources, blocks: Sequence[list[Block]]) -> Floats:
        """On the survey's scale, (A, sources), from the `blocks` of each survey."""
        if not self.surveys:
            return np.zeros((len(self.alone.totals), sources.count))
        pairs = zip(self.surveys, blocks, strict=True)
        mapped: Floats = self.sensitivity @ self.stack(
            [sources.loadings(name, own, len(one.periods)) for one, own in pairs]
        )
        return mapped


@dataclass(frozen=True)
class VariableErrors:
    """Loadings on the domain's M sources, and on the J gaps of benchmarks that it shares with other domains."""

    of_survey: Floats  # of the totals on the survey's scale, (A, M)
    of_published: Floats  # (A, M)
    on_gaps: Floats  # of the published totals, (A, J)
    of_gaps: Floats  # (J, M)


def variable_errors(variables: Mapping[str, Variable], sources: SharedSources) -> dict[str, VariableErrors]:
    """What the shared sources do not show of a variable's covariance, such as a benchmark's error, is its own."""
    completed = {}
    for name, variable in variables.items():
        shared = variable.loadings(name, sources, [survey.blocks for survey in variable.surveys])
        level = variable.alone.level
        covariance = level.covariance if level else variable.alone.elementary.covariance
        completed[name] = with_covariance(np.pad(shared, ((0, len(covariance) - len(shared)), (0, 0))), covariance)
    own_columns = {name: own[:, own.any(axis=0)] for name, (_, own) in completed.items()}

    errors, before, after = {}, 0, sum(own.shape[1] for own in own_columns.values())
    for name, own in own_columns.items():
        after -= own.shape[1]
        loadings = np.hstack([completed[name][0], np.pad(own, ((0, 0), (before, after)))])
        before += own.shape[1]
        size, level = len(variables[name].alone.totals), variables[name].alone.level
        if level:
            errors[name] = VariableErrors(
                loadings[:size], level.own @ loadings, level.on_gaps, level.in_gaps @ loadings
            )
        else:
            errors[name] = VariableErrors(loadings, loadings, np.zeros((size, 0)), loadings[:0])
    return errors


def variable_line(alone: Alone, of_survey: Floats, errors: Floats, final: Mapping[Period, float], kind: Kind) -> Line:
    """`of_survey` and `errors` are the loadings before and after benchmarks."""
    elementary, benchmarked = alone.elementary, alone.benchmarked
    cells = Cells.unlevelled(elementary.totals, errors, elementary.flags, ~has(elementary.flags, Flag.OUTSIDE_WINDOW))
    finals = np.array([final.get(period, np.nan) for period in elementary.periods], float)
    cells, binding = replace(cells, totals=alone.totals, final=finals), elementary.binding
    if benchmarked:
        slopes = benchmarked.factors.slopes(alone.totals)
        before_level = np.where(slopes == 0, benchmarked.free.totals, divide(alone.totals, slopes))
        has_level = bool(benchmarked.in_force) or (benchmarked.factors.values != 1).any()
        cells = replace(
            cells,
            free_level=elementary.totals - benchmarked.free.totals,
            level=alone.totals - before_level,
            level_errors=errors - of_survey,
            has_own_level=np.full(len(slopes), has_level),
        )
        exact = (one for one in benchmarked.in_force if one.is_met and not one.benchmark.std_error)
        sums = sums_of(made_up_by(exact, elementary.periods, kind), elementary.periods, kind)
        binding = np.vstack([binding, sums.weights])
    return Line(elementary.periods, kind, cells, binding)
