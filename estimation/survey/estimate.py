"""One survey in one domain: estimate each stratum, fill the gaps and add up."""

from dataclasses import dataclass, field, replace

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, semidefinite
from estimation.core.coverage import Basis
from estimation.core.estimate import Estimate
from estimation.core.flags import Flag, only, where
from estimation.design.panel import Panel
from estimation.survey.continuing import continuing_totals
from estimation.survey.fitting import FittedPanel, fit_panel
from estimation.survey.gaps import CutOff, Totals, assume_variance, collapse, predict_cut_off
from estimation.survey.method import Method
from estimation.survey.recipes import (
    AlignedStrata,
    Strata,
    aligned_recipe,
    prepare_strata,
    standard_recipe,
    unlinked_recipe,
)
from estimation.survey.stratum import StratumEstimate
from estimation.survey.take_all import STRATUM_MEAN, Prediction
from estimation.survey.v0 import MIN_OVERLAP

# An absent take-all unit is flagged from this share of the domain's total.
LARGE_SHARE = 0.1


@dataclass(frozen=True)
class SurveyEstimate:
    """A survey's totals over T periods. Its properties are the public part."""

    totals: Totals  # with zeros where not `defined`
    defined: Booleans  # (T,): false where there is a population but no respondent
    flags: Integers  # (T,)
    links: Integers  # (L, 2)
    continuing: Estimate  # the continuing units' four totals in each link, (L, 4)
    link_flags: Integers  # (L,)
    strata: list[StratumEstimate]
    predictions: dict[int, Prediction] = field(default_factory=dict)  # of the take-all strata, by number
    cut_offs: list[CutOff] = field(default_factory=list)
    assumed_errors: Floats | None = None  # (T,): the standard error of all that is predicted without any answer
    suspect_excess: Floats | None = None  # (T,): what suspect values add to the aligned totals, beyond their stand-ins
    respondents: Integers | None = None  # (T,)
    overlaps: Integers | None = None  # (L,): the units that responded in both periods of each link
    workings: tuple[FittedPanel, AlignedStrata] | None = None  # large; for categories, ratios and chasing
    basis: Basis = field(default_factory=lambda: Basis.plain(0))  # what the `flags` are derived from

    @property
    def aligned(self) -> Floats:
        """The aligned totals, (T,), NaN in a period without respondents."""
        return np.where(self.defined, self.totals.aligned.values, np.nan)

    @property
    def covariance(self) -> Floats:
        """The covariance of the aligned totals, (T, T)."""
        return np.where(np.outer(self.defined, self.defined), semidefinite(self.totals.aligned.covariance), np.nan)

    @property
    def standard(self) -> Floats:
        """The cross-sectional totals, (T,)."""
        return np.where(self.defined, self.totals.standard.values, np.nan)

    @property
    def standard_covariance(self) -> Floats:
        """The covariance of each pair of standard totals, (T, T). The whole need not be semidefinite."""
        return np.where(np.outer(self.defined, self.defined), self.totals.standard.covariance, np.nan)


