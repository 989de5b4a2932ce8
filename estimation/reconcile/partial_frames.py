"""Partial frames: a frequent survey that covers part of a slower one's population gives the movement, not the level.

This module finds such a frame, and sets the factors of its open periods from the last final one towards the slower
survey's level.
"""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from estimation.core.arrays import Booleans, Floats, divide
from estimation.core.denton import Factors, Sums, smooth
from estimation.core.period import Month, Period, weight_matrix
from estimation.reconcile.surveys import StackedTotals

# A frame is partial if it lacks more than this share of the slower survey's total.
LACKING_SHARE = 0.05
# It then stays so down to this share, or sampling error would switch the method from run to run.
STILL_LACKING_SHARE = 0.025


# A level that arrives for final periods is approached by this share a month, which no growth rate shows much.
MONTHLY_APPROACH = 0.005
# If it is further off than this share, and than so many standard errors, it waits for a reopening.
FAR_SHARE, FAR_ERRORS = 0.05, 3


@dataclass(frozen=True)
class FrameGap:
    """How much of a slower survey's population the frame of a frequent one lacks."""

    slower: str
    share_of_units: float
    share_of_total: float | None  # None where the units of the two surveys cannot be matched


@dataclass(frozen=True)
class FrameChange:
    """Many units that a slower frame lists have joined or left at once."""

    period: Period
    step: float  # the frame's coverage before, over that from then on
    is_confirmed: bool  # by a slower survey's answers of those units while the frame lacked them


@dataclass(frozen=True)
class FrameComparison:
    """One survey's frame beside those of the slower ones."""

    frequent: str
    gaps: tuple[FrameGap, ...]  # the most frequent first
    changes: tuple[FrameChange, ...] = ()


@dataclass(frozen=True)
class SharedPeriods:
    """The m periods of a slower survey that the T of the frequent one make up, among a domain's p totals."""

    slower: str
    periods: tuple[Period, ...]
    weights: Floats  # of the frequent totals, (m, T)
    picks: Floats  # of the slower totals, (m, p)


def of_survey(totals: StackedTotals, survey: str) -> Booleans:
    return np.asarray(np.array(totals.surveys) == survey)


def shared_periods(totals: StackedTotals, frequent: str, slower: str) -> SharedPeriods:
    is_slower = of_survey(totals, slower)
    known, wanted = (tuple(compress(totals.periods, own)) for own in (of_survey(totals, frequent), is_slower))
    weights = weight_matrix(known, wanted, totals.kind)
    is_shared = np.asarray(weights.any(axis=1))
    picks = np.eye(len(is_slower))[is_slower]
    return SharedPeriods(slower, tuple(compress(wanted, is_shared)), weights[is_shared], picks[is_shared])


def lacking_share(totals: StackedTotals, frequent: str, gap: FrameGap, threshold: float) -> float:
    """Where units cannot be matched, the frame must have fewer of them and its total must be clearly smaller."""
    if gap.share_of_total is not None:
        return gap.share_of_total
    shared = shared_periods(totals, frequent, gap.slower)
    slower_sum = shared.picks.sum(axis=0)
    contrast = slower_sum.copy()
    contrast[of_survey(totals, frequent)] = -shared.weights.sum(axis=0)
    difference, variance = contrast @ totals.estimate.values, contrast @ totals.estimate.covariance @ contrast
    is_clear = gap.share_of_units > threshold and difference**2 > 4 * variance
    return float(divide(difference, slower_sum @ totals.estimate.values)) if is_clear else 0


@dataclass(frozen=True)
class SlowerLevel:
    """What the slower survey says of the level, in m periods."""

    periods: tuple[Period, ...]
    sums: Sums
    relative_error: float  # of its newest total
    step_error: float  # of the last change in its ratio to the frequent survey; zero with one period
    factor: float  # to approach after its last period
    waits_from: Month | None  # as the run before found


@dataclass(frozen=True)
class Followed:
    """A partial survey's factors, and where they are heading."""

    factors: Factors
    level: float  # the factor that later periods approach
    reopen_from: Month | None = None  # if the slower survey's level waits


def follow(
    periods: tuple[Period, ...],
    totals: Floats,
    earlier: Factors,
    last_final: float,
    slower: SlowerLevel,
    first_open: Month,
) -> Followed:
    """The factors that continue the `earlier`, published ones. A slower period that is wholly open is met exactly."""
    starts, ends = np.array([(period.start, period.end) for period in periods]).T
    slower_starts = np.array([period.start for period in slower.periods], int)
    is_met = slower.sums.are_met_by(earlier.applied_to(totals))
    has_begun = slower_starts < first_open
    stands = (ends < first_open) | slower.sums.weights[is_met & has_begun].any(axis=0)
    start = earlier.values[stands][-1] if stands.any() else last_final
    held = Factors(np.where(stands, earlier.values, start), np.where(stands, earlier.fixed, np.nan))

    if not has_begun.all():
        factors = _meeting(periods, totals, held, start, stands, slower.sums.only(~has_begun))
        return Followed(factors, float(factors.values[-1]))
    if (reopen_from := _first_far_month(slower, held.applied_to(totals), first_open)) is not None:
        return Followed(held, slower.factor, reopen_from)
    last_standing = ends[stands][-1] if stands.any() else starts[0] - 1
    reach = np.exp(MONTHLY_APPROACH * np.maximum(ends - last_standing, 0))
    approaching = np.clip(slower.factor, start / reach, start * reach)
    return Followed(Factors(np.where(stands, earlier.values, approaching), held.fixed), slower.factor)


def _meeting(
    periods: tuple[Period, ...], totals: Floats, held: Factors, start: float, stands: Booleans, sums: Sums
) -> Factors:
    """Denton's path. One period is put in front, since the last final one may lie before the window."""
    in_front = Factors(np.append(held.values[0] if stands.any() else start, held.values), np.append(np.nan, held.fixed))
    padded = Sums(np.pad(sums.weights, ((0, 0), (1, 0))), sums.targets)
    path = smooth((periods[0].shifted(-1), *periods), np.append(0, totals), in_front, np.append(False, ~stands), padded)
    return Factors(path.values[1:], path.fixed[1:])


def _first_far_month(slower: SlowerLevel, published: Floats, first_open: Month) -> Month | None:
    """The start of the last periods that are half too far off, if the newest slower total is too far off."""
    # What waited goes on waiting once its periods have left the window.
    still_waiting = slower.waits_from if slower.waits_from is not None and slower.waits_from < first_open else None
    if not slower.periods:
        return still_waiting
    misses = np.abs(divide(slower.sums.gaps(published), slower.sums.weights @ np.abs(published)))
    limit = max(FAR_SHARE, FAR_ERRORS * slower.step_error)
    if misses[-1] <= limit:
        return None
    in_last_run = np.logical_and.accumulate(misses[::-1] > limit / 2)[::-1]
    first = next(compress(slower.periods, in_last_run)).start
    return first if still_waiting is None else min(first, still_waiting)
