"""Take-all strata. Their units differ too much to stand for each other, so each absent one is predicted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, divide, from_first_to_last, middle_values, sums_to_zero
from estimation.core.assumed_errors import ASSUMED_RELATIVE_VARIANCE, assumed_covariance, assumed_covariances
from estimation.core.estimate import Estimate
from estimation.design.panel import TAKE_ALL_SHARE, Panel
from estimation.survey.kriging import krige, measure_scales
from estimation.survey.method import Method
from estimation.survey.v0 import LAST_RESORT_RELATIVE_VARIANCE, chain

# So it is if that share is in the sample at some time, and this share in one and the same period.
NEARLY_COMPLETE = 0.9
# In a stratum this small, one unit may be missing from either count.
FEW_UNITS = 5
# What an absent unit can be predicted from, the best first.
SOURCES = ("own answers", "imputed value", "auxiliary", "stratum mean")
OWN_ANSWERS, IMPUTED_VALUE, AUXILIARY, STRATUM_MEAN = range(len(SOURCES))
# Two predictions contradict each other if one is this many times the other.
CONTRADICTION = 3
# Widens a variance with f degrees of freedom by 1 + 3 / f, which is near to what Student's t asks of a 95% interval.
FEW_ANSWERS_PENALTY = 3


@dataclass(frozen=True)
class TakeAllUnits:
    """The k units that are in the stratum at some time. Arrays are (k, T), and NaN where nothing is known."""

    rows: Integers  # in the panel, (k,)
    members: Booleans
    counts: Floats  # (k,)
    reported: Floats  # what counts towards the stratum's total as it stands
    evidence: Floats  # the answers, here or in another stratum, that may inform other periods
    suspect: Floats  # the answers that may not, as they were given
    imputed: Floats
    auxiliary: Floats
    rest_of_domain: Floats  # its path, (T,), which counts as one more unit

    @cached_property
    def absent(self) -> Booleans:
        absent: Booleans = self.members & np.isnan(self.reported)
        return absent

    @cached_property
    def has_answers(self) -> Booleans:
        """Which units have an answer that may inform other periods, (k,)."""
        return np.asarray(~np.isnan(self.evidence).all(axis=1))

    @cached_property
    def has_shown_its_size(self) -> Booleans:
        """Which units have given an answer other than zero while they were members, (k,)."""
        return np.asarray((np.nan_to_num(self.evidence) * self.members).any(axis=1))


@dataclass(frozen=True)
class AbsentUnits:
    """The a units that are predicted at some time. Their errors leave out that of the movement which they share."""

    rows: Integers  # among the stratum's units, (a,)
    gaps: Booleans  # (a, T)
    values: Floats  # (a, T): 0 outside the gaps
    covariances: Floats  # (a, T, T)


@dataclass(frozen=True)
class Prediction:
    """A take-all stratum's totals: the answers as they are, plus a prediction for each absent unit."""

    rows: Integers  # of its units in the panel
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

    @property
    def estimate(self) -> Estimate:
        """The totals with their error, which comes from a model and from no respondent's influence."""
        return Estimate(self.totals, self.covariance)


@dataclass(frozen=True)
class OwnPredictions:
    """The predictions for the units that have answered at some time."""

    values: Floats  # (k, T): NaN for a unit without answers
    usual: Floats  # each unit's size times the path, (k, T)
    path: Floats  # (T,)
    covariance: Floats  # of the sum over the absent units, (T, T)
    own_covariances: Floats  # of each of the a units that are absent at some time, (a, T, T)


def take_all_strata(panel: Panel) -> list[int]:
    """A unit is in the sample where it is listed, and from its first answer to its last."""
    in_sample = np.zeros(panel.strata.shape, bool) if panel.sampled is None else panel.sampled.copy()
    in_sample[: len(panel.values)] |= from_first_to_last(panel.responds)
    if panel.imputed is not None:
        in_sample |= ~np.isnan(panel.imputed)
    rows = np.flatnonzero(in_sample.any(axis=1))
    found = []
    for number in panel.stratum_numbers:
        members = panel.strata == number
        sizes, ever_sampled = panel.sizes_of(members), members[rows].sum(axis=0)
        sampled = (members[rows] & in_sample[rows]).sum(axis=0)
        all_but_one = np.where(sizes <= FEW_UNITS, sizes - 1, sizes)
        was_complete = (sampled > 0) & _reaches(sampled, np.minimum(NEARLY_COMPLETE * sizes, all_but_one))
        is_known = _reaches(ever_sampled.sum(), np.minimum(TAKE_ALL_SHARE * sizes, all_but_one).sum())
        if sampled.sum() > TAKE_ALL_SHARE * sizes.sum() or (was_complete.any() and is_known):
            found.append(number)
    return found


