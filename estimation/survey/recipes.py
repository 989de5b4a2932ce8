"""The estimators, as recipes over the same steps: expand or link each stratum, predict, and carry over gaps."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from estimation.core.arrays import Floats, Integers
from estimation.core.estimate import Estimate
from estimation.survey.fitting import FittedPanel, FittedStrata
from estimation.survey.gaps import carry
from estimation.survey.method import Method
from estimation.survey.stratum import (
    StratumEstimate,
    StratumMoments,
    expand,
    stratum_moments,
    under_growth_links,
    under_no_links,
)
from estimation.survey.take_all import Prediction, predict_take_all, take_all_units


@dataclass(frozen=True)
class StratumAsFitted:
    """A stratum's θ₀ and V₀, beside the strata that were fitted with it."""

    moments: StratumMoments
    beside: FittedStrata

    def carried(self, totals: Estimate) -> Estimate:
        """The stratum's `totals`, with its periods without respondents filled in."""
        return carry(totals, self.moments.stratum, self.moments.dispersion, self.beside.sizes, self.beside.paths)


@dataclass(frozen=True)
class Strata:
    """What all recipes start from. Each mapping is by the stratum's number."""

    fit: FittedPanel
    screened: dict[int, StratumAsFitted]  # those with respondents, with stand-ins for suspect values
    answered: dict[int, StratumAsFitted]  # the same, with the answers as they stand
    predictions: dict[int, Prediction]  # of the take-all strata


@dataclass(frozen=True)
class AlignedStrata:
    """What a recipe makes of the strata, for the later restrictions to act on."""

    totals: dict[int, Estimate]  # of the strata that have answers or predictions of their own
    estimates: list[StratumEstimate]  # of those that have respondents, always from the screened answers
    fitted: FittedStrata  # the values that the totals rest on
    predictions: dict[int, Prediction]  # those that count
    suspect_excess: Floats  # what suspect values add to their own periods beyond those values, (n, T)
    assumed_variance: Floats  # of the predictions for units without answers, (T,)
    step: Callable[[StratumMoments], StratumEstimate]  # how it estimates a sampled stratum


def prepare_strata(fit: FittedPanel, method: Method, links: Integers) -> Strata:
    panel, predictions = fit.screened.panel, {}
    surveyed = np.asarray(fit.answered.respondents.any(axis=0))
    for number in sorted(set(fit.take_all) & set(panel.stratum_numbers)):
        if prediction := predict_take_all(take_all_units(panel, number, fit.evidence, fit.suspect, surveyed), method):
            predictions[number] = prediction

    def as_fitted(fitted: FittedStrata, index: int) -> StratumAsFitted:
        return StratumAsFitted(stratum_moments(fitted.strata[index], fitted.dispersions[index], method, links), fitted)

    screened, answered = {}, {}
    for index, stratum in enumerate(fit.answered.strata):
        if len(stratum.rows):
            screened[stratum.number] = as_fitted(fit.screened, index)
            is_unchanged = stratum.has_the_values_of(fit.screened.strata[index])
            answered[stratum.number] = screened[stratum.number] if is_unchanged else as_fitted(fit.answered, index)
    return Strata(fit, screened, answered, predictions)


def standard_recipe(strata: Strata) -> dict[int, Estimate]:
    """Expand the answers as they stand. Only a take-all stratum without any is predicted."""
    totals = {number: prediction.estimate for number, prediction in strata.predictions.items()}
    for number, answered in strata.answered.items():
        totals[number] = answered.carried(expand(answered.moments))
        screened = strata.screened[number]
        if screened is not answered:
            # A suspect value is not carried into a period without respondents.
            stand_ins = screened.carried(expand(screened.moments)).values
            values = np.where(answered.moments.stratum.respondents > 0, totals[number].values, stand_ins)
            totals[number] = replace(totals[number], values=values)
    return totals


def aligned_recipe(strata: Strata) -> AlignedStrata:
    """Align each sampled stratum's screened answers under the growth links, and predict absent take-all units."""
    fit, predictions = strata.fit, strata.predictions
    totals, estimates = {number: prediction.estimate for number, prediction in predictions.items()}, []
    for number, screened in strata.screened.items():
        if number in predictions:
            estimates.append(under_no_links(screened.moments))
        else:
            estimates.append(under_growth_links(screened.moments))
            totals[number] = screened.carried(estimates[-1].totals)
    assumed = sum((one.assumed_variance for one in predictions.values()), start=np.zeros(len(fit.answered.remarks)))
    return AlignedStrata(totals, estimates, fit.screened, predictions, fit.suspect_excess, assumed, under_growth_links)


def unlinked_recipe(strata: Strata, standard: dict[int, Estimate]) -> AlignedStrata:
    """Hand the `standard` totals to the later restrictions, for an office that has switched the growth links off."""
    fit, totals, estimates = strata.fit, dict(standard), []
    for number, answered in strata.answered.items():
        screened = strata.screened[number]
        estimates.append(under_no_links(screened.moments))
        as_answered = estimates[-1] if answered is screened else under_no_links(answered.moments)
        totals[number] = replace(answered.carried(as_answered.totals), values=standard[number].values)
    return AlignedStrata(
        totals=totals,
        estimates=estimates,
        fitted=fit.answered,
        predictions={number: one for number, one in strata.predictions.items() if number not in strata.answered},
        suspect_excess=np.zeros(fit.suspect_excess.shape),
        assumed_variance=np.zeros(len(fit.answered.remarks)),
        step=under_no_links,
    )
