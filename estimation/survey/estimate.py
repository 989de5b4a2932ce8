"""One survey in one domain: estimate each stratum, fill the gaps and add up."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.arrays import Booleans, Floats, Integers, semidefinite
from estimation.flags import Flag, where
from estimation.method import Method
from estimation.stratum.answers import Stratum
from estimation.stratum.continuing import Continuing
from estimation.stratum.estimate import StratumEstimate, estimate_stratum
from estimation.stratum.totals import Totals
from estimation.stratum.v0.unit_covariance import MIN_OVERLAP, measure_dispersions
from estimation.survey.calibration import calibrate
from estimation.survey.gaps import assume_variance, carry, collapse
from estimation.survey.outliers import treat_outliers
from estimation.survey.panel import Panel, split_strata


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
    periods, per_stratum = panel.values.shape[1], method.calibration == "stratum"
    surprise_stratum = int(panel.strata.max(initial=0)) + 1
    panel, flags = treat_outliers(panel, method.estimator, per_stratum, method.winsorisation, surprise_stratum)
    fit = calibrate(panel, method.estimator, per_stratum, surprise_stratum)
    strata = split_strata(panel, fit.residuals, fit.fitted)
    dispersions = measure_dispersions(strata)
    sizes = np.array([stratum.sizes for stratum in strata]).reshape(-1, periods)
    respondents = np.array([stratum.respondents for stratum in strata], np.int64).reshape(-1, periods)
    paths = np.array([dispersion.path for dispersion in dispersions]).reshape(-1, periods)

    links = method.links(periods)
    continuing, totals = Continuing.zeros(len(links)), Totals.zeros(len(panel.values), periods)
    estimates = []
    for stratum, dispersion in zip(strata, dispersions, strict=True):
        if not len(stratum.rows):
            continue
        estimate = estimate_stratum(stratum, dispersion, method, links)
        stratum_totals = estimate.totals
        is_unanswered = (stratum.respondents == 0) & (stratum.sizes > 0)
        if is_unanswered.any():
            stratum_totals = carry(stratum_totals, stratum, dispersion, sizes, paths)
        totals = totals.plus(stratum_totals, stratum.rows)
        continuing = continuing.plus(estimate.continuing)
        flags |= estimate.flags
        estimates.append(estimate)
    never_answered = ~respondents.any(axis=1)
    if never_answered.any():
        totals = collapse(totals, strata, sizes[never_answered].sum(axis=0))

    defined = np.asarray(respondents.any(axis=0) | ~sizes.any(axis=0))
    is_sample = (respondents < sizes - 1e-9).any(axis=0)
    totals, variance_flags = assume_variance(totals, is_sample & defined, respondents.sum(axis=0))
    link_flags, continuing = _judge_overlaps(strata, links, continuing)
    flags |= fit.flags | variance_flags
    flags |= _period_flags(sizes, respondents, paths)
    flags |= _history_flags(links, link_flags, panel)
    flags |= where(~is_sample, Flag.CENSUS)
    flags |= where((panel.values < 0).any(axis=0), Flag.NEGATIVE_VALUES)
    flags = np.where(defined, flags, Flag.NO_RESPONSE)
    return SurveyEstimate(totals, defined, flags, links, continuing, link_flags, estimates)


def _period_flags(sizes: Floats, respondents: Integers, paths: Floats) -> Integers:
    """All three are shaped (strata, T). A period gets a flag if any stratum calls for it."""
    exists, ever_answered = sizes > 0, respondents.any(axis=1, keepdims=True)
    reasons = {
        Flag.STRATUM_CHANGE: np.diff(exists, axis=1, prepend=exists[:, :1]),
        Flag.SINGLE_RESPONDENT: (respondents == 1) & (sizes > 1),
        Flag.CARRIED_STRATUM: (respondents == 0) & exists & ever_answered,
        Flag.COLLAPSED_STRATUM: exists & ~ever_answered,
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
