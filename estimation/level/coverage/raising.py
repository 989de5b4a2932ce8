"""Raising each partial survey's totals to the whole population. The factors of final periods stand."""

import math
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from estimation.arrays import Floats, divide
from estimation.denton import Factors, Sums, carry, smooth
from estimation.domain.sources import SurveyTotals
from estimation.level.coverage import frames
from estimation.level.coverage.earlier import earlier_factors, without_double_counting
from estimation.level.coverage.errors import having_had_its_say, with_raised
from estimation.level.coverage.following import Followed, SlowerLevel, follow
from estimation.level.coverage.frames import FrameComparison, SharedPeriods, lacking_share, of_survey, shared_periods
from estimation.level.history import LevelHistory, PartialFrame, Past
from estimation.period import Month, Period


@dataclass(frozen=True)
class _Partial:
    """One partial survey over T periods."""

    comparison: FrameComparison
    share: float
    shared: SharedPeriods
    remembered: PartialFrame | None
    periods: tuple[Period, ...]
    steps: Floats  # what changes of its frame alone have done to the factor since the window's first period, (T,)


def raise_partial_surveys(
    totals: SurveyTotals, comparisons: tuple[FrameComparison, ...], past: Past, first_open: Month
) -> tuple[SurveyTotals, LevelHistory]:
    """`comparisons` lists the most frequent survey first."""
    found = []
    # The slowest first, since it may set the level of a more frequent one in its turn.
    for comparison in reversed(comparisons):
        if comparison.frequent in totals.surveys and (partial := _if_partial(totals, comparison, past.history)):
            totals, history, frame = _raised(totals, partial, past, first_open)
            past = replace(past, history=history)
            found.append(frame)
    return totals, replace(past.history, partial_frames=tuple(found))


def _if_partial(totals: SurveyTotals, comparison: FrameComparison, history: LevelHistory) -> _Partial | None:
    frequent, periods = comparison.frequent, tuple(compress(totals.periods, of_survey(totals, comparison.frequent)))
    remembered = next((frame for frame in history.partial_frames if frame.frequent == frequent), None)
    threshold = frames.STILL_LACKING_SHARE if remembered else frames.LACKING_SHARE
    comparable = [gap for gap in comparison.gaps if shared_periods(totals, frequent, gap.slower).periods]
    shares = {gap.slower: lacking_share(totals, frequent, gap, threshold) for gap in comparable}
    if lacking := [slower for slower, share in shares.items() if share > threshold]:
        slower = lacking[0]
    elif remembered and remembered.slower not in shares:
        slower = remembered.slower
    elif comparison.steps:
        slower = next(iter(shares), "")
    else:
        return None
    share = shares.get(slower, remembered.share if remembered else 0)
    steps = np.cumprod([comparison.steps.get(period, 1.0) for period in periods], dtype=np.float64)
    return _Partial(comparison, share, shared_periods(totals, frequent, slower), remembered, periods, steps)


