"""Strata below a cut-off, which nobody samples: predicted from the register's size."""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import Booleans, Floats, divide
from estimation.stratum.assumed_errors import ASSUMED_RELATIVE_VARIANCE, assumed_covariance
from estimation.survey.cancelling import sums_to_zero
from estimation.survey.panel import Panel

# A stratum is not sampled if it never has more respondents than this, and none in this share of its periods.
STRAY_RESPONDENTS, UNANSWERED_SHARE = 2, 0.25


@dataclass(frozen=True)
class CutOff:
    number: int
    shares: dict[int, Floats]  # the stratum's total as a multiple of each donor stratum's, (T,)
    predicted: Booleans  # (T,)
    covariance: Floats  # of the assumption, (T, T)
    totals: Floats  # (T,)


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
    """By the ratio of total to auxiliary in the stratum that is nearest in size. `donors` holds their totals."""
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