def estimate_survey(panel: Panel, method: Method | None = None) -> SurveyEstimate:
    """Standard and aligned totals of one survey in one domain, under its growth links."""
    method = method or Method()
    fit, links = fit_panel(panel, method), method.links(panel.values.shape[1])
    sizes, respondents = fit.answered.sizes, fit.answered.respondents
    strata = prepare_strata(fit, method, links)
    standard = standard_recipe(strata)
    aligned = aligned_recipe(strata) if method.growth_links else unlinked_recipe(strata, standard)

    cut_offs, left_over = _unanswered_strata(fit, aligned)
    totals = Totals(*(_add_up(one, fit, cut_offs, left_over) for one in (standard, aligned.totals)))
    has_population = sizes.any(axis=0) | panel.lacks_a_stratum
    defined = np.asarray(respondents.any(axis=0) | ~has_population)
    is_sample = np.any(respondents < sizes - 1e-9, axis=0)
    totals, is_variance_assumed = assume_variance(totals, is_sample & defined, respondents.sum(axis=0))
    continuing, link_flags = _continuing_units(strata, links)

    remarks = where(is_variance_assumed, Flag.ASSUMED_VARIANCE) | _history_remarks(links, link_flags, panel)
    remarks |= _stratum_remarks(fit, aligned) | _prediction_remarks(strata, cut_offs, left_over, totals.aligned)
    basis = replace(
        Basis.plain(len(defined), remarks),
        is_census=~is_sample,
        has_no_units=np.all(sizes <= 0, axis=0),
        has_negative_values=np.any(fit.answered.panel.values < 0, axis=0),
        has_zero_stratum=((respondents > 0) & (fit.answered.paths == 0)).any(axis=0),
    )
    basis = basis.replaced(~defined, Basis.plain(len(defined), Flag.NO_RESPONSE)).lacking_strata(panel.lacks_a_stratum)
    return SurveyEstimate(
        totals=_with_suspect_values(totals, aligned.suspect_excess),
        defined=defined,
        flags=basis.flags(),
        links=links,
        continuing=continuing,
        link_flags=link_flags,
        strata=aligned.estimates,
        predictions=strata.predictions,
        cut_offs=cut_offs,
        assumed_errors=np.sqrt(sum(one.covariance.diagonal() for one in cut_offs) + aligned.assumed_variance),
        suspect_excess=aligned.suspect_excess.sum(axis=0),
        respondents=respondents.sum(axis=0),
        overlaps=(panel.responds[:, links[:, 0]] & panel.responds[:, links[:, 1]]).sum(axis=0),
        workings=(fit, aligned),
        basis=basis,
    )


def _unanswered_strata(fit: FittedPanel, aligned: AlignedStrata) -> tuple[list[CutOff], Floats]:
    """The strata without a total of their own, and the units of each stratum that nothing predicts, (H, T)."""
    donors = {number: one.values for number, one in sorted(aligned.totals.items()) if number != fit.surprise_stratum}
    cut_offs, left_over = [], np.zeros(fit.answered.sizes.shape)
    for index, stratum in enumerate(fit.answered.strata):
        if stratum.number not in aligned.totals:
            cut_offs.append(predict_cut_off(fit.screened.panel, stratum.number, donors))
            left_over[index] = stratum.sizes * ~cut_offs[-1].predicted
    return cut_offs, left_over


def _add_up(strata: dict[int, Estimate], fit: FittedPanel, cut_offs: list[CutOff], left_over: Floats) -> Estimate:
    """The sum over all strata. One without a total of its own takes a multiple of its donors'."""
    parts = [Estimate.exact(np.zeros(left_over.shape[1]))]
    for number, totals in sorted(strata.items()):
        shares = [cut_off.shares[number] for cut_off in cut_offs if number in cut_off.shares]
        parts.append(totals.scaled(1 + np.sum(shares, axis=0)) if shares else totals)
    # A mover is a source of error in each of its strata, so their totals covary.
    summed = Estimate.sum(parts)
    for cut_off in cut_offs:
        summed = summed.with_own_error(cut_off.covariance)
    return collapse(summed, fit.screened.strata, left_over.sum(axis=0)) if left_over.any() else summed


def _with_suspect_values(totals: Totals, excess: Floats) -> Totals:
    """A suspect value counts in its own period, and the error there allows for its being wrong."""
    standard, aligned = totals
    values = aligned.values + excess.sum(axis=0)
    turned_negative = (values < 0) & (aligned.values >= 0) & (standard.values >= 0)
    aligned = replace(aligned, values=np.where(turned_negative, standard.values, values))
    return Totals(standard, aligned.with_own_error(np.diag((excess**2).sum(axis=0))))


