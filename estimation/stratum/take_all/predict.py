"""A take-all stratum's totals: the answers as they are, plus a prediction for each absent unit."""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import Booleans, Floats, Integers, divide
from estimation.method import Method
from estimation.stratum.assumed_errors import ASSUMED_RELATIVE_VARIANCE, assumed_covariance, assumed_covariances
from estimation.stratum.take_all.other_sources import from_imputations, from_ratio
from estimation.stratum.take_all.own_answers import OwnPredictions, predict_from_own_answers
from estimation.stratum.take_all.units import TakeAllUnits
from estimation.stratum.v0.unit_covariance import LAST_RESORT_RELATIVE_VARIANCE

# What an absent unit can be predicted from, the best first.
SOURCES = ("own answers", "imputed value", "auxiliary", "stratum mean")
OWN_ANSWERS, IMPUTED_VALUE, AUXILIARY, STRATUM_MEAN = range(len(SOURCES))
# Two predictions contradict each other if one is this many times the other.
CONTRADICTION = 3


@dataclass(frozen=True)
class AbsentUnits:
    """The a units that are predicted at some time. Their errors leave out that of the movement which they share."""

    rows: Integers  # among the stratum's units, (a,)
    gaps: Booleans  # (a, T)
    values: Floats  # (a, T): 0 outside the gaps
    covariances: Floats  # (a, T, T)


@dataclass(frozen=True)
class Prediction:
    reported: Floats  # the sum of the answers, (T,)
    absent: Floats  # the number of units that are predicted from each source, (sources, T)
    predicted: Floats  # the sum of their predictions, (sources, T)
    covariance: Floats  # (T, T)
    assumed_variance: Floats  # the part of its diagonal that belongs to units without answers, (T,)
    largest_absent: Floats  # (T,)
    absent_units: AbsentUnits

    @property
    def totals(self) -> Floats:
        totals: Floats = self.reported + self.predicted.sum(axis=0)
        return totals


def predict_take_all(units: TakeAllUnits, method: Method) -> Prediction | None:
    """None if no unit has an answer or an imputed value, so that nothing gives the stratum a level."""
    absent, reported = units.absent, np.nansum(units.reported, axis=0)
    if not absent.any():
        nothing, periods = np.zeros((len(SOURCES), len(reported))), np.zeros(len(reported))
        nobody = AbsentUnits(np.empty(0, np.int64), absent[:0], nothing[:0], np.diag(periods)[None][:0])
        return Prediction(reported, nothing, nothing, np.diag(periods), periods, periods, nobody)
    if not units.has_answers.any() and np.isnan(units.imputed).all():
        return None
    own = predict_from_own_answers(units, seasons=[lag for lag in method.lags if lag > 1])
    candidates, relative_variances = _candidates(units, own)
    sources = np.isnan(candidates).argmin(axis=0)
    values = np.choose(sources, candidates)
    deviations = np.sqrt(np.choose(sources, relative_variances) * units.counts[:, None]) * np.abs(values)
    assumed = assumed_covariance(deviations * absent)
    doubts = np.maximum(_contradictions(units, values, candidates), _second_levels(units, values))
    if method.take_all_imputations == "always":
        is_replaced = ~np.isnan(units.imputed)
        # The imputation's error is that of the prediction, plus its distance from it.
        doubts = np.where(is_replaced, np.abs(units.imputed - values), doubts)
        values, sources = np.where(is_replaced, units.imputed, values), np.where(is_replaced, IMPUTED_VALUE, sources)
    by_source = absent & (sources == np.arange(len(SOURCES))[:, None, None])
    rows = np.flatnonzero(absent.any(axis=1))
    assumed_by_unit = assumed_covariances((deviations * absent)[rows]) + assumed_covariances((doubts * absent)[rows])
    return Prediction(
        reported=reported,
        absent=units.counts @ by_source,
        predicted=units.counts @ (by_source * values),
        covariance=own.covariance + assumed + assumed_covariance(doubts * absent),
        assumed_variance=assumed.diagonal(),
        largest_absent=(np.max([np.abs(values), own.usual, doubts], axis=0) * absent).max(axis=0),
        absent_units=AbsentUnits(rows, absent[rows], (values * absent)[rows], own.own_covariances + assumed_by_unit),
    )


def _candidates(units: TakeAllUnits, own: OwnPredictions) -> tuple[Floats, Floats]:
    """Each source's predictions, (sources, k, T), and the relative variances that are assumed, (sources, 1, T)."""
    imputed = from_imputations(units.imputed, own.path)
    known = np.where(units.has_answers[:, None], own.values, imputed)
    preferred = units.members & units.has_shown_its_size[:, None]
    by_auxiliary, ratio_variance = from_ratio(np.where(units.auxiliary > 0, units.auxiliary, np.nan), known, preferred)
    by_mean, size_variance = from_ratio(np.ones(known.shape), known, preferred)
    least = np.array([0, ASSUMED_RELATIVE_VARIANCE, ASSUMED_RELATIVE_VARIANCE, LAST_RESORT_RELATIVE_VARIANCE])
    unmeasured = np.zeros(len(own.path))
    variances = np.maximum([unmeasured, unmeasured, ratio_variance, size_variance], least[:, None])
    return np.array([own.values, imputed, by_auxiliary, by_mean]), variances[:, None]


def _contradictions(units: TakeAllUnits, values: Floats, candidates: Floats) -> Floats:
    """How far off a promoted unit's prediction is if the office or the register knows better, (k, T)."""
    opinion = np.where(np.isnan(units.imputed), candidates[AUXILIARY], units.imputed)
    opinion[units.has_shown_its_size] = np.nan
    larger, smaller = np.maximum(np.abs(opinion), np.abs(values)), np.minimum(np.abs(opinion), np.abs(values))
    return np.where(larger > CONTRADICTION * smaller, np.abs(opinion - values), 0)


def _second_levels(units: TakeAllUnits, values: Floats) -> Floats:
    """A unit with several suspect answers, or one against one, may really be at their level, (k, T)."""
    suspects, others = (~np.isnan(units.suspect)).sum(axis=1), (~np.isnan(units.evidence)).sum(axis=1)
    other_level = divide(np.nansum(units.suspect, axis=1), suspects)
    chance = divide(suspects, suspects + others) * ((suspects > 1) | (others == 1))
    distances: Floats = np.sqrt(chance)[:, None] * np.abs(other_level[:, None] - values)
    return distances
