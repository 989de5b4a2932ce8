"""The factors under which a partial survey's totals were published before."""

from dataclasses import replace

import numpy as np

from estimation.arrays import Floats, divide
from estimation.level.history import LevelHistory, PartialFrame, SeriesPast
from estimation.level.inherited import running_median
from estimation.period import Month, Period

ByPeriod = dict[Period, float]


def earlier_factors(
    past: SeriesPast, frame: PartialFrame | None, periods: tuple[Period, ...], seen: Floats, free: Floats
) -> ByPeriod:
    """Those that are stored. For periods from before the frame was found partial, the published totals tell.

    Where 0.1.0 benchmarked one, its `free` factor is taken, which leaves the rest to the inherited level.
    """
    stored = dict(frame.factors) if frame else {}
    levels, has_level = past.history.factors_of(periods)
    published = np.array([past.totals.get(period, np.nan) for period in periods])
    ratios = divide(published, levels.applied_to(seen), otherwise=np.nan)
    is_inherited = np.array([period in past.benchmarked for period in periods]) & ~has_level
    is_read_off = np.array([period not in stored for period in periods]) & (ratios > 0)
    factors = np.where(is_inherited[is_read_off], free[is_read_off], running_median(ratios[is_read_off]))
    return stored | dict(zip([periods[index] for index in np.flatnonzero(is_read_off)], factors.tolist(), strict=True))


def without_double_counting(
    history: LevelHistory, factors: ByPeriod, free: ByPeriod, sizes: ByPeriod, first_open: Month, is_new: bool
) -> tuple[LevelHistory, ByPeriod]:
    """A benchmark may have made up already for what the slower survey now shows to be lacking.

    That part of its factor moves to the frame's, so no published total changes. It is measured over the newest final
    benchmark if the window holds that, and for a frame that `is_new` otherwise over the window's first year.
    """
    levelled = [period for period, known in zip(factors, history.factors_of(tuple(factors))[1], strict=True) if known]
    in_window = sorted(set(levelled) & free.keys())
    if not in_window:
        return history, factors
    settled = [one.benchmark.span for one in history.in_force if one.benchmark.span.start < first_open]
    span = max(settled, key=lambda one: (one.end, one.months), default=None)
    if span is None or span.start < min(free).start:
        span = Period(in_window[0].start, 12) if is_new else None
    measured = [period for period in in_window if span and period.overlaps(span)]
    free_sum, earlier_sum = (sum(own[period] * sizes[period] for period in measured) for own in (free, factors))
    made_up = float(divide(free_sum, earlier_sum, otherwise=1))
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
