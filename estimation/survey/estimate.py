"""One survey in one domain: estimate each stratum, fill the gaps and add up."""

from dataclasses import dataclass, field, replace

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, deviations, semidefinite
from estimation.core.flags import Flag, only, where, with_not_asked
from estimation.design.panel import Panel, Stratum
from estimation.survey.continuing import Continuing
from estimation.survey.fitting import FittedPanel, FittedStrata, fit_panel
from estimation.survey.gaps import CutOff, assume_variance, carry, collapse, predict_cut_off
from estimation.survey.method import Method
from estimation.survey.stratum import StratumEstimate, Totals, estimate_stratum
from estimation.survey.take_all import STRATUM_MEAN, Prediction, predict_take_all, take_all_units
from estimation.survey.v0 import MIN_OVERLAP

# An absent take-all unit is flagged from this share of the domain's total.
LARGE_SHARE = 0.1


@dataclass(frozen=True)
class StrataTotals:
    totals: Totals  # their sum
    estimates: list[StratumEstimate]  # of the strata that have respondents
    predictions: dict[int, Prediction]  # of the take-all strata, by number
    cut_offs: list[CutOff]
    assumed_variance: Floats  # (T,)
    left_over: Floats  # (H, T): the units that nothing could be found for
    by_stratum: dict[int, Totals]  # of those that have answers or predictions of their own
    take_all_rows: dict[int, Integers]  # of the units of each predicted stratum, in the panel


@dataclass(frozen=True)
class SurveyEstimate:
    """A survey's totals over T periods. Its properties are the public part."""

    totals: Totals  # with zeros where not `defined`
    defined: Booleans  # (T,): false where there is a population but no respondent
    flags: Integers  # (T,)
    links: Integers  # (L, 2)
    continuing: Continuing
    link_flags: Integers  # (L,)
    strata: list[StratumEstimate]
    predictions: dict[int, Prediction] = field(default_factory=dict)  # of the take-all strata, by number
    cut_offs: list[CutOff] = field(default_factory=list)
    assumed_errors: Floats | None = None  # (T,): the standard error of all that is predicted without any answer
    suspect_excess: Floats | None = None  # (T,): what suspect values add to the aligned totals, beyond their stand-ins
    respondents: Integers | None = None  # (T,)
    overlaps: Integers | None = None  # (L,): the units that responded in both periods of each link
    workings: tuple[FittedPanel, StrataTotals] | None = None  # large; for whatever takes the totals apart

    @property
    def aligned(self) -> Floats:
        """The aligned totals, (T,), NaN in a period without respondents."""
        return np.where(self.defined, self.totals.aligned, np.nan)

    @property
    def covariance(self) -> Floats:
        """The covariance of the aligned totals, (T, T)."""
        return np.where(np.outer(self.defined, self.defined), semidefinite(self.totals.covariance), np.nan)

    @property
    def standard(self) -> Floats:
        """The cross-sectional totals, (T,)."""
        return np.where(self.defined, self.totals.standard, np.nan)

    @property
    def standard_covariance(self) -> Floats:
        """The covariance of each pair of standard totals, (T, T). The whole need not be semidefinite."""
        return np.where(np.outer(self.defined, self.defined), self.totals.standard_covariance, np.nan)


def estimate_survey(panel: Panel, method: Method | None = None) -> SurveyEstimate:
    """Standard and aligned totals of one survey in one domain, under its growth links."""
    method = method or Method()
    fit, links = fit_panel(panel, method), method.links(panel.values.shape[1])
    strata, sizes, respondents = fit.answered.strata, fit.answered.sizes, fit.answered.respondents
    surveyed = np.asarray(respondents.any(axis=0))
    parts = estimate_strata(fit, method, links, surveyed)
    totals = parts.totals
    if parts.left_over.any():
        totals = collapse(totals, fit.screened.strata, parts.left_over.sum(axis=0))

    has_population = sizes.any(axis=0) | panel.lacks_a_stratum
    defined = np.asarray(surveyed | ~has_population)
    is_sample = (respondents < sizes - 1e-9).any(axis=0)
    totals, variance_flags = assume_variance(totals, is_sample & defined, respondents.sum(axis=0))
    flags = fit.answered.flags | variance_flags | _prediction_flags(fit, parts, totals)
    if method.growth_links:
        totals = _with_suspect_values(totals, fit)
        # The aligned totals calibrate without the take-all strata, so they can fall back where the standard do not.
        flags |= only(fit.screened.flags, Flag.AUXILIARY_FALLBACK)

    continuing = Continuing.zeros(len(links))
    for estimate in parts.estimates:
        continuing = continuing.plus(estimate.continuing)
        flags |= estimate.flags
    link_flags, continuing = _judge_overlaps(strata, links, continuing)
    flags |= _period_flags(sizes, respondents, fit.answered.paths)
    flags |= _history_flags(links, link_flags, panel)
    flags |= where(~is_sample, Flag.CENSUS)
    flags |= where((fit.answered.panel.values < 0).any(axis=0), Flag.NEGATIVE_VALUES)
    flags = with_not_asked(np.where(defined, flags, Flag.NO_RESPONSE), panel.lacks_a_stratum)
    return SurveyEstimate(
        totals=totals,
        defined=defined,
        flags=flags,
        links=links,
        continuing=continuing,
        link_flags=link_flags,
        strata=parts.estimates,
        predictions=parts.predictions,
        cut_offs=parts.cut_offs,
        assumed_errors=np.sqrt(parts.assumed_variance),
        suspect_excess=fit.suspect_excess.sum(axis=0) if method.growth_links else None,
        respondents=respondents.sum(axis=0),
        overlaps=(panel.responds[:, links[:, 0]] & panel.responds[:, links[:, 1]]).sum(axis=0),
        workings=(fit, parts),
    )


