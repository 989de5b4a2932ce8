"""One survey's newest total in one domain: who still owes an answer, and roughly how far each answer moves it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, divide
from estimation.design.panel import ABSENT, Panel, Stratum
from estimation.survey.estimate import SurveyEstimate, estimate_survey
from estimation.survey.fitting import FittedPanel
from estimation.survey.method import Method
from estimation.survey.recipes import AlignedStrata
from estimation.survey.stratum import StratumEstimate
from estimation.survey.v0 import MIN_OVERLAP, Dispersion

NEWEST = -1  # the panel's last column


@dataclass(frozen=True)
class NewestTotal:
    """One domain's newest total under one survey, with the parts that each unit's effect is worked out from."""

    panel: Panel
    method: Method
    fit: FittedPanel
    strata: AlignedStrata
    estimate: SurveyEstimate

    @classmethod
    def of(cls, panel: Panel, method: Method) -> Self:
        estimate = estimate_survey(panel, method)
        assert estimate.workings
        return cls(panel, method, *estimate.workings, estimate)

    @property
    def is_defined(self) -> bool:
        return bool(self.estimate.defined[NEWEST])

    @property
    def total(self) -> float:
        return newest_total(self.estimate)

    @property
    def variance(self) -> float:
        return newest_variance(self.estimate)

    @property
    def in_take_all(self) -> Booleans:
        """The units that are in a take-all stratum now, (k,)."""
        return np.isin(self.panel.strata[:, NEWEST], self.fit.take_all)

    def stratum(self, number: int) -> tuple[Stratum, Dispersion]:
        """A stratum as the aligned totals see it, with stand-ins for suspect values."""
        screened = self.fit.screened
        index = screened.panel.stratum_numbers.index(number)
        return screened.strata[index], screened.dispersions[index]

    def stratum_estimate(self, number: int) -> StratumEstimate:
        return next(estimate for estimate in self.estimate.strata if estimate.number == number)

    def is_predicted(self, number: int) -> bool:
        """Whether the stratum's absent units are predicted one by one."""
        return number in self.strata.predictions

    def raising_factor(self, number: int) -> float:
        """How many times the stratum's total counts, since strata without respondents borrow from it."""
        lent, left_over = 0.0, 0.0
        for cut_off in self.estimate.cut_offs:
            if number in cut_off.shares:
                lent += cut_off.shares[number][NEWEST]
            if not cut_off.predicted[NEWEST]:
                left_over += self.stratum(cut_off.number)[0].sizes[NEWEST]
        covered = self.fit.screened.sizes[:, NEWEST].sum() - left_over
        return float((1 + lent) * (1 + divide(left_over, covered)))


def newest_total(estimate: SurveyEstimate) -> float:
    """The newest aligned total, or 0 where nobody answered."""
    return float(np.nan_to_num(estimate.aligned[NEWEST]))


def newest_variance(estimate: SurveyEstimate) -> float:
    """The newest total's reported variance, or 0 where nobody answered."""
    return float(np.nan_to_num(estimate.covariance[NEWEST, NEWEST]))


def known_non_respondents(newest: NewestTotal) -> Booleans:
    """The units that are listed without an answer, and the absent ones of take-all strata, (k,)."""
    panel = newest.panel
    is_asked = newest.in_take_all
    if panel.sampled is not None:
        is_asked |= panel.sampled[:, NEWEST]
    return is_asked & _is_silent(panel)


def dropped_out(panel: Panel) -> Booleans:
    """The silent units that answered the time before, (k,). They may have rotated out."""
    answered_before = np.zeros(len(panel.strata), bool)
    earlier = np.flatnonzero(panel.responds[:, :NEWEST].any(axis=0))
    if len(earlier):
        answered_before[: len(panel.values)] = panel.responds[:, earlier[-1]]
    return answered_before & _is_silent(panel)


def _is_silent(panel: Panel) -> Booleans:
    is_silent: Booleans = panel.strata[:, NEWEST] != ABSENT
    is_silent[: len(panel.values)] &= ~panel.responds[:, NEWEST]
    return is_silent


def rough_moves(newest: NewestTotal) -> Floats:
    """A quick guess at how far each answer moves the newest total, without its sign, (n,).

    It only chooses the answers whose effect is then worked out. A unit that did not answer has 0.
    """
    moves = np.abs(newest.fit.suspect_excess[:, NEWEST])
    for stratum in newest.fit.screened.strata:
        number, answers = stratum.number, stratum.responds[:, NEWEST]
        if not answers.any():
            continue
        if number == newest.fit.surprise_stratum:
            own = np.abs(stratum.values[:, NEWEST]) + _mean_size(newest)
        elif newest.is_predicted(number):
            own = _in_take_all_stratum(newest, number)
        else:
            own = _in_sampled_stratum(newest, number)
        moves[stratum.rows] += own * answers * newest.raising_factor(number)
    return moves


