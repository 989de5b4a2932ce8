"""The factors of a partial survey's open periods: from the last final one towards the slower survey's level."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from estimation.arrays import Booleans, Floats, divide
from estimation.denton import Factors, Sums, smooth
from estimation.period import Month, Period

# A level that arrives for final periods is approached by this share a month, which no growth rate shows much.
MONTHLY_APPROACH = 0.005
# If it is further off than this share, and than so many standard errors, it waits for a reopening.
FAR_SHARE, FAR_ERRORS = 0.05, 3


@dataclass(frozen=True)
class SlowerLevel:
    """What the slower survey says, in m periods."""

    periods: tuple[Period, ...]
    sums: Sums
    relative_error: float  # of its newest total
    step_error: float  # of the last change in its ratio to the frequent survey; zero with one period
    factor: float  # to approach after its last period
    waits_from: Month | None  # as the run before found


@dataclass(frozen=True)
class Followed:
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
    """`earlier` has each period's factor as it was published. A slower period that is wholly open is met exactly."""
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
    """If the newest slower total is far from the published one, the start of the periods that are half as far."""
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
