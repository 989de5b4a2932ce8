"""The lines of a table: each variable as it was aligned by itself, and its categories by the same steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, deviations, divide, with_covariance
from estimation.core.flags import Flag, has, only, where, without
from estimation.core.period import Calendar, Kind, Period, overlapping
from estimation.reconcile.family import Alone
from estimation.reconcile.final_figures import shift_to_final
from estimation.reconcile.surveys import ElementaryTotals, SurveyTotals
from estimation.reconcile.targets import made_up_by, sums_of
from estimation.tables.categories import EMPTY, OWN_FLAGS, DividedSurvey
from estimation.tables.cells import Cells, Columns, Line, Name, VariableErrors
from estimation.tables.errors import Block, SharedSources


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


def category_line(
    name: Name, code: int | None, variable: Variable, whole: Line, sources: SharedSources, columns: Columns
) -> Line:
    """It has the periods that the window estimates. Without a `code`, no unit of the window is in the category."""
    is_estimated = whole.cells.can_move
    periods = tuple(compress(whole.periods, is_estimated))
    totals, errors = np.zeros(len(periods)), np.zeros((len(periods), whole.cells.errors.shape[1]))
    own_flags = np.full(len(periods), EMPTY, np.int64)
    if code is not None and variable.stacked and periods:
        divided = [survey.divided[name.breakdown] for survey in variable.surveys]
        factors = _as_raised(variable)[is_estimated]
        totals = factors * (variable.sensitivity @ variable.stack([one.totals[code] for one in divided]))[is_estimated]
        loadings = variable.loadings(name.variable, sources, [one.blocks_of(code) for one in divided])[is_estimated]
        errors[:, columns.first_of_surveys :][:, : sources.count] = factors[:, None] * loadings
        missed = variable.sensitivity @ variable.stack([one.missed[code] for one in divided])
        errors[:, columns.assumed] = factors * missed[is_estimated]
        stacked_flags = variable.stack([one.flags[code] for one in divided])
        own_flags = _own_flags(stacked_flags, variable.stacked.periods, periods)

    has_units = ~has(own_flags, Flag.NO_POPULATION)
    of_whole = whole.cells.flags[is_estimated]
    is_of_a_part = has(of_whole, Flag.PARTIAL_FRAME) & has_units
    flags = without(of_whole, OWN_FLAGS) | own_flags & ~where(is_of_a_part, Flag.CENSUS)
    cells = Cells.unlevelled(totals * has_units, errors * has_units[:, None], flags, can_move=has_units)
    return Line(periods, whole.kind, cells, np.zeros((0, len(periods))))


def _as_raised(variable: Variable) -> Floats:
    """The factors of a partial frame's final periods stand, so they can differ from what today's totals give."""
    alone, stacked = variable.alone, variable.stacked
    assert stacked is not None
    raised = alone.benchmarked.free.totals if alone.benchmarked else alone.elementary.totals
    factors = divide(raised, variable.sensitivity @ stacked.estimates, otherwise=1)
    return np.where(has(alone.elementary.flags, Flag.PARTIAL_FRAME) & (factors > 0), factors, 1)


def _own_flags(flags: Integers, stacked: tuple[Period, ...], periods: tuple[Period, ...]) -> Integers:
    """Those of the period's own survey. A category has units if a slower survey sees some that this one never does."""
    own = flags[[stacked.index(period) for period in periods]]
    has_units: Booleans = ~has(flags, Flag.NO_POPULATION)
    lengths = np.array([period.months for period in stacked])
    seen_by_peers = (overlapping(stacked, stacked) & (lengths[:, None] > lengths)) @ has_units
    is_seen_only_by_slower = _nearest_of_each_length(periods, stacked) @ (has_units & ~seen_by_peers)
    return np.where(is_seen_only_by_slower & has(own, Flag.NO_POPULATION), without(own, EMPTY), own)


def _nearest_of_each_length(periods: tuple[Period, ...], stacked: tuple[Period, ...]) -> Booleans:
    """(A, p). The months after a slower survey's last period take their level from it, as those within it do."""
    months_apart = np.array([[max(one.start - own.end, own.start - one.end, 0) for one in stacked] for own in periods])
    lengths, is_nearest = np.array([one.months for one in stacked]), np.zeros(months_apart.shape, bool)
    for length in np.unique(lengths):
        apart = months_apart[:, lengths == length]
        is_nearest[:, lengths == length] = apart == apart.min(axis=1, keepdims=True)
    return is_nearest


def joined_to_final(
    line: Line, whole: Line, final: Mapping[Period, float], calendar: Calendar, columns: Columns
) -> Line:
    """As a variable is joined. The whole's correlations over time serve, being steadier than a category's own."""
    cells = replace(line.cells, final=np.array([final.get(period, np.nan) for period in line.periods], float))
    if np.isnan(cells.final).all():
        return replace(line, cells=cells)
    of_whole = whole.cells.errors[whole.cells.can_move, columns.sources]
    covariance = of_whole @ of_whole.T
    scale = divide(np.linalg.norm(cells.errors[:, columns.sources], axis=1), deviations(covariance))
    covariance *= np.outer(scale, scale)
    no_flags = np.zeros(len(scale), np.int64)
    estimated = ElementaryTotals(
        line.periods, cells.totals, covariance, covariance, no_flags, line.binding, np.eye(len(scale))
    )
    flagged, totals = shift_to_final(estimated, final, calendar)
    is_rounding = np.isclose(cells.final, cells.totals, rtol=1e-6, atol=0)
    flags = cells.flags | only(flagged.flags, Flag.REFUTED_FINAL) * ~is_rounding
    return replace(line, cells=replace(cells, totals=totals, flags=flags))
