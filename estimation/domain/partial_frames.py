"""A frequent survey that covers only part of a slower one's population gives the movement, and the slower the level."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from estimation.arrays import Booleans, Floats, divide
from estimation.denton import Factors, Sums, smooth, total_gain
from estimation.domain.sources import SurveyTotals
from estimation.flags import Flag, without
from estimation.period import weight_matrix
from estimation.stratum.assumed_errors import ASSUMED_RELATIVE_VARIANCE, assumed_covariance

# A frame is partial if it lacks more than this share of the slower survey's total.
LACKING_SHARE = 0.05
# It then stays so down to this share, or sampling error would switch the method from run to run.
STILL_LACKING_SHARE = 0.025


@dataclass(frozen=True)
class FrameGap:
    """How much of a slower survey's population the frame of a frequent one lacks."""

    frequent: str
    slower: str
    share_of_units: float
    share_of_total: float | None  # None where the units of the two surveys cannot be matched


@dataclass(frozen=True)
class PartialFrame:
    """What later runs need, should their window hold no period of the slower survey."""

    frequent: str
    slower: str
    share: float
    factor: float  # of the newest period
    relative_variance: float  # of the slower survey's newest total


def complete_partial_frames(
    totals: SurveyTotals, gaps: tuple[FrameGap, ...], remembered: tuple[PartialFrame, ...]
) -> tuple[SurveyTotals, tuple[PartialFrame, ...]]:
    """Raise each partial survey's totals to the whole population. `gaps` is in the order of frequency."""
    found = []
    months = {survey: period.months for survey, period in zip(totals.surveys, totals.periods, strict=True)}
    # The slowest first, since it may set the level of a more frequent one in its turn.
    for survey in sorted(months, key=months.__getitem__, reverse=True):
        earlier = next((frame for frame in remembered if frame.frequent == survey), None)
        comparable = [gap for gap in gaps if gap.frequent == survey and len(_sums(totals, gap)[0])]
        threshold = STILL_LACKING_SHARE if earlier else LACKING_SHARE
        shares = ((gap, _lacking_share(totals, gap, threshold)) for gap in comparable)
        if partial := next(((gap, share) for gap, share in shares if share > threshold), None):
            totals, frame = _raised_to_slower(totals, *partial)
            found.append(frame)
        elif earlier and earlier.slower not in [gap.slower for gap in comparable]:
            totals = _raised_as_before(totals, earlier)
            found.append(earlier)
    return totals, tuple(found)


def _of_survey(totals: SurveyTotals, survey: str) -> Booleans:
    return np.asarray(np.array(totals.surveys) == survey)


def _sums(totals: SurveyTotals, gap: FrameGap) -> tuple[Floats, Floats]:
    """For the m periods that both surveys give: the weights of the frequent totals, (m, T), and of all, (m, p).

    The second picks the slower survey's total.
    """
    frequent, slower = (_of_survey(totals, survey) for survey in (gap.frequent, gap.slower))
    known, wanted = (tuple(compress(totals.periods, own)) for own in (frequent, slower))
    weights = weight_matrix(known, wanted, totals.kind)
    is_complete = weights.any(axis=1)
    return weights[is_complete], np.eye(len(slower))[slower][is_complete]


def _lacking_share(totals: SurveyTotals, gap: FrameGap, threshold: float) -> float:
    """Where units cannot be matched, the frame must have fewer of them and its total must be clearly smaller."""
    if gap.share_of_total is not None:
        return gap.share_of_total
    weights, picks = _sums(totals, gap)
    slower_sum = picks.sum(axis=0)
    contrast = slower_sum.copy()
    contrast[_of_survey(totals, gap.frequent)] = -weights.sum(axis=0)
    difference, variance = contrast @ totals.estimates, contrast @ totals.covariance @ contrast
    is_clear = gap.share_of_units > threshold and difference**2 > 4 * variance
    return float(divide(difference, slower_sum @ totals.estimates)) if is_clear else 0


def _raised_to_slower(totals: SurveyTotals, gap: FrameGap, share: float) -> tuple[SurveyTotals, PartialFrame]:
    own = _of_survey(totals, gap.frequent)
    periods, seen = tuple(compress(totals.periods, own)), totals.estimates[own]
    weights, picks = _sums(totals, gap)
    start, every = Factors.constant(1, len(seen)), np.ones(len(seen), bool)
    factors = smooth(periods, seen, start, every, Sums(weights, picks @ totals.estimates))
    raised = factors.applied_to(seen)

    # An error of the frequent totals counts only as far as it differs within and after the slower periods.
    gain = total_gain(periods, raised, weights)
    movement = np.eye(len(seen)) - gain @ weights
    linear_map = (movement * factors.slopes(seen)) @ np.eye(len(own))[own] + gain @ picks
    unseen = movement @ _unseen_covariance(np.maximum(np.abs(raised - seen), share * np.abs(raised))) @ movement.T

    newest = picks[-1]
    relative_variance = divide(newest @ totals.covariance @ newest, (newest @ totals.estimates) ** 2)
    frame = PartialFrame(gap.frequent, gap.slower, share, float(factors.values[-1]), float(relative_variance))
    return _with_raised(totals, own, raised, linear_map, unseen), frame


def _raised_as_before(totals: SurveyTotals, frame: PartialFrame) -> SurveyTotals:
    own = _of_survey(totals, frame.frequent)
    seen = totals.estimates[own]
    factors = Factors.constant(frame.factor, len(seen))
    raised = factors.applied_to(seen)
    linear_map = factors.slopes(seen)[:, None] * np.eye(len(own))[own]
    unseen = _unseen_covariance(np.maximum(np.abs(raised - seen), frame.share * np.abs(raised)))
    return _with_raised(totals, own, raised, linear_map, unseen + frame.relative_variance * np.outer(raised, raised))


def _unseen_covariance(unseen: Floats) -> Floats:
    """The units that are not asked depart from the others as a stratum without respondents does."""
    return assumed_covariance(np.sqrt(ASSUMED_RELATIVE_VARIANCE) * unseen[None])


def _with_raised(
    totals: SurveyTotals, own: Booleans, raised: Floats, linear_map: Floats, added: Floats
) -> SurveyTotals:
    """`linear_map`, (T, p), gives the errors of the raised totals from those of all, and `added` what comes on top."""
    whole_map, whole_added, estimates = np.eye(len(own)), np.zeros((len(own), len(own))), totals.estimates.copy()
    whole_map[own], whole_added[np.ix_(own, own)], estimates[own] = linear_map, added, raised
    return replace(
        totals,
        estimates=estimates,
        covariance=whole_map @ totals.covariance @ whole_map.T + whole_added,
        model_covariance=whole_map @ totals.model_covariance @ whole_map.T + whole_added,
        flags=np.where(own, without(totals.flags, Flag.CENSUS) | Flag.PARTIAL_FRAME, totals.flags),
    )
