"""The standard estimator for categories and for pairs of variables, as in the textbooks."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, divide
from estimation.survey.calibration import calibrate
from estimation.tables.categories import Categories, DividedSurvey, shares_of
from estimation.tables.errors import WorkedSurvey


@dataclass(frozen=True)
class StratumInfluence:
    """What each respondent of a sampled stratum adds to the error of its standard totals."""

    units: Integers  # (n,)
    responds: Booleans  # (n, T)
    influence: Floats  # N / n times each residual's distance from the mean, (n, T)
    continuing: Floats  # the units in the stratum in both of two periods, (T, T)


@dataclass(frozen=True)
class StandardTotals:
    """The standard totals of a variable or of one of its categories, with what their covariance with others needs."""

    totals: Floats  # (T,)
    strata: dict[int, StratumInfluence]
    assumed: Floats  # the covariance that no respondent shows, as of a stratum that has one or none, (T, T)

    @property
    def covariance(self) -> Floats:
        return standard_covariance(self, self) + self.assumed

    def in_periods(self, kept: Integers) -> "StandardTotals":
        pairs = np.ix_(kept, kept)
        strata = {
            number: StratumInfluence(one.units, one.responds[:, kept], one.influence[:, kept], one.continuing[pairs])
            for number, one in self.strata.items()
        }
        return StandardTotals(self.totals[kept], strata, self.assumed[pairs])


def standard_covariance(first: StandardTotals, second: StandardTotals) -> Floats:
    """The covariance of the first totals, by row, with the second, by column. Both have the same periods.

    With n_st units in both samples and N_st in both populations, their products count 1 − n_s n_t N_st / (n_st N_s N_t)
    times. For one variable in one period, that is 1 − n / N.
    """
    covariance = np.zeros((len(first.totals), len(second.totals)))
    for number in sorted(first.strata.keys() & second.strata.keys()):
        one, other = first.strata[number], second.strata[number]
        _, rows, other_rows = np.intersect1d(one.units, other.units, assume_unique=True, return_indices=True)
        overlap = one.responds[rows].T.astype(float) @ other.responds[other_rows]
        fractions = [divide(own.responds.sum(axis=0), own.continuing.diagonal()) for own in (one, other)]
        correction = 1 - divide(np.outer(*fractions) * np.minimum(one.continuing, other.continuing), overlap)
        covariance += np.maximum(correction, -1) * (one.influence[rows].T @ other.influence[other_rows])
    return covariance


def standard_totals(survey: WorkedSurvey) -> StandardTotals:
    reported, periods = survey.estimate.totals.standard.covariance, len(survey.periods)
    measured = StandardTotals(
        survey.estimate.totals.standard.values, _influences(survey, None), np.zeros((periods, periods))
    )
    unshown = reported.diagonal() - measured.covariance.diagonal()
    share = divide(unshown, reported.diagonal())
    scale = np.sqrt(np.where(share > 1e-9, share, 0))
    return replace(measured, assumed=reported * np.outer(scale, scale))


def standard_categories(
    survey: WorkedSurvey, whole: StandardTotals, categories: Categories, aligned: DividedSurvey
) -> list[StandardTotals]:
    """A category is the variable with zeros for all other units. Unanswered strata divide as the aligned do."""
    answered = survey.fit.answered
    weighted = answered.panel.design_weights * answered.factors * np.nan_to_num(answered.panel.values)
    expanded = categories.sums(weighted)
    totals = expanded + (whole.totals - expanded.sum(axis=0)) * shares_of(aligned.unanswered, expanded)
    is_uncertain = ~aligned.basis.is_census
    shares = shares_of(aligned.unanswered, totals * is_uncertain, totals)
    codes = categories.codes[: len(weighted)]
    return [
        StandardTotals(totals[code], _influences(survey, codes == code), whole.assumed * np.outer(share, share))
        for code, share in enumerate(shares)
    ]


def _influences(survey: WorkedSurvey, is_counted: Booleans | None) -> dict[int, StratumInfluence]:
    answered, method, strata = survey.fit.answered, survey.method, survey.fit.answered.strata
    if is_counted is not None:
        residuals = answered.panel.values * is_counted
        if method.estimator.regressors:
            panel, per_stratum = replace(answered.panel, values=residuals), method.calibration == "stratum"
            residuals = calibrate(panel, method.estimator, per_stratum, [survey.fit.surprise_stratum]).residuals
        strata = [replace(one, residuals=np.where(one.responds, residuals[one.rows], 0)) for one in strata]
    return {
        stratum.number: StratumInfluence(
            units=survey.units[stratum.rows],
            responds=stratum.responds,
            influence=stratum.deviations * divide(stratum.sizes, stratum.respondents),
            continuing=stratum.members.T @ (stratum.counts[:, None] * stratum.members),
        )
        for stratum in strata
        if ((stratum.respondents > 0) & (stratum.respondents < stratum.sizes)).any()
    }
