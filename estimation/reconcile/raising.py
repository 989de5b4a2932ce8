"""Raising each partial survey's totals to the whole population. The factors of final periods stand."""

import math
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from estimation.core.arrays import Booleans, Floats, divide
from estimation.core.assumed_errors import ASSUMED_RELATIVE_VARIANCE, assumed_covariance
from estimation.core.denton import Factors, Sums, carry, smooth, total_gain
from estimation.core.period import Month, Period
from estimation.design.not_asked import LeftOut
from estimation.reconcile.history import LevelHistory, PartialFrame, SeriesPast
from estimation.reconcile.inherited import running_median
from estimation.reconcile.partial_frames import (
    LACKING_SHARE,
    STILL_LACKING_SHARE,
    Followed,
    FrameComparison,
    SharedPeriods,
    SlowerLevel,
    follow,
    lacking_share,
    of_survey,
    shared_periods,
)
from estimation.reconcile.surveys import StackedTotals

ByPeriod = dict[Period, float]


@dataclass(frozen=True)
class _Partial:
    """One partial survey over T periods."""

    comparison: FrameComparison
    share: float
    shared: SharedPeriods
    remembered: PartialFrame | None
    periods: tuple[Period, ...]
    seen: Floats  # its own totals, (T,)
    steps: Floats  # what changes of its frame alone have done to the factor since the window's first period, (T,)

    @property
    def stepped(self) -> Floats:
        """The totals that the smoothing works on, so that the steps stay steps."""
        return self.seen * self.steps

    def by_period(self, values: Floats) -> dict[Period, float]:
        return dict(zip(self.periods, values.tolist(), strict=True))


def raise_partial_surveys(
    totals: StackedTotals, comparisons: tuple[FrameComparison, ...], past: SeriesPast, first_open: Month
) -> tuple[StackedTotals, LevelHistory]:
    """The raised totals, and the history that remembers their factors. `comparisons` has the most frequent first."""
    found = []
    # A factor made up for the strata that the survey lacked then. With others, it is read off the published totals.
    still_apply = tuple(frame for frame in past.history.partial_frames if _lacks_the_same(totals, frame))
    past = replace(past, history=replace(past.history, partial_frames=still_apply))
    # The slowest first, since it may set the level of a more frequent one in its turn.
    for comparison in reversed(comparisons):
        if comparison.frequent in totals.surveys and (partial := _if_partial(totals, comparison, past.history)):
            totals, history, frame = _raised(totals, partial, past, first_open)
            past = replace(past, history=history)
            found.append(frame)
    changes = (change for comparison in comparisons for change in comparison.changes)
    doubtful = [change.period.start for change in changes if change.step > 1 and not change.is_confirmed]
    return totals, replace(past.history, partial_frames=tuple(found), narrowed_in=max(doubtful, default=None))


def _lacks_the_same(totals: StackedTotals, frame: PartialFrame) -> bool:
    periods, newest_then = list(compress(totals.periods, of_survey(totals, frame.frequent))), frame.factors[-1][0]
    nearest = min(periods, key=lambda period: abs(period.end - newest_then.end), default=newest_then)
    return totals.left_out.get((frame.frequent, nearest), ()) == frame.left_out


def _if_partial(totals: StackedTotals, comparison: FrameComparison, history: LevelHistory) -> _Partial | None:
    frequent, periods = comparison.frequent, tuple(compress(totals.periods, of_survey(totals, comparison.frequent)))
    remembered = next((frame for frame in history.partial_frames if frame.frequent == frequent), None)
    threshold = STILL_LACKING_SHARE if remembered else LACKING_SHARE
    comparable = [gap for gap in comparison.gaps if shared_periods(totals, frequent, gap.slower).periods]
    shares = {gap.slower: lacking_share(totals, frequent, gap, threshold) for gap in comparable}
    if lacking := [slower for slower in shares if shares[slower] > threshold or _asks_more(totals, slower, frequent)]:
        slower = lacking[0]
    elif remembered and remembered.slower not in shares:
        slower = remembered.slower
    elif any(change.is_confirmed for change in comparison.changes):
        slower = next(iter(shares), "")
    else:
        return None
    share = shares.get(slower, remembered.share if remembered else 0)
    # Units that join a frame known to be partial need no confirmation.
    taken = {one.period: one.step for one in comparison.changes if one.is_confirmed or (remembered and one.step < 1)}
    steps = np.cumprod([taken.get(period, 1.0) for period in periods], dtype=np.float64)
    seen, shared = totals.estimate.values[of_survey(totals, frequent)], shared_periods(totals, frequent, slower)
    return _Partial(comparison, share, shared, remembered, periods, seen, steps)


