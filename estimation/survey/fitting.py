"""A panel's strata, ready for estimation: once as answered, and once screened for the aligned totals."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimation.arrays import Booleans, Floats, Integers
from estimation.flags import Flag, where
from estimation.method import Method
from estimation.stratum.answers import Stratum
from estimation.stratum.v0.unit_covariance import Dispersion, measure_dispersions
from estimation.survey.calibration import calibrate
from estimation.survey.cut_off import stray_answers
from estimation.survey.outliers import separate_surprises, weigh_outliers
from estimation.survey.panel import Panel, split_strata
from estimation.survey.take_all import take_all_strata
from estimation.survey.typing_errors import THOUSANDFOLD, stand_ins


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
    evidence: Floats  # (n, T): what each answer tells of its unit's size, and NaN for a suspect one
    suspect: Floats  # (n, T): the suspect values, and NaN elsewhere
    suspect_excess: Floats  # what the suspect values add to their own periods beyond their stand-ins, (n, T)


def fit_panel(panel: Panel, method: Method) -> FittedPanel:
    surprise_stratum, take_all = int(panel.strata.max(initial=0)) + 1, take_all_strata(panel)
    in_take_all = np.isin(panel.strata[: len(panel.values)], take_all)
    supplied = (
        np.ones(panel.values.shape) if panel.outlier_weights is None else np.nan_to_num(panel.outlier_weights, nan=1)
    )
    is_surprise = panel.responds & (False if panel.surprise is None else panel.surprise)
    # A value that the office has marked or weighted down has been looked at.
    is_unseen = panel.responds & ~is_surprise & (supplied == 1)
    usual = _usual_values(panel, supplied, is_unseen, in_take_all)
    is_suspect = ~np.isnan(usual)
    # In a sampled stratum, an outlier weight says how many others a value stands for, unless it mends a typing error.
    is_own_weight = (in_take_all & ~is_surprise) | (supplied * THOUSANDFOLD <= 1)
    evidence = np.where(is_suspect, np.nan, panel.values * np.where(is_own_weight, supplied, 1))

    stands_for_itself = is_surprise | stray_answers(panel, take_all)
    panel = separate_surprises(panel, stands_for_itself, surprise_stratum)
    answered = _fit_strata(panel, method, [surprise_stratum])
    answered = replace(answered, flags=answered.flags | where(is_surprise.any(axis=0), Flag.SURPRISE_STRATUM))
    mixes_strata = method.calibration == "domain" and method.estimator.regressors is not None
    screened = answered
    if is_suspect.any() or (take_all and (mixes_strata or method.winsorisation is not None)):
        stood_in = replace(panel, values=np.where(is_suspect, usual, panel.values))
        screened = _fit_strata(stood_in, method, [surprise_stratum, *take_all])

    excess = np.zeros(usual.shape)
    if is_suspect.any():
        in_sampled = panel.design_weights * screened.factors * (answered.panel.values - screened.panel.values)
        excess[is_suspect] = np.where(in_take_all, panel.values - usual, in_sampled)[is_suspect]
    suspect = np.where(is_suspect, panel.values, np.nan)
    return FittedPanel(answered, screened, take_all, surprise_stratum, evidence, suspect, excess)


def _usual_values(panel: Panel, supplied: Floats, is_unseen: Booleans, in_take_all: Booleans) -> Floats:
    """A stand-in for each suspect value, and NaN elsewhere. A unit is compared with the stratum of its last answer."""
    last = np.arange(len(panel.values)), (panel.responds * np.arange(panel.values.shape[1])).argmax(axis=1)
    usual = stand_ins(
        panel.values * supplied, groups=panel.strata[last], may_be_giant=np.asarray(in_take_all.any(axis=1))
    )
    return np.where(is_unseen, usual, np.nan)


def _fit_strata(panel: Panel, method: Method, exempt: Collection[int]) -> FittedStrata:
    panel, flags = weigh_outliers(panel, method, exempt)
    fit = calibrate(panel, method.estimator, method.calibration == "stratum", exempt)
    strata = split_strata(panel, fit.residuals, fit.fitted)
    return FittedStrata(panel, fit.factors, strata, measure_dispersions(strata), flags | fit.flags)