def _continuing_units(strata: Strata, links: Integers) -> tuple[Estimate, Integers]:
    """The continuing units' totals, which are NaN where no unit responded both times, and each link's flags."""
    base, current = links.T
    some, small, missing, partial = np.zeros((4, len(links)), bool)
    for stratum in strata.fit.answered.strata:
        overlap = (stratum.responds[:, base] & stratum.responds[:, current]).sum(axis=0)
        population = stratum.counts @ (stratum.members[:, base] & stratum.members[:, current])
        some |= overlap > 0
        missing |= (overlap == 0) & (population > 0)
        small |= (overlap > 0) & (overlap < np.minimum(MIN_OVERLAP, population))
        partial |= overlap < np.maximum(stratum.respondents[base], stratum.respondents[current])
    flags = where(missing | ~some, Flag.NO_OVERLAP) | where(small, Flag.SMALL_OVERLAP)
    flags |= where(some & ~partial, Flag.FULL_OVERLAP)

    of_strata = [continuing_totals(answered.moments, len(links)) for answered in strata.answered.values()]
    totals = Estimate.sum([Estimate.exact(np.zeros((len(links), 4))), *of_strata])
    return replace(totals, values=np.where(some[:, None], totals.values, np.nan), linearised_at=totals.reference), flags


def _stratum_remarks(fit: FittedPanel, aligned: AlignedStrata) -> Integers:
    """A period gets a remark if any stratum calls for it."""
    sizes, respondents = fit.answered.sizes, fit.answered.respondents
    exists, ever_answered = sizes > 0, respondents.any(axis=1, keepdims=True)
    reasons = {
        Flag.STRATUM_CHANGE: np.diff(exists, axis=1, prepend=exists[:, :1]),
        Flag.SINGLE_RESPONDENT: (respondents == 1) & (sizes > 1),
        Flag.CARRIED_STRATUM: (respondents == 0) & exists & ever_answered,
    }
    # The aligned totals calibrate without the take-all strata, so they can fall back where the standard do not.
    remarks = fit.answered.remarks | only(aligned.fitted.remarks, Flag.AUXILIARY_FALLBACK)
    for flag, applies in reasons.items():
        remarks |= where(applies.any(axis=0), flag)
    for estimate in aligned.estimates:
        remarks |= estimate.remarks
    return remarks


def _prediction_remarks(strata: Strata, cut_offs: list[CutOff], left_over: Floats, totals: Estimate) -> Integers:
    """The remarks on all that was predicted rather than estimated. `totals` has stand-ins for suspect values."""
    fit = strata.fit
    remarks = where(left_over.any(axis=0), Flag.COLLAPSED_STRATUM)
    for stratum, units in zip(fit.answered.strata, left_over, strict=True):
        remarks |= where((units > 0) & (stratum.number in fit.take_all), Flag.UNKNOWN_LARGE_UNIT)
    for prediction in strata.predictions.values():
        remarks |= where(prediction.largest_absent > LARGE_SHARE * np.abs(totals.values), Flag.LARGE_UNIT_ABSENT)
        remarks |= where(prediction.absent[STRATUM_MEAN] > 0, Flag.UNKNOWN_LARGE_UNIT)
    for cut_off in cut_offs:
        remarks |= where(cut_off.predicted, Flag.UNSAMPLED_STRATUM)
    is_material = np.abs(fit.suspect_excess).sum(axis=0) > totals.std_errors
    return remarks | where(is_material, Flag.SUSPECT_VALUE)


def _history_remarks(links: Integers, link_flags: Integers, panel: Panel) -> Integers:
    """A period takes the remarks on its shortest link to a period with responses."""
    remarks = np.full(panel.values.shape[1], Flag.NO_HISTORY, np.int64)
    answered = np.asarray(panel.responds.any(axis=0))
    for number in np.argsort(links[:, 0], kind="stable"):
        if answered[links[number, 0]]:
            remarks[links[number, 1]] = link_flags[number]
    return remarks