def _raised(
    totals: SurveyTotals, partial: _Partial, past: Past, first_open: Month
) -> tuple[SurveyTotals, LevelHistory, PartialFrame]:
    """The smoothing works on totals that the steps have been applied to, so that those stay steps."""
    frequent, periods, steps, shared = partial.comparison.frequent, partial.periods, partial.steps, partial.shared
    own = of_survey(totals, frequent)
    seen, history = totals.estimates[own], past.history
    free, slower = _free_factors(totals, partial, seen * steps)

    followed, earlier = Followed(free, float(free.values[-1])), {}
    if past.final:
        earlier = earlier_factors(past, partial.remembered, periods, seen, free.values * steps)
        if frequent == totals.surveys[0]:  # the others' totals are not the ones that benchmarks act on
            free_by_period, sizes = (
                dict(zip(periods, v.tolist(), strict=True)) for v in (free.values * steps, abs(seen))
            )
            is_new = partial.remembered is None
            history, earlier = without_double_counting(history, earlier, free_by_period, sizes, first_open, is_new)
    if earlier:
        published = np.array([earlier.get(period, np.nan) for period in periods]) / steps
        before_window = [earlier[period] for period in sorted(earlier) if period < periods[0]]
        published = np.nan_to_num(carry(periods, published, ~np.isnan(published)), nan=earlier[max(earlier)])
        last_final = before_window[-1] if before_window else float(published[0])
        followed = follow(periods, seen * steps, published, last_final, slower, first_open)

    factors, free = (replace(one, values=one.values * steps) for one in (followed.factors, free))
    # A factor of one can hide lacking units behind extra ones. The share says nothing of a frame that has changed.
    least_unseen = 0 if partial.comparison.steps else partial.share
    level_variance = 0 if shared.periods else slower.relative_error**2
    totals = with_raised(totals, own, factors, free, shared, least_unseen, level_variance)
    # A level that waits must not come in through another slower survey.
    others = [gap.slower for gap in partial.comparison.gaps] if followed.reopen_from else [shared.slower]
    for survey in others:
        totals = having_had_its_say(totals, own, shared_periods(totals, frequent, survey))

    final_factors = {period: factor for period, factor in earlier.items() if period.end < first_open}
    known_through = partial.remembered.known_through if partial.remembered else periods[0].start - 1
    frame = PartialFrame(
        frequent=frequent,
        slower=shared.slower,
        share=partial.share,
        factors=tuple(sorted((final_factors | dict(zip(periods, factors.values.tolist(), strict=True))).items())),
        level=followed.level * float(steps[-1]),
        lead=float(divide(followed.level, _newest_ratio(slower.sums, seen * steps), otherwise=1)),
        known_through=shared.periods[-1].end if shared.periods else known_through,
        relative_error=slower.relative_error,
        is_in_window=bool(shared.periods),
        reopen_from=followed.reopen_from,
    )
    return totals, history, frame


def _free_factors(totals: SurveyTotals, partial: _Partial, stepped: Floats) -> tuple[Factors, SlowerLevel]:
    """The factors that a first run would take, and the slower survey's level."""
    shared, remembered, size = partial.shared, partial.remembered, len(stepped)
    sums = Sums(shared.weights, shared.picks @ totals.estimates)
    if not shared.periods:
        level, relative_error = 1.0, 0.0
        if remembered:
            passed = np.searchsorted(
                [period.start for period in partial.periods], remembered.factors[-1][0].start, "right"
            )
            level, relative_error = remembered.level / np.append(1, partial.steps)[passed], remembered.relative_error
        return Factors.constant(level, size), SlowerLevel((), sums, relative_error, 0, float(level))

    free = smooth(partial.periods, stepped, Factors.constant(1, size), np.ones(size, bool), sums)
    level, newest_ratio = float(free.values[-1]), _newest_ratio(sums, stepped)
    # The level must not move merely because an earlier period of the slower survey leaves the window.
    if remembered and remembered.known_through == shared.periods[-1].end and newest_ratio > 0:
        level = remembered.lead * newest_ratio
    of_frequent = shared.weights @ np.eye(len(totals.periods))[of_survey(totals, partial.comparison.frequent)]
    slower_logs, frequent_logs = (
        divide(rows, (rows @ totals.estimates)[:, None]) for rows in (shared.picks, of_frequent)
    )
    last_step = np.diff((slower_logs - frequent_logs)[-2:], axis=0).sum(axis=0)
    errors = [math.sqrt(abs(row @ totals.covariance @ row)) for row in (slower_logs[-1], last_step)]
    return free, SlowerLevel(shared.periods, sums, errors[0], errors[1], level)


def _newest_ratio(sums: Sums, totals: Floats) -> float:
    """Of the slower survey's newest total to the frequent one's; zero if there is none."""
    return float(divide(sums.targets[-1], sums.weights[-1] @ totals)) if len(sums.targets) else 0