def _asks_more(totals: StackedTotals, slower: str, frequent: str) -> bool:
    """A slower survey that lacks other strata covers more, or it would have given way to the frequent one."""
    own, others = (set().union(*totals.left_out_by(survey).values()) for survey in (frequent, slower))
    return bool(own) and own != others


def _raised(
    totals: StackedTotals, partial: _Partial, past: SeriesPast, first_open: Month
) -> tuple[StackedTotals, LevelHistory, PartialFrame]:
    unconstrained, slower = _unconstrained_factors(totals, partial)
    history, earlier, followed = past.history, {}, Followed(unconstrained, float(unconstrained.values[-1]))
    if past.final:
        unconstrained_values = unconstrained.values * partial.steps
        earlier = _earlier_factors(past, partial.remembered, partial.periods, partial.seen, unconstrained_values)
        if partial.comparison.frequent == totals.surveys[0]:  # only its totals are the ones that benchmarks act on
            by_period, sizes = partial.by_period(unconstrained_values), partial.by_period(np.abs(partial.seen))
            is_new = partial.remembered is None
            history, earlier = _without_double_counting(history, earlier, by_period, sizes, first_open, is_new)
    if earlier:
        followed = _followed(partial, earlier, slower, first_open)
    final_factors = {period: factor for period, factor in earlier.items() if period.end < first_open}
    frame = _to_remember(partial, followed, slower, final_factors)
    own = totals.left_out_by(frame.frequent)
    frame = replace(frame, left_out=own.get(partial.periods[-1], ()))
    frame = replace(frame, still_left_out=_still_left_out(totals, partial, frame))
    raised = {(frame.frequent, period): frame.still_left_out for period in own}
    totals = replace(totals, left_out={**totals.left_out, **raised})
    return _with_factors(totals, partial, followed, unconstrained, slower), history, frame


def _still_left_out(totals: StackedTotals, partial: _Partial, frame: PartialFrame) -> LeftOut:
    """The raised totals cover what the slower survey does, once its level has been taken in."""
    if partial.shared.periods and frame.reopen_from is None:
        return totals.left_out.get((frame.slower, partial.shared.periods[-1]), ())
    return partial.remembered.still_left_out if partial.remembered else frame.left_out


def _followed(partial: _Partial, earlier: dict[Period, float], slower: SlowerLevel, first_open: Month) -> Followed:
    periods, fixed = partial.periods, dict(partial.remembered.fixed if partial.remembered else ())
    values = np.array([earlier.get(period, np.nan) for period in periods]) / partial.steps
    values = np.nan_to_num(carry(periods, values, ~np.isnan(values)), nan=earlier[max(earlier)])
    published = Factors(values, np.array([fixed.get(period, np.nan) for period in periods]))
    before_window = [earlier[period] for period in sorted(earlier) if period < periods[0]]
    last_final = before_window[-1] if before_window else float(values[0])
    # Months that a run skipped are final by age, but have no published figure to keep.
    first_movable = min(first_open, max(earlier).end + 1)
    return follow(periods, partial.stepped, published, last_final, slower, first_movable)


def _with_factors(
    totals: StackedTotals, partial: _Partial, followed: Followed, unconstrained: Factors, slower: SlowerLevel
) -> StackedTotals:
    frequent, shared = partial.comparison.frequent, partial.shared
    own = of_survey(totals, frequent)
    published, unconstrained = (
        replace(one, values=one.values * partial.steps) for one in (followed.factors, unconstrained)
    )
    # A factor of one can hide lacking units behind extra ones. The share says nothing of a frame that has changed.
    least_unseen = partial.share if (partial.steps == 1).all() else 0
    level_variance = 0 if shared.periods else slower.relative_error**2
    totals = _raised_by(totals, own, published, unconstrained, shared, least_unseen, level_variance)
    # A level that waits must not come in through another slower survey.
    for survey in [gap.slower for gap in partial.comparison.gaps] if followed.reopen_from else [shared.slower]:
        totals = _with_implied_slower_totals(totals, own, shared_periods(totals, frequent, survey))
    return totals


