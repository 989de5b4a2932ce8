"""Each stratum's totals, by the means that suit it: growth links, prediction, or a neighbour's ratio."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.arrays import Booleans, Floats, Integers
from estimation.method import Method
from estimation.stratum.estimate import StratumEstimate, estimate_stratum
from estimation.stratum.take_all.predict import Prediction, predict_take_all
from estimation.stratum.totals import Totals
from estimation.survey.cut_off import CutOff, predict_cut_off
from estimation.survey.fitting import FittedPanel, FittedStrata
from estimation.survey.gaps import carry
from estimation.survey.take_all import take_all_units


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
