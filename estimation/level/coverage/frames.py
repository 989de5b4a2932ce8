"""Whether a frequent survey's frame is partial, and against which slower survey."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from estimation.arrays import Booleans, Floats, divide
from estimation.domain.sources import SurveyTotals
from estimation.period import Period, weight_matrix

# A frame is partial if it lacks more than this share of the slower survey's total.
LACKING_SHARE = 0.05
# It then stays so down to this share, or sampling error would switch the method from run to run.
STILL_LACKING_SHARE = 0.025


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


def of_survey(totals: SurveyTotals, survey: str) -> Booleans:
    return np.asarray(np.array(totals.surveys) == survey)


def shared_periods(totals: SurveyTotals, frequent: str, slower: str) -> SharedPeriods:
    is_slower = of_survey(totals, slower)
    known, wanted = (tuple(compress(totals.periods, own)) for own in (of_survey(totals, frequent), is_slower))
    weights = weight_matrix(known, wanted, totals.kind)
    is_shared = np.asarray(weights.any(axis=1))
    picks = np.eye(len(is_slower))[is_slower]
    return SharedPeriods(slower, tuple(compress(wanted, is_shared)), weights[is_shared], picks[is_shared])


def lacking_share(totals: SurveyTotals, frequent: str, gap: FrameGap, threshold: float) -> float:
    """Where units cannot be matched, the frame must have fewer of them and its total must be clearly smaller."""
    if gap.share_of_total is not None:
        return gap.share_of_total
    shared = shared_periods(totals, frequent, gap.slower)
    slower_sum = shared.picks.sum(axis=0)
    contrast = slower_sum.copy()
    contrast[of_survey(totals, frequent)] = -shared.weights.sum(axis=0)
    difference, variance = contrast @ totals.estimates, contrast @ totals.covariance @ contrast
    is_clear = gap.share_of_units > threshold and difference**2 > 4 * variance
    return float(divide(difference, slower_sum @ totals.estimates)) if is_clear else 0
