"""A panel's strata, ready for estimation: once as answered, and once screened for the aligned totals."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimation.arrays import Booleans, Floats, Integers
from estimation.method import Method
from estimation.stratum.answers import Stratum
from estimation.stratum.v0.unit_covariance import Dispersion, measure_dispersions
from estimation.survey.calibration import calibrate
from estimation.survey.outliers import separate_surprises, weigh_outliers
from estimation.survey.panel import Panel, split_strata
from estimation.survey.take_all import take_all_strata
from estimation.survey.typing_errors import stand_ins


@dataclass(frozen=True)
class FittedStrata:
    """H strata, after outlier weights and calibration."""

    panel: Panel  # each value times its outlier weight
    factors: Floats  # g, (n, T)
    strata: list[Stratum]
    dispersions: list[Dispersion]
    flags: Integers  # (T,)

    @cached_property
    def sizes(self) -> Floats:
        """(H, T)."""
        return np.array([stratum.sizes for stratum in self.strata]).reshape(-1, len(self.flags))

    @cached_property
    def respondents(self) -> Integers:
        """(H, T)."""
        return np.array([stratum.respondents for stratum in self.strata], np.int64).reshape(-1, len(self.flags))

    @cached_property
    def paths(self) -> Floats:
        """(H, T)."""
        return np.array([dispersion.path for dispersion in self.dispersions]).reshape(-1, len(self.flags))


@dataclass(frozen=True)
class FittedPanel:
    answered: FittedStrata
    screened: FittedStrata  # with stand-ins for suspect values, and no take-all stratum calibrated or winsorised
    take_all: list[int]
    surprise_stratum: int
    informs: Booleans  # (n, T): the answers that are neither suspect nor a surprise
    suspect: Floats  # (n, T): the suspect values, and NaN elsewhere
    suspect_excess: Floats  # what the suspect values add to their own periods beyond their stand-ins, (n, T)


def fit_panel(panel: Panel, method: Method) -> FittedPanel:
    surprise_stratum, take_all = int(panel.strata.max(initial=0)) + 1, take_all_strata(panel)
    panel, surprise_flags = separate_surprises(panel, surprise_stratum)
    own_strata = panel.strata[: len(panel.values)]
    answered = _fit_strata(panel, method, [surprise_stratum])
    answered = replace(answered, flags=answered.flags | surprise_flags)

    is_ordinary = panel.responds & (own_strata != surprise_stratum)
    # A value that the office has weighted down has been looked at.
    is_unseen = is_ordinary if panel.outlier_weights is None else is_ordinary & ~(panel.outlier_weights < 1)
    usual = stand_ins(np.where(is_unseen, panel.values, np.nan), groups=own_strata.max(axis=1, initial=0))
    is_suspect = ~np.isnan(usual)
    mixes_strata = method.calibration == "domain" and method.estimator.regressors is not None
    screened = answered
    if is_suspect.any() or (take_all and (mixes_strata or method.winsorisation is not None)):
        stood_in = replace(panel, values=np.where(is_suspect, usual, panel.values))
        screened = _fit_strata(stood_in, method, [surprise_stratum, *take_all])

    excess = np.zeros(usual.shape)
    if is_suspect.any():
        in_sampled = panel.design_weights * screened.factors * (answered.panel.values - screened.panel.values)
        excess[is_suspect] = np.where(np.isin(own_strata, take_all), panel.values - usual, in_sampled)[is_suspect]
    informs, suspect = is_ordinary & ~is_suspect, np.where(is_suspect, panel.values, np.nan)
    return FittedPanel(answered, screened, take_all, surprise_stratum, informs, suspect, excess)


def _fit_strata(panel: Panel, method: Method, exempt: Collection[int]) -> FittedStrata:
    panel, flags = weigh_outliers(panel, method, exempt)
    fit = calibrate(panel, method.estimator, method.calibration == "stratum", exempt)
    strata = split_strata(panel, fit.residuals, fit.fitted)
    return FittedStrata(panel, fit.factors, strata, measure_dispersions(strata), flags | fit.flags)