def _to_remember(
    partial: _Partial, followed: Followed, slower: SlowerLevel, final_factors: dict[Period, float]
) -> PartialFrame:
    factors = final_factors | partial.by_period(followed.factors.values * partial.steps)
    fixed = partial.by_period(followed.factors.fixed)
    known_before = partial.remembered.known_through if partial.remembered else partial.periods[0].start - 1
    return PartialFrame(
        frequent=partial.comparison.frequent,
        slower=partial.shared.slower,
        share=partial.share,
        factors=tuple(sorted(factors.items())),
        level=followed.level * float(partial.steps[-1]),
        lead=float(divide(followed.level, _newest_ratio(slower.sums, partial.stepped), otherwise=1)),
        known_through=slower.periods[-1].end if slower.periods else known_before,
        relative_error=slower.relative_error,
        fixed=tuple((period, total) for period, total in fixed.items() if not math.isnan(total)),
        is_in_window=bool(slower.periods),
        reopen_from=followed.reopen_from,
    )


def _unconstrained_factors(totals: StackedTotals, partial: _Partial) -> tuple[Factors, SlowerLevel]:
    """The factors that a first run would take, and the slower survey's level."""
    shared, remembered, size = partial.shared, partial.remembered, len(partial.periods)
    sums = Sums(shared.weights, shared.picks @ totals.estimate.values)
    waits_from = remembered.reopen_from if remembered else None
    if remembered and not shared.periods:
        newest_then = remembered.factors[-1][0]
        steps_until_then = partial.steps[[period <= newest_then for period in partial.periods]]
        level = remembered.level / float(steps_until_then[-1] if len(steps_until_then) else 1)
        return Factors.constant(level, size), SlowerLevel((), sums, remembered.relative_error, 0, level, waits_from)

    unconstrained = smooth(partial.periods, partial.stepped, Factors.constant(1, size), np.ones(size, bool), sums)
    level, newest_ratio = float(unconstrained.values[-1]), _newest_ratio(sums, partial.stepped)
    # The level must not move merely because an earlier period of the slower survey leaves the window.
    if remembered and remembered.known_through == shared.periods[-1].end and newest_ratio > 0:
        level = remembered.lead * newest_ratio
    return unconstrained, SlowerLevel(shared.periods, sums, *_relative_errors(totals, partial), level, waits_from)


def _relative_errors(totals: StackedTotals, partial: _Partial) -> tuple[float, float]:
    """The relative errors of the slower survey's newest total, and of the last change in the two surveys' ratio."""

    def relative(rows: Floats) -> Floats:
        return divide(rows, (rows @ totals.estimate.values)[:, None])

    def error_of(contrast: Floats) -> float:
        return math.sqrt(abs(contrast @ totals.estimate.covariance @ contrast))

    of_frequent = partial.shared.weights @ np.eye(len(totals.periods))[of_survey(totals, partial.comparison.frequent)]
    of_slower = relative(partial.shared.picks)
    last_change = np.diff((of_slower - relative(of_frequent))[-2:], axis=0).sum(axis=0)
    return error_of(of_slower[-1:].sum(axis=0)), error_of(last_change)


def _newest_ratio(sums: Sums, totals: Floats) -> float:
    """The ratio of the slower survey's newest total to the frequent one's; zero if there is none."""
    return float(divide(sums.targets[-1], sums.weights[-1] @ totals)) if len(sums.targets) else 0