def _with_suspect_values(totals: Totals, fit: FittedPanel) -> Totals:
    """A suspect value counts in its own period, and the error there allows for its being wrong."""
    aligned = totals.aligned + fit.suspect_excess.sum(axis=0)
    turned_negative = (aligned < 0) & (totals.aligned >= 0) & (totals.standard >= 0)
    uncertain = totals.with_extra_variance((fit.suspect_excess**2).sum(axis=0))
    return totals.with_aligned_of(replace(uncertain, aligned=np.where(turned_negative, totals.standard, aligned)))


def _prediction_flags(fit: FittedPanel, parts: StrataTotals, totals: Totals) -> Integers:
    """Of all that was predicted rather than estimated. `totals` still has stand-ins for suspect values."""
    flags = where(parts.left_over.any(axis=0), Flag.COLLAPSED_STRATUM)
    for stratum, left_over in zip(fit.answered.strata, parts.left_over, strict=True):
        flags |= where((left_over > 0) & (stratum.number in fit.take_all), Flag.UNKNOWN_LARGE_UNIT)
    for prediction in parts.predictions.values():
        flags |= where(prediction.largest_absent > LARGE_SHARE * np.abs(totals.aligned), Flag.LARGE_UNIT_ABSENT)
        flags |= where(prediction.absent[STRATUM_MEAN] > 0, Flag.UNKNOWN_LARGE_UNIT)
    for cut_off in parts.cut_offs:
        flags |= where(cut_off.predicted, Flag.UNSAMPLED_STRATUM)
    is_material = np.abs(fit.suspect_excess).sum(axis=0) > deviations(totals.covariance)
    return flags | where(is_material, Flag.SUSPECT_VALUE)


def _period_flags(sizes: Floats, respondents: Integers, paths: Floats) -> Integers:
    """All three are shaped (strata, T). A period gets a flag if any stratum calls for it."""
    exists, ever_answered = sizes > 0, respondents.any(axis=1, keepdims=True)
    reasons = {
        Flag.STRATUM_CHANGE: np.diff(exists, axis=1, prepend=exists[:, :1]),
        Flag.SINGLE_RESPONDENT: (respondents == 1) & (sizes > 1),
        Flag.CARRIED_STRATUM: (respondents == 0) & exists & ever_answered,
        Flag.ZERO_STRATUM: (respondents > 0) & (paths == 0),
    }
    flags = where(~exists.any(axis=0), Flag.NO_POPULATION)
    for flag, applies in reasons.items():
        flags |= where(applies.any(axis=0), flag)
    return flags


def _judge_overlaps(strata: list[Stratum], links: Integers, continuing: Continuing) -> tuple[Integers, Continuing]:
    """Each link's flags, and the continuing units' totals made NaN where no unit responded both times."""
    base, current = links.T
    some, small, missing, partial = np.zeros((4, len(links)), bool)
    for stratum in strata:
        overlap = (stratum.responds[:, base] & stratum.responds[:, current]).sum(axis=0)
        population = stratum.counts @ (stratum.members[:, base] & stratum.members[:, current])
        some |= overlap > 0
        missing |= (overlap == 0) & (population > 0)
        small |= (overlap > 0) & (overlap < np.minimum(MIN_OVERLAP, population))
        partial |= overlap < np.maximum(stratum.respondents[base], stratum.respondents[current])
    flags = where(missing | ~some, Flag.NO_OVERLAP) | where(small, Flag.SMALL_OVERLAP)
    flags |= where(some & ~partial, Flag.FULL_OVERLAP)
    return flags, replace(continuing, totals=np.where(some[:, None], continuing.totals, np.nan))


