"""The lines of a table: each variable as it was aligned by itself, and its categories by the same steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, deviations, divide, with_covariance
from estimation.core.coverage import Basis
from estimation.core.estimate import Estimate
from estimation.core.period import Calendar, Kind, Period, overlapping
from estimation.reconcile.family import AlignedVariable
from estimation.reconcile.final_figures import FinalTotals, shift_to_final
from estimation.reconcile.surveys import ElementaryTotals, StackedTotals
from estimation.reconcile.targets import made_up_by, sums_of
from estimation.tables.categories import DividedSurvey, category_basis, without_units
from estimation.tables.cells import Cells, Columns, Line, VariableErrors
from estimation.tables.errors import Block, SharedSources
from schemas.keys import SeriesKey


@dataclass(frozen=True)
class SurveyParts:
    """What the table needs of one survey's estimate of one variable."""

    name: str
    periods: tuple[Period, ...]
    blocks: list[Block]
    divided: Mapping[str, DividedSurvey]  # by breakdown


@dataclass(frozen=True)
class Variable:
    """One variable of one domain, as its table starts from it."""

    aligned: AlignedVariable
    stacked: StackedTotals | None  # the p totals of its surveys; None without any
    surveys: Sequence[SurveyParts]

    @property
    def blocks(self) -> list[Block]:
        return [block for survey in self.surveys for block in survey.blocks]

    @cached_property
    def positions(self) -> Integers:
        """Where the p totals stand among the periods of all its surveys."""
        every = [(survey.name, period) for survey in self.surveys for period in survey.periods]
        kept = zip(self.stacked.surveys, self.stacked.periods, strict=True) if self.stacked else ()
        return np.array([every.index(one) for one in kept], np.int64)

    def stack(self, by_survey: Sequence[Floats]) -> Floats:
        """The array of the p totals, from one for each survey whose first axis has its periods."""
        return np.concatenate(by_survey)[self.positions]

    @property
    def on_survey_scale(self) -> Estimate:
        """Its elementary totals before benchmarks."""
        level = self.aligned.level
        return level.benchmarked.survey.estimate if level else self.aligned.elementary.estimate

    @property
    def sensitivity(self) -> Floats:
        """The derivative of the elementary totals on the survey's scale to the p totals, (A, p)."""
        return self.on_survey_scale.sensitivity

    def loadings(self, name: str, sources: SharedSources, blocks: Sequence[list[Block]]) -> Floats:
        """The loadings on the survey's scale, (A, sources), from the `blocks` of each survey."""
        if not self.surveys:
            return np.zeros((len(self.aligned.totals), sources.count))
        pairs = zip(self.surveys, blocks, strict=True)
        mapped: Floats = self.sensitivity @ self.stack(
            [sources.loadings(name, own, len(one.periods)) for one, own in pairs]
        )
        return mapped


def variable_errors(variables: Mapping[str, Variable], sources: SharedSources) -> dict[str, VariableErrors]:
    """What the shared sources do not show of a variable's covariance, such as a benchmark's error, is its own."""
    completed = {}
    for name, variable in variables.items():
        shared = variable.loadings(name, sources, [survey.blocks for survey in variable.surveys])
        level = variable.aligned.level
        covariance = level.sources.covariance if level else variable.aligned.elementary.estimate.covariance
        completed[name] = with_covariance(np.pad(shared, ((0, len(covariance) - len(shared)), (0, 0))), covariance)
    own_columns = {name: own[:, own.any(axis=0)] for name, (_, own) in completed.items()}

    errors, before, after = {}, 0, sum(own.shape[1] for own in own_columns.values())
    for name, own in own_columns.items():
        after -= own.shape[1]
        loadings = np.hstack([completed[name][0], np.pad(own, ((0, 0), (before, after)))])
        before += own.shape[1]
        size, level = len(variables[name].aligned.totals), variables[name].aligned.level
        if level:
            errors[name] = VariableErrors(
                loadings[:size], level.sources.own @ loadings, level.sources.on_gaps, level.sources.in_gaps @ loadings
            )
        else:
            errors[name] = VariableErrors(loadings, loadings, np.zeros((size, 0)), loadings[:0])
    return errors


def variable_line(aligned: AlignedVariable, of_survey: Floats, errors: Floats, final: FinalTotals, kind: Kind) -> Line:
    """A variable's line. `of_survey` and `errors` are its loadings before and after benchmarks."""
    elementary = aligned.elementary
    cells = Cells.unlevelled(elementary.totals, errors, elementary.basis, can_move=~elementary.basis.is_beyond_window)
    finals = np.array([final.get(period, np.nan) for period in elementary.periods], float)
    cells, binding = replace(cells, totals=aligned.totals, final=finals), elementary.binding
    if aligned.level:
        benchmarked = aligned.level.benchmarked
        slopes = benchmarked.factors.slopes(aligned.totals)
        before_level = np.where(slopes == 0, benchmarked.survey.totals, divide(aligned.totals, slopes))
        has_level = bool(benchmarked.in_force) or (benchmarked.factors.values != 1).any()
        cells = replace(
            cells,
            unconstrained_level=elementary.totals - benchmarked.survey.totals,
            level=aligned.totals - before_level,
            level_errors=errors - of_survey,
            has_own_level=np.full(len(slopes), has_level),
        )
        exact = (one for one in benchmarked.in_force if one.is_met and not one.benchmark.std_error)
        sums = sums_of(made_up_by(exact, elementary.periods, kind), elementary.periods, kind)
        binding = np.vstack([binding, sums.weights])
    return Line(elementary.periods, kind, cells, binding)