def _raised_by(
    totals: StackedTotals,
    own: Booleans,
    published: Factors,
    unconstrained: Factors,
    shared: SharedPeriods,
    least_unseen: float,
    level_variance: float,
) -> StackedTotals:
    """The totals under the `published` factors. Their error is that under the `unconstrained` ones, plus the gap.

    `least_unseen` is a share of the total. `level_variance` is the relative one of a level from before the window.
    """
    periods, seen = tuple(compress(totals.periods, own)), totals.estimate.values[own]
    raised, whole = published.applied_to(seen), unconstrained.applied_to(seen)
    # An error of the frequent totals counts only as far as it differs within and after the slower periods.
    gain = total_gain(periods, whole, shared.weights)
    movement = np.eye(len(seen)) - gain @ shared.weights
    jacobian = np.eye(len(own))
    jacobian[own] = (movement * unconstrained.slopes(seen)) @ jacobian[own] + gain @ shared.picks

    # The units that are not asked depart from the others as a stratum without respondents does.
    unseen_totals = np.maximum(np.abs(whole - seen), least_unseen * np.abs(whole))
    unseen = assumed_covariance(np.sqrt(ASSUMED_RELATIVE_VARIANCE) * unseen_totals[None])
    added, distance, values = np.zeros((len(own), len(own))), np.zeros(len(own)), totals.estimate.values.copy()
    added[np.ix_(own, own)] = movement @ unseen @ movement.T + level_variance * np.outer(whole, whole)
    distance[own], values[own] = raised - whole, raised
    estimate = totals.estimate.mapped(jacobian, values).with_own_error(added)
    reported = estimate.covariance + np.outer(distance, distance)
    return replace(
        totals,
        estimate=replace(estimate, covariance=reported, by_model=estimate.model_covariance),
        basis=replace(totals.basis, is_census=totals.basis.is_census & ~own, is_raised=totals.basis.is_raised | own),
    )


def _with_implied_slower_totals(totals: StackedTotals, own: Booleans, shared: SharedPeriods) -> StackedTotals:
    """The slower totals become those that the raised ones give, so that aligning the two surveys changes nothing."""
    implied: Floats = np.eye(len(own))
    implied[shared.picks.argmax(axis=1)] = shared.weights @ np.eye(len(own))[own]
    return replace(totals, estimate=totals.estimate.mapped(implied))


def _earlier_factors(
    past: SeriesPast, frame: PartialFrame | None, periods: tuple[Period, ...], seen: Floats, unconstrained: Floats
) -> ByPeriod:
    """The factors as published: stored, or read off the totals from before the frame was found partial.

    Where 0.1.0 benchmarked one, its `unconstrained` factor is taken, which leaves the rest to the inherited level.
    """
    stored = dict(frame.factors) if frame else {}
    levels, has_level = past.history.factors_of(periods)
    published = np.array([past.totals.get(period, np.nan) for period in periods])
    ratios = divide(published, levels.applied_to(seen), otherwise=np.nan)
    is_inherited = np.array([period in past.benchmarked for period in periods]) & ~has_level
    is_read_off = np.array([period not in stored for period in periods]) & (ratios > 0)
    factors = np.where(is_inherited[is_read_off], unconstrained[is_read_off], running_median(ratios[is_read_off]))
    return stored | dict(zip([periods[index] for index in np.flatnonzero(is_read_off)], factors.tolist(), strict=True))


def _without_double_counting(
    history: LevelHistory, factors: ByPeriod, unconstrained: ByPeriod, sizes: ByPeriod, first_open: Month, is_new: bool
) -> tuple[LevelHistory, ByPeriod]:
    """A benchmark may have made up already for what the slower survey now shows to be lacking.

    That part of its factor moves to the frame's, so no published total changes. It is measured over the newest final
    benchmark if the window holds that, and for a frame that `is_new` otherwise over the window's first year.
    """
    levelled = [period for period, known in zip(factors, history.factors_of(tuple(factors))[1], strict=True) if known]
    in_window = sorted(set(levelled) & unconstrained.keys())
    if not in_window:
        return history, factors
    settled = [one.benchmark.span for one in history.in_force if one.benchmark.span.start < first_open]
    span = max(settled, key=lambda one: (one.end, one.months), default=None)
    if span is None or span.start < min(unconstrained).start:
        span = Period(in_window[0].start, 12) if is_new else None
    measured = [period for period in in_window if span and period.overlaps(span)]
    unconstrained_sum, earlier_sum = (
        sum(own[period] * sizes[period] for period in measured) for own in (unconstrained, factors)
    )
    made_up = float(divide(unconstrained_sum, earlier_sum, otherwise=1))
    if made_up <= 0 or abs(made_up - 1) < 1e-9:
        return history, factors
    rebased = replace(
        history,
        levels=tuple(
            replace(one, survey_total=one.survey_total * made_up, factor=one.factor / made_up) for one in history.levels
        ),
        in_force=tuple(replace(one, ratio=one.ratio / made_up) for one in history.in_force),
        first_ratio=history.first_ratio if history.in_force else history.first_ratio / made_up,
    )
    return rebased, factors | {period: factors[period] * made_up for period in levelled}
