"""A take-all stratum's totals: the answers as they are, plus a prediction for each absent unit."""

from dataclasses import dataclass

import numpy as np

from estimation.arrays import Booleans, Floats, Integers, divide
from estimation.method import Method
from estimation.stratum.assumed_errors import ASSUMED_RELATIVE_VARIANCE, assumed_covariance
from estimation.stratum.take_all.kriging import Kriged, krige
from estimation.stratum.take_all.scales import Scales, measure_scales
from estimation.stratum.v0.unit_covariance import LAST_RESORT_RELATIVE_VARIANCE

# What an absent unit can be predicted from, the best first.
SOURCES = ("own answers", "imputed value", "auxiliary", "stratum mean")
OWN_ANSWERS, IMPUTED_VALUE, AUXILIARY, STRATUM_MEAN = range(len(SOURCES))
NOT_PREDICTED = -1


@dataclass(frozen=True)
class TakeAllUnits:
    """The k units that are in the stratum at some time. Arrays are (k, T), and NaN where nothing is known."""

    members: Booleans
    counts: Floats  # (k,)
    reported: Floats  # what counts towards the stratum's total as it stands
    evidence: Floats  # the answers, here or in another stratum, that may inform other periods
    suspect: Floats  # the answers that may not, as they were given
    imputed: Floats
    auxiliary: Floats
    rest_of_domain: Floats  # its path, (T,), which counts as one more unit


@dataclass(frozen=True)
class Prediction:
    reported: Floats  # the sum of the answers, (T,)
    absent: Floats  # the number of units that are predicted from each source, (sources, T)
    predicted: Floats  # the sum of their predictions, (sources, T)
    covariance: Floats  # (T, T)
    largest_absent: Floats  # (T,)

    @property
    def totals(self) -> Floats:
        totals: Floats = self.reported + self.predicted.sum(axis=0)
        return totals


def predict_take_all(units: TakeAllUnits, method: Method) -> Prediction | None:
    """None if no unit has an answer or an imputed value, so that nothing gives the stratum a level."""
    absent = units.members & np.isnan(units.reported)
    has_answers = np.asarray(~np.isnan(units.evidence).all(axis=1))
    if absent.any() and not has_answers.any() and np.isnan(units.imputed).all():
        return None
    values, usual = np.zeros((2, *absent.shape))
    sources = np.full(absent.shape, NOT_PREDICTED)
    covariance = np.zeros((absent.shape[1],) * 2)
    if absent.any():
        kriged, scales = _from_own_answers(units, has_answers, absent, method)
        values[has_answers], usual[has_answers], sources[has_answers] = (
            kriged.values[:-1],
            scales.usual[:-1],
            OWN_ANSWERS,
        )
        deviations = _fill_silent_units(units, scales.path, values, sources)
        covariance = kriged.covariance + assumed_covariance(deviations * absent * np.sqrt(units.counts)[:, None])
    if method.take_all_imputations == "always":
        is_replaced = absent & ~np.isnan(units.imputed)
        # The imputation's error is that of the prediction, plus its distance from it.
        distance = np.where(is_replaced, units.imputed - values, 0).sum(axis=0)
        covariance = covariance + np.diag(distance**2)
        values[is_replaced], sources[is_replaced] = units.imputed[is_replaced], IMPUTED_VALUE
    doubts = _doubts(units, values) * absent
    by_source = absent & (sources == np.arange(len(SOURCES))[:, None, None])
    return Prediction(
        reported=np.nansum(units.reported, axis=0),
        absent=units.counts @ by_source,
        predicted=units.counts @ (by_source * values),
        covariance=covariance + np.diag((doubts**2).sum(axis=0)),
        largest_absent=(np.max([np.abs(values), usual, doubts], axis=0) * absent).max(axis=0, initial=0),
    )