def category_line(
    name: SeriesKey, code: int | None, variable: Variable, whole: Line, sources: SharedSources, columns: Columns
) -> Line:
    """A category's line, in the periods that the window estimates. Without a `code`, it has no unit there."""
    is_estimated = whole.cells.can_move
    periods = tuple(compress(whole.periods, is_estimated))
    totals, errors = np.zeros(len(periods)), np.zeros((len(periods), whole.cells.errors.shape[1]))
    own = without_units(len(periods))
    if code is not None and variable.stacked and periods:
        divided = [survey.divided[name.breakdown] for survey in variable.surveys]
        factors = _as_raised(variable)[is_estimated]
        totals = factors * (variable.sensitivity @ variable.stack([one.totals[code] for one in divided]))[is_estimated]
        loadings = variable.loadings(name.variable, sources, [one.blocks_of(code) for one in divided])[is_estimated]
        errors[:, columns.first_of_surveys :][:, : sources.count] = factors[:, None] * loadings
        missed = variable.sensitivity @ variable.stack([one.missed[code] for one in divided])
        errors[:, columns.assumed] = factors * missed[is_estimated]
        stacked = Basis.concatenate([one.basis[code] for one in divided])[variable.positions]
        own = _own_basis(stacked, variable.stacked.periods, periods)

    has_units, of_whole = ~own.has_no_units, whole.cells.basis[is_estimated]
    own = replace(own, is_census=own.is_census & ~(of_whole.is_raised & has_units))
    basis = category_basis(own, of_whole)
    cells = Cells.unlevelled(totals * has_units, errors * has_units[:, None], basis, can_move=has_units)
    return Line(periods, whole.kind, cells, np.zeros((0, len(periods))))


def _as_raised(variable: Variable) -> Floats:
    """The factors of a partial frame's final periods stand, so they can differ from what today's totals give."""
    assert variable.stacked is not None
    by_todays_totals = variable.sensitivity @ variable.stacked.estimate.values
    factors = divide(variable.on_survey_scale.values, by_todays_totals, otherwise=1)
    return np.where(variable.aligned.elementary.basis.is_raised & (factors > 0), factors, 1)


def _own_basis(basis: Basis, stacked: tuple[Period, ...], periods: tuple[Period, ...]) -> Basis:
    """A period has its own survey's basis. A category has units if a slower survey sees some that this never does."""
    own = basis[np.array([stacked.index(period) for period in periods])]
    has_units, lengths = ~basis.has_no_units, np.array([period.months for period in stacked])
    seen_by_peers = (overlapping(stacked, stacked) & (lengths[:, None] > lengths)) @ has_units
    is_unseen = own.has_no_units & (_nearest_of_each_length(periods, stacked) @ (has_units & ~seen_by_peers))
    return replace(own, is_census=own.is_census & ~is_unseen, has_no_units=own.has_no_units & ~is_unseen)


def _nearest_of_each_length(periods: tuple[Period, ...], stacked: tuple[Period, ...]) -> Booleans:
    """Each survey's nearest periods, (A, p). The months after a slower one's last take their level from it too."""
    months_apart = np.array([[max(one.start - own.end, own.start - one.end, 0) for one in stacked] for own in periods])
    lengths, is_nearest = np.array([one.months for one in stacked]), np.zeros(months_apart.shape, bool)
    for length in np.unique(lengths):
        apart = months_apart[:, lengths == length]
        is_nearest[:, lengths == length] = apart == apart.min(axis=1, keepdims=True)
    return is_nearest


def joined_to_final(line: Line, whole: Line, final: FinalTotals, calendar: Calendar, columns: Columns) -> Line:
    """Join a category as a variable is joined, but by the whole's correlations over time, which are steadier."""
    cells = replace(line.cells, final=np.array([final.get(period, np.nan) for period in line.periods], float))
    if np.isnan(cells.final).all():
        return replace(line, cells=cells)
    of_whole = whole.cells.errors[whole.cells.can_move, columns.sources]
    covariance = of_whole @ of_whole.T
    scale = divide(np.linalg.norm(cells.errors[:, columns.sources], axis=1), deviations(covariance))
    covariance *= np.outer(scale, scale)
    estimated = ElementaryTotals(
        line.periods, Estimate(cells.totals, covariance), Basis.plain(len(scale)), line.binding
    )
    joined, totals = shift_to_final(estimated, final, calendar)
    is_refuted = joined.basis.is_refuted & ~np.isclose(cells.final, cells.totals, rtol=1e-6, atol=0)
    basis = replace(cells.basis, is_refuted=cells.basis.is_refuted | is_refuted)
    return replace(line, cells=replace(cells, totals=totals, basis=basis))
