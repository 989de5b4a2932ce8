"""A quick guess at how far each answer moves the newest total. It only chooses the answers that are worked out."""

import numpy as np

from estimation.arrays import Booleans, Floats, Integers, divide
from estimation.stratum.growth_links import bridges
from estimation.stratum.theta0 import stratum_means
from estimation.stratum.v0.unit_covariance import MIN_OVERLAP
from estimation.survey.chasing.newest import NEWEST, NewestTotal


def rough_moves(newest: NewestTotal) -> Floats:
    """Without their signs, (n,), and 0 for a unit that did not answer."""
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
    links = newest.method.links(periods)
    means = stratum_means(stratum, np.concatenate([links, bridges(links, dispersion)]))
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