def _doubts(units: TakeAllUnits, values: Floats) -> Floats:
    """A unit with several suspect answers may really have two levels. This is the error of supposing one, (k, T)."""
    suspects, others = (~np.isnan(units.suspect)).sum(axis=1), (~np.isnan(units.evidence)).sum(axis=1)
    other_level = divide(np.nansum(units.suspect, axis=1), suspects)
    chance = divide(suspects, suspects + others) * (suspects > 1)
    doubts: Floats = np.sqrt(chance)[:, None] * np.abs(other_level[:, None] - values)
    return doubts


def _from_own_answers(
    units: TakeAllUnits, has_answers: Booleans, absent: Booleans, method: Method
) -> tuple[Kriged, Scales]:
    """For the units that have answers, and in a last row for the rest of the domain."""
    answers = units.evidence[has_answers]
    magnitudes = np.abs(answers[np.nan_to_num(answers) != 0])
    typical = np.median(magnitudes) if len(magnitudes) else 1
    answers = np.vstack([answers, typical * units.rest_of_domain])
    always = np.ones(absent.shape[1], bool)
    members, wanted = np.vstack([units.members[has_answers], always]), np.vstack([absent[has_answers], ~always])
    scales = measure_scales(answers, members)
    if not (wanted.any() and scales.sizes.any()):
        return Kriged(np.nan_to_num(answers), np.zeros((len(always),) * 2)), scales
    rows = ~np.isnan(answers).all(axis=1)  # the rest of the domain may have no answers
    own_scales = Scales(scales.sizes[rows], scales.path, scales.unusual)
    kriged = krige(answers[rows], members[rows], wanted[rows], own_scales, [lag for lag in method.lags if lag > 1])
    values = np.zeros(answers.shape)
    values[rows] = kriged.values
    can_be_negative = (answers < 0).any(axis=1, keepdims=True)
    return Kriged(np.where(can_be_negative, values, np.maximum(values, 0)), kriged.covariance), scales


def _fill_silent_units(units: TakeAllUnits, path: Floats, values: Floats, sources: Integers) -> Floats:
    """Complete `values` and `sources` for the units without any answer, and give their standard deviations."""
    variances = np.zeros(values.shape)

    def fill(source: int, predicted: Floats, relative_variance: Floats | float) -> None:
        cells = (sources == NOT_PREDICTED) & ~np.isnan(predicted)
        values[cells], sources[cells] = predicted[cells], source
        variances[cells] = (relative_variance * predicted**2)[cells]

    is_imputed = ~np.isnan(units.imputed)
    imputed_sizes = divide(np.nansum(units.imputed / path, axis=1), is_imputed.sum(axis=1), otherwise=np.nan)
    fill(IMPUTED_VALUE, np.where(is_imputed, units.imputed, np.outer(imputed_sizes, path)), ASSUMED_RELATIVE_VARIANCE)

    known = sources != NOT_PREDICTED
    # Where no known unit is a member, those of other periods stand in.
    donors = np.where((known & units.members).any(axis=0), known & units.members, known)
    for source, predictor, least_variance in (
        (AUXILIARY, np.where(units.auxiliary > 0, units.auxiliary, np.nan), ASSUMED_RELATIVE_VARIANCE),
        (STRATUM_MEAN, np.ones(values.shape), LAST_RESORT_RELATIVE_VARIANCE),
    ):
        ratio, relative_variance = _ratio_among(donors & ~np.isnan(predictor), values, np.nan_to_num(predictor))
        fill(source, ratio * predictor, np.maximum(relative_variance, least_variance))
    return np.sqrt(variances)


def _ratio_among(donors: Booleans, values: Floats, predictor: Floats) -> tuple[Floats, Floats]:
    """For each period, Σy / Σx, and the relative variance of what it predicts for one more unit."""
    count = donors.sum(axis=0)
    ratio = divide((values * donors).sum(axis=0), (predictor * donors).sum(axis=0), otherwise=np.nan)
    errors = divide(values, np.nan_to_num(ratio) * predictor * donors, otherwise=1) - 1
    variance = divide((errors**2).sum(axis=0), np.maximum(count - 1, 0))
    return ratio, variance * (1 + divide(1, count))