def _history_flags(links: Integers, link_flags: Integers, panel: Panel) -> Integers:
    """A period takes the flags of its shortest link to a period with responses."""
    flags = np.full(panel.values.shape[1], Flag.NO_HISTORY, np.int64)
    answered = np.asarray(panel.responds.any(axis=0))
    for number in np.argsort(links[:, 0], kind="stable"):
        if answered[links[number, 0]]:
            flags[links[number, 1]] = link_flags[number]
    return flags


def estimate_strata(fit: FittedPanel, method: Method, links: Integers, surveyed: Booleans) -> StrataTotals:
    """`surveyed`, (T,), marks the periods in which the domain has a respondent."""
    panel, strata = fit.screened.panel, fit.answered.strata
    predictions, take_all_rows = {}, {}
    for number in sorted(set(fit.take_all) & set(panel.stratum_numbers)):
        units = take_all_units(panel, number, fit.evidence, fit.suspect, surveyed)
        if prediction := predict_take_all(units, method):
            predictions[number], take_all_rows[number] = prediction, units.rows

    estimates, parts = [], {}
    for index, stratum in enumerate(strata):
        prediction = predictions.get(stratum.number)
        if len(stratum.rows):
            estimate, parts[stratum.number] = _estimate_answered(fit, index, prediction, method, links)
            estimates.append(estimate)
        elif prediction:
            parts[stratum.number] = Totals.predicted(prediction.totals, prediction.covariance, units=0)

    donors = {number: part.aligned for number, part in parts.items() if number != fit.surprise_stratum}
    cut_offs, left_over = [], np.zeros(fit.answered.sizes.shape)
    for index, stratum in enumerate(strata):
        if stratum.number not in parts:
            cut_offs.append(predict_cut_off(panel, stratum.number, donors))
            left_over[index] = stratum.sizes * ~cut_offs[-1].predicted

    totals = Totals.zeros(len(panel.values), len(surveyed))
    for stratum in strata:
        if part := parts.get(stratum.number):
            shares = [cut_off.shares[stratum.number] for cut_off in cut_offs if stratum.number in cut_off.shares]
            totals = totals.plus(part.mapped(np.diag(1 + sum(shares))) if shares else part, stratum.rows)
    assumed_variance = np.zeros(len(surveyed))
    for cut_off in cut_offs:
        totals = totals.with_extra_covariance(cut_off.covariance)
        assumed_variance += cut_off.covariance.diagonal()
    if method.growth_links:
        assumed_variance += sum(prediction.assumed_variance for prediction in predictions.values())
    return StrataTotals(totals, estimates, predictions, cut_offs, assumed_variance, left_over, parts, take_all_rows)


def _estimate_answered(
    fit: FittedPanel, index: int, prediction: Prediction | None, method: Method, links: Integers
) -> tuple[StratumEstimate, Totals]:
    """The standard figures come from the answers as they stand, and the aligned ones from the screened."""
    without_links = replace(method, growth_links=False)
    own_method = without_links if prediction else method
    estimate, totals = _estimate_and_carry(fit.screened, index, own_method, links)
    stratum = fit.answered.strata[index]
    if not stratum.has_the_values_of(fit.screened.strata[index]):
        as_answered, answered_totals = _estimate_and_carry(fit.answered, index, without_links, links)
        estimate = replace(estimate, continuing=as_answered.continuing)
        # A suspect value is not carried into a period without respondents.
        standard = np.where(stratum.respondents > 0, answered_totals.standard, totals.standard)
        answered_totals = replace(answered_totals, standard=standard, aligned=standard)
        totals = answered_totals.with_aligned_of(totals) if method.growth_links else answered_totals
    if prediction and method.growth_links:
        totals = totals.with_aligned_of(Totals.predicted(prediction.totals, prediction.covariance, len(stratum.rows)))
    return estimate, totals


def _estimate_and_carry(
    fitted: FittedStrata, index: int, method: Method, links: Integers
) -> tuple[StratumEstimate, Totals]:
    stratum, dispersion = fitted.strata[index], fitted.dispersions[index]
    estimate = estimate_stratum(stratum, dispersion, method, links)
    if ((stratum.respondents == 0) & (stratum.sizes > 0)).any():
        return estimate, carry(estimate.totals, stratum, dispersion, fitted.sizes, fitted.paths)
    return estimate, estimate.totals