def _reaches(count: Floats, needed: Floats) -> Booleans:
    """Whether a count is enough, up to rounding. Without a frame, sizes are sums of fractions."""
    return np.asarray(count >= needed - 1e-9)


def take_all_units(panel: Panel, number: int, evidence: Floats, suspect: Floats, surveyed: Booleans) -> TakeAllUnits:
    """All that the panel knows of a stratum's units in the `surveyed` periods. The other arrays are (n, T)."""
    members = (panel.strata == number) & surveyed
    rows, n = np.flatnonzero(members.any(axis=1)), len(panel.values)
    unknown = np.full((len(rows), members.shape[1]), np.nan)

    def of_members(values: Floats) -> Floats:
        padded, answering = unknown.copy(), rows[rows < n]
        padded[: len(answering)] = values[answering]
        return padded

    auxiliary = unknown if panel.auxiliary is None else panel.auxiliary[rows, :, 0]
    # An auxiliary that is centred on the stratum tells no unit's size.
    is_centred = sums_to_zero(auxiliary * members[rows] * panel.row_counts[rows, None])
    elsewhere = ~np.isnan(evidence) & ~members[:n]
    magnitudes = np.where(elsewhere, np.abs(panel.values), 0)
    path = magnitudes.max(initial=0) * chain(magnitudes, elsewhere, unusual=np.zeros(len(surveyed), bool))
    return TakeAllUnits(
        rows=rows,
        members=members[rows],
        counts=panel.row_counts[rows],
        reported=of_members(np.where(members[:n], panel.values, np.nan)),
        evidence=of_members(evidence),
        suspect=of_members(suspect),
        imputed=unknown if panel.imputed is None else panel.imputed[rows],
        auxiliary=np.where(is_centred, np.nan, auxiliary),
        rest_of_domain=np.where(elsewhere.any(axis=0), path, np.nan),
    )


def predict_take_all(units: TakeAllUnits, method: Method) -> Prediction | None:
    """The stratum's totals, or None if no unit has an answer or an imputed value to give it a level."""
    absent, reported = units.absent, np.nansum(units.reported, axis=0)
    if not absent.any():
        nothing, periods = np.zeros((len(SOURCES), len(reported))), np.zeros(len(reported))
        nobody = AbsentUnits(np.empty(0, np.int64), absent[:0], nothing[:0], np.diag(periods)[None][:0])
        return Prediction(units.rows, reported, nothing, nothing, np.diag(periods), periods, periods, nobody)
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
        rows=units.rows,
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


def from_imputations(imputed: Floats, path: Floats) -> Floats:
    """The office's values, and in other periods their median, moved along the path."""
    sizes, _ = middle_values(imputed / path)
    return np.where(np.isnan(imputed), np.outer(sizes, path), imputed)


def from_ratio(predictor: Floats, values: Floats, preferred: Booleans) -> tuple[Floats, Floats]:
    """`predictor` times the ratio that the known `values` have to it; and each period's relative variance, (T,).

    The `preferred` units give the ratio, and in a period without any, all that are known.
    """
    known = ~np.isnan(values) & ~np.isnan(predictor)
    donors = known & (preferred | ~(known & preferred).any(axis=0))
    y, x, count = np.where(donors, values, 0), np.where(donors, predictor, 0), donors.sum(axis=0)
    ratio = divide(y.sum(axis=0), x.sum(axis=0), otherwise=np.nan)
    fitted = np.nan_to_num(ratio) * x
    scatter = divide(((y - fitted) ** 2).sum(axis=0), (fitted**2).sum(axis=0))
    # The ratio costs a degree of freedom, and has an error of its own.
    return ratio * predictor, scatter * divide(count + 1, np.maximum(count - 1, 0))