def _mean_size(newest: NewestTotal) -> float:
    return abs(newest.total) / float(newest.fit.screened.sizes[:, NEWEST].sum())


def _in_take_all_stratum(newest: NewestTotal, number: int) -> Floats:
    """An answer takes the place of a prediction, and pulls the predictions of the absent units along."""
    stratum, dispersion = newest.stratum(number)
    answers, path = stratum.values[:, NEWEST], dispersion.path
    earlier = stratum.responds[:, :NEWEST] & (path[:NEWEST] > 0)
    at_todays_level = stratum.values[:, :NEWEST] * divide(path[NEWEST], path[:NEWEST])
    usual = divide((at_todays_level * earlier).sum(axis=1), earlier.sum(axis=1))
    # Kriging predicts from the last answer, the usual level and the year before, in a blend that is not known here.
    guesses = [usual, _latest(at_todays_level, earlier)]
    for base in _linked_periods(newest):
        guesses.append(np.where(earlier[:, base], at_todays_level[:, base], usual))
    misses = np.abs(answers - np.array(guesses)).max(axis=0)

    respondents = stratum.respondents[NEWEST]
    absent_total = abs(newest.estimate.predictions[number].predicted[:, NEWEST].sum())
    pull = absent_total / respondents * divide(misses, np.maximum(np.abs(usual), np.abs(answers)))
    stratum_mean = np.abs(answers).sum() / respondents
    moves: Floats = np.where(earlier.any(axis=1), misses, np.maximum(misses, stratum_mean)) + pull
    return moves


def _in_sampled_stratum(newest: NewestTotal, number: int) -> Floats:
    """An answer's weight times its distance from what the stratum, and the unit's linked answers, led one to expect."""
    stratum, dispersion = newest.stratum(number)
    size, respondents = stratum.sizes[NEWEST], stratum.respondents[NEWEST]
    if respondents <= MIN_OVERLAP:
        # Without one of so few, the stratum loses its links or even its mean.
        return np.full(len(stratum.rows), size * dispersion.path.max())
    weighted_surprises = size / respondents * _surprises(newest, number)
    moves: Floats = np.maximum(np.abs(_moves_at_fixed_gain(newest, number)), np.abs(weighted_surprises))
    return moves


def _moves_at_fixed_gain(newest: NewestTotal, number: int) -> Floats:
    """The answer leaves each mean of θ₀ that needs it, and those changes pass through today's gain."""
    stratum, dispersion = newest.stratum(number)
    periods = len(dispersion.path)
    means = newest.stratum_estimate(number).means
    residuals = stratum.residuals[:, means.periods] * means.responds
    averages = divide(residuals.sum(axis=0), means.respondents)
    changes = divide(residuals - averages * means.responds, means.respondents - 1)

    needs_answer = means.periods == periods - 1
    _, current, overlap_base, _ = means.columns.T
    needs_answer[overlap_base] = needs_answer[current]
    sensitivity = newest.stratum_estimate(number).solution.sensitivity[NEWEST]
    moves: Floats = stratum.sizes[NEWEST] * changes @ (sensitivity * needs_answer)
    return moves


def _surprises(newest: NewestTotal, number: int) -> Floats:
    """Each answer's deviation, less what the unit's latest linked one foretold."""
    stratum, dispersion = newest.stratum(number)
    linked = np.zeros(stratum.responds.shape, bool)
    bases = _linked_periods(newest)
    linked[:, bases] = stratum.responds[:, bases]
    covariance = dispersion.pooled()
    slopes = divide(covariance[NEWEST], covariance.diagonal())
    foretold = _latest(stratum.deviations * slopes, linked)
    return (stratum.deviations[:, NEWEST] - foretold) * linked.any(axis=1)


def _linked_periods(newest: NewestTotal) -> Integers:
    """The base periods of the links that end in the newest one."""
    base, current = newest.estimate.links.T
    linked: Integers = base[current == newest.panel.values.shape[1] - 1]
    return linked


def _latest(values: Floats, marks: Booleans) -> Floats:
    """Each row's last marked value, or 0."""
    is_last = marks & (marks[:, ::-1].cumsum(axis=1)[:, ::-1] == 1)
    latest: Floats = (values * is_last).sum(axis=1)
    return latest
