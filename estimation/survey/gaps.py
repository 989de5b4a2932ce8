"""What the sample does not show: strata without respondents or below a cut-off, and samples without variance."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, deviations, divide, sums_to_zero
from estimation.core.assumed_errors import ASSUMED_RELATIVE_VARIANCE, assumed_covariance
from estimation.core.estimate import Estimate
from estimation.design.panel import Panel, Stratum
from estimation.survey.v0 import Dispersion

# A standard error this small a share of its total is rounding error.
NEGLIGIBLE = 1e-9


# A stratum is not sampled if it never has more respondents than this, and none in this share of its periods.
STRAY_RESPONDENTS, UNANSWERED_SHARE = 2, 0.25


class Totals(NamedTuple):
    """A survey's totals over T periods, by its two estimators."""

    standard: Estimate  # its covariance holds pair by pair, and need not be semidefinite as a whole
    aligned: Estimate


@dataclass(frozen=True)
class CutOff:
    """A stratum that nobody samples, predicted from the register's size."""

    number: int
    shares: dict[int, Floats]  # the stratum's total as a multiple of each donor stratum's, (T,)
    predicted: Booleans  # (T,)
    covariance: Floats  # of the assumption, (T, T)
    totals: Floats  # (T,)


def carry(totals: Estimate, stratum: Stratum, dispersion: Dispersion, sizes: Floats, paths: Floats) -> Estimate:
    """Fill periods without respondents from the stratum's nearest mean, moved along the other strata's paths.

    `sizes` and `paths`, (H, T), are those of all strata. The filled mean is as uncertain as one response.
    """
    answered = np.flatnonzero(stratum.respondents > 0)
    missing = np.flatnonzero((stratum.respondents == 0) & (stratum.sizes > 0))
    if not len(missing):
        return totals
    nearest = answered[np.abs(missing[:, None] - answered).argmin(axis=1)]
    # Only the strata with a path at both ends can tell the trend.
    weights = sizes[:, nearest] * (paths[:, nearest] > 0) * (paths[:, missing] > 0)
    level_then, level_now = (weights * paths[:, nearest]).sum(axis=0), (weights * paths[:, missing]).sum(axis=0)
    trend = divide(level_now, level_then, otherwise=1)
    fill = np.eye(len(dispersion.path))
    fill[missing, nearest] = trend * stratum.sizes[missing] / stratum.sizes[nearest]
    expected_totals = stratum.sizes[missing] * trend * dispersion.path[nearest]
    variance = np.zeros(len(fill))
    variance[missing] = dispersion.relative_variance * expected_totals**2
    return totals.mapped(fill).with_own_error(np.diag(variance))


def collapse(totals: Estimate, strata: list[Stratum], unanswered: Floats) -> Estimate:
    """Give the `unanswered` units, (T,), whose strata never responded, the mean of the rest of the domain.

    That mean is as uncertain as the size of one unit picked from the whole domain.
    """
    covered = sum(stratum.sizes for stratum in strata) - unanswered
    squares = sum(s.sizes * divide((s.values**2).sum(axis=0), s.respondents) for s in strata)
    answered = sum(stratum.sizes * (stratum.respondents > 0) for stratum in strata)
    widened = totals.scaled(1 + divide(unanswered, covered))
    return widened.with_own_error(np.diag(unanswered**2 * divide(squares, answered)))


def assume_variance(totals: Totals, sampled: Booleans, respondents: Integers) -> tuple[Totals, Booleans]:
    """Keep a sample from claiming certainty because its respondents happen to agree, and say where that was needed.

    Where a total shows no variance, suppose that one more respondent would have differed by the whole mean. Where
    two totals are perfectly correlated, and their growth has no variance, weaken all correlations in like measure.
    """
    size = np.abs(totals.standard.values)
    level = np.where(size > 0, size, size.mean())
    silent = sampled & (totals.standard.std_errors <= NEGLIGIBLE * size)
    assumed = np.diag(silent * (level / (respondents + 1)) ** 2)
    standard, aligned = (one.with_own_error(assumed) for one in totals)

    locked = _locked(standard.covariance) | _locked(aligned.covariance)
    weakening = np.outer(locked, locked) * (1 - np.eye(len(size))) / (respondents.max() + 1)
    standard = replace(standard, covariance=standard.covariance * (1 - weakening))
    aligned = replace(aligned, covariance=aligned.covariance * (1 - weakening), by_model=aligned.model_covariance)
    return Totals(standard, aligned), (silent & (level > 0)) | locked


def _locked(covariance: Floats) -> Booleans:
    deviation = deviations(covariance)
    correlation = divide(covariance, np.outer(deviation, deviation)) - np.eye(len(covariance))
    return np.asarray((correlation > 1 - 1e-12).any(axis=0))


def stray_answers(panel: Panel, take_all: list[int]) -> Booleans:
    """Answers from below the cut-off, (n, T), as of a unit that has just dropped there. They are no sample."""
    stray, surveyed = np.zeros(panel.values.shape, bool), panel.responds.any(axis=0)
    if panel.auxiliary is None:
        return stray
    for number in set(panel.stratum_numbers) - set(take_all):
        answers = panel.responds & (panel.strata[: len(stray)] == number)
        respondents = answers.sum(axis=0)
        if 0 < respondents.max() <= STRAY_RESPONDENTS:
            size, count = _register_size(panel, number)
            exists = surveyed & (count > 0)
            if (size[exists] > 0).all() and np.mean(respondents[exists] == 0) >= UNANSWERED_SHARE:
                stray |= answers
    # Without another stratum to take a ratio from, they are all there is.
    return stray & (panel.responds & ~stray).any(axis=0)


def predict_cut_off(panel: Panel, number: int, donors: dict[int, Floats]) -> CutOff:
    """Predict by the ratio of total to auxiliary in the stratum nearest in size. `donors` holds the strata's totals."""
    own_size, own_count = _register_size(panel, number)
    registers = {donor: _register_size(panel, donor) for donor in donors}

    def distance(donor: int) -> float:
        size, count = registers[donor]
        ratio = float(divide(size.sum() * own_count.sum(), own_size.sum() * count.sum()))
        return abs(np.log(ratio)) if ratio > 0 else np.inf

    shares, totals, predicted = {}, np.zeros(len(own_size)), np.zeros(len(own_size), bool)
    for donor in sorted(donors, key=distance):
        donor_size, _ = registers[donor]
        serves = ~predicted & (own_size > 0) & (donor_size > 0)
        if serves.any():
            shares[donor] = divide(own_size, donor_size * serves)
            totals += shares[donor] * donors[donor]
            predicted |= serves
    # The stratum as a whole may differ from its donor, and so may each of its units.
    deviations = totals * np.sqrt(ASSUMED_RELATIVE_VARIANCE * (1 + divide(1, own_count)))
    return CutOff(number, shares, predicted, assumed_covariance(deviations[None]), totals)


def _register_size(panel: Panel, number: int) -> tuple[Floats, Floats]:
    """A stratum's total of the first auxiliary, and its number of units. A unit without one counts as the mean.

    Values that cancel give a total of exactly zero, so that no ratio is taken to what rounding has left.
    """
    members = panel.strata == number
    count = panel.row_counts @ members
    if panel.auxiliary is None:
        return np.zeros(len(count)), count
    known = members & ~np.isnan(panel.auxiliary[..., 0])
    sizes = np.where(known, panel.auxiliary[..., 0], 0)
    mean = divide(panel.row_counts @ sizes, panel.row_counts @ known)
    return np.where(sums_to_zero(panel.row_counts[:, None] * sizes), 0, count * mean), count
