"""A panel's strata, ready for estimation: once as answered, and once screened for the aligned totals."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimation.core.arrays import Floats, Integers, only_where
from estimation.core.flags import Flag, where
from estimation.design.panel import Panel, Stratum, split_strata
from estimation.survey.calibration import calibrate
from estimation.survey.gaps import stray_answers
from estimation.survey.method import Method
from estimation.survey.outliers import screen, separate_surprises, weigh_outliers
from estimation.survey.take_all import take_all_strata
from estimation.survey.v0 import Dispersion, measure_dispersions


@dataclass(frozen=True)
class FittedStrata:
    """H strata, after outlier weights and calibration."""

    panel: Panel  # each value times its outlier weight
    factors: Floats  # g, (n, T)
    strata: list[Stratum]
    dispersions: list[Dispersion]
    remarks: Integers  # (T,)

    @cached_property
    def sizes(self) -> Floats:
        """Each stratum's number of units, (H, T)."""
        return np.array([stratum.sizes for stratum in self.strata]).reshape(-1, len(self.remarks))

    @cached_property
    def respondents(self) -> Integers:
        """Each stratum's number of respondents, (H, T)."""
        return np.array([stratum.respondents for stratum in self.strata], np.int64).reshape(-1, len(self.remarks))

    @cached_property
    def paths(self) -> Floats:
        """Each stratum's path, (H, T)."""
        return np.array([dispersion.path for dispersion in self.dispersions]).reshape(-1, len(self.remarks))


@dataclass(frozen=True)
class FittedPanel:
    """A panel's strata, once as answered and once screened for the aligned totals."""

    answered: FittedStrata
    screened: FittedStrata  # with stand-ins for suspect values, and no take-all stratum calibrated or winsorised
    take_all: list[int]
    surprise_stratum: int
    evidence: Floats  # (n, T): what each answer tells of its unit's size, and NaN for a suspect one
    suspect: Floats  # (n, T): the suspect values, and NaN elsewhere
    suspect_excess: Floats  # what the suspect values add to their own periods beyond their stand-ins, (n, T)


def fit_panel(panel: Panel, method: Method) -> FittedPanel:
    surprise_stratum, take_all = int(panel.strata.max(initial=0)) + 1, take_all_strata(panel)
    screening = screen(panel, take_all)
    panel = separate_surprises(panel, screening.is_surprise | stray_answers(panel, take_all), surprise_stratum)
    answered = _fit_strata(panel, method, [surprise_stratum])
    surprise_remarks = where(screening.is_surprise.any(axis=0), Flag.SURPRISE_STRATUM)
    answered = screened = replace(answered, remarks=answered.remarks | surprise_remarks)

    mixes_strata = method.calibration == "domain" and method.estimator.regressors is not None
    if screening.is_suspect.any() or (take_all and (mixes_strata or method.winsorisation is not None)):
        stood_in = replace(panel, values=np.where(screening.is_suspect, screening.stand_ins, panel.values))
        screened = _fit_strata(stood_in, method, [surprise_stratum, *take_all], like=answered)

    suspect, excess = only_where(screening.is_suspect, panel.values), np.zeros(panel.values.shape)
    if screening.is_suspect.any():
        weighted = panel.design_weights * screened.factors * (answered.panel.values - screened.panel.values)
        difference = np.where(screening.in_take_all, suspect - screening.stand_ins, weighted)
        excess[screening.is_suspect] = difference[screening.is_suspect]
    return FittedPanel(answered, screened, take_all, surprise_stratum, screening.evidence, suspect, excess)


def _fit_strata(
    panel: Panel, method: Method, exempt: Collection[int], like: FittedStrata | None = None
) -> FittedStrata:
    """Weigh outliers and calibrate. What an earlier fit `like` this one has measured of a stratum is reused."""
    panel, remarks = weigh_outliers(panel, method, exempt)
    fit = calibrate(panel, method.estimator, method.calibration == "stratum", exempt)
    if like and fit.fitted is None:
        strata = [stratum.with_values(panel.values) for stratum in like.strata]
    else:
        strata = split_strata(panel, fit.residuals, fit.fitted)
    unchanged = {
        stratum.number: dispersion
        for stratum, before, dispersion in (zip(strata, like.strata, like.dispersions, strict=True) if like else ())
        if stratum.has_the_values_of(before) and np.array_equal(stratum.values, before.values)
    }
    return FittedStrata(panel, fit.factors, strata, measure_dispersions(strata, unchanged), remarks | fit.remarks)
