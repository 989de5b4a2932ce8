"""Predictions for the units that have answered at some time."""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import Booleans, Floats, divide
from estimation.stratum.assumed_errors import ASSUMED_RELATIVE_VARIANCE, assumed_covariance, assumed_covariances
from estimation.stratum.take_all.kriging import krige
from estimation.stratum.take_all.scales import measure_scales
from estimation.stratum.take_all.units import TakeAllUnits

# Widens a variance with f degrees of freedom by 1 + 3 / f, which is near to what Student's t asks of a 95% interval.
FEW_ANSWERS_PENALTY = 3


@dataclass(frozen=True)
class OwnPredictions:
    values: Floats  # (k, T): NaN for a unit without answers
    usual: Floats  # each unit's size times the path, (k, T)
    path: Floats  # (T,)
    covariance: Floats  # of the sum over the absent units, (T, T)
    own_covariances: Floats  # of each of the a units that are absent at some time, (a, T, T)


def predict_from_own_answers(units: TakeAllUnits, seasons: list[int]) -> OwnPredictions:
    rows, periods = np.flatnonzero(units.has_answers), units.members.shape[1]
    answers, members, wanted = units.evidence[rows], units.members[rows], units.absent[rows]
    if not np.isnan(units.rest_of_domain).all():
        answers = np.vstack([answers, _at_a_typical_size(units.rest_of_domain, answers)])
        members, wanted = np.vstack([members, np.ones(periods, bool)]), np.vstack([wanted, np.zeros(periods, bool)])

    scales = measure_scales(answers, members)
    filled, covariance = np.nan_to_num(answers), np.zeros((periods, periods))
    is_ever_absent = units.absent.any(axis=1)
    own_covariances = np.zeros((np.count_nonzero(is_ever_absent), periods, periods))
    if wanted.any() and scales.sizes.any():
        kriged = krige(answers, members, wanted, scales, seasons)
        can_be_negative = (answers < 0).any(axis=1, keepdims=True)
        filled = np.where(can_be_negative, kriged.values, np.maximum(kriged.values, 0))
        # A few answers that the path happens to fit prove nothing, so an assumed error fades out as they add up.
        freedom = _degrees_of_freedom(~np.isnan(answers) & members & ~scales.unusual)
        assumed = (np.sqrt(ASSUMED_RELATIVE_VARIANCE) * scales.usual * wanted / (1 + freedom))[wanted.any(axis=1)]
        widening = 1 + FEW_ANSWERS_PENALTY / max(freedom, 1)
        covariance = widening * kriged.covariance + assumed_covariance(assumed)
        own_covariances[units.has_answers[is_ever_absent]] = widening * kriged.own_covariances + assumed_covariances(
            assumed
        )
    values, usual = np.full(units.members.shape, np.nan), np.zeros(units.members.shape)
    values[rows], usual[rows] = filled[: len(rows)], scales.usual[: len(rows)]
    return OwnPredictions(values, usual, scales.path, covariance, own_covariances)


def _at_a_typical_size(path: Floats, answers: Floats) -> Floats:
    magnitudes = np.abs(answers[np.nan_to_num(answers) != 0])
    return path * divide(np.median(magnitudes), np.nanmax(path)) if len(magnitudes) else path


def _degrees_of_freedom(answered: Booleans) -> int:
    """The answers that are left once each unit has a level and each period a movement."""
    units, periods = np.count_nonzero(answered.any(axis=1)), np.count_nonzero(answered.any(axis=0))
    return max(int(answered.sum() - units - periods + 1), 0)
