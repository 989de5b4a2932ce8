"""The lines of a variable's categories: from each survey's totals, by the steps that the variable itself took."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from estimation.arrays import Booleans, Floats, Integers, deviations, divide
from estimation.domain.alignment import ElementaryTotals
from estimation.flags import Flag, has, only, where, without
from estimation.joint.categories.aligned import EMPTY, OWN_FLAGS
from estimation.joint.errors.sources import SharedSources
from estimation.joint.table import Cells, Columns, Line, Name
from estimation.joint.variables import Variable
from estimation.period import Period, overlapping
from estimation.series.calendar import Calendar
from estimation.series.final_figures import shift_to_final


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
