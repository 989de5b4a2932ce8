"""Ratio and regression estimation by the residuals technique: Knottnerus (6.1), Qualité and Tillé 5.1."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, constant, divide, sums_to_zero
from estimation.core.flags import Flag, where
from estimation.design.panel import Panel
from estimation.survey.method import Estimator

SINGULAR = 1e-12


@dataclass(frozen=True)
class Calibration:
    """The estimated total is the population's sum of `fitted` plus the expansion total of `residuals`."""

    residuals: Floats  # g(y − z′B), (n, T)
    factors: Floats  # g, (n, T)
    fitted: Floats | None  # z′B, (k, T)
    remarks: Integers  # (T,)


def calibration_groups(panel: Panel, per_stratum: bool, exempt: Collection[int]) -> Iterator[Booleans]:
    """The members, (k, T), of each group within which auxiliary totals are met. The `exempt` strata are in none."""
    answered = []
    for number in panel.stratum_numbers:
        if number not in exempt:
            members = panel.strata == number
            # A stratum without respondents is filled in later, so it must not be calibrated for as well.
            has_respondents = (members[: len(panel.values)] & panel.responds).any(axis=0)
            answered.append(members & has_respondents)
    if per_stratum:
        yield from answered
    elif answered:
        yield np.asarray(np.any(answered, axis=0))


def calibrate(panel: Panel, estimator: Estimator, per_stratum: bool, exempt: Collection[int]) -> Calibration:
    """Fit each group in each period. Where that is impossible, the group keeps its expansion weights and a flag."""
    remarks = np.zeros(panel.values.shape[1], np.int64)
    if estimator.regressors is None:
        return Calibration(panel.values, constant(1, panel.values.shape), None, remarks)
    if panel.auxiliary is None:
        raise ValueError(f"the {estimator.name} estimator needs auxiliary variables, but the panel has none")
    n, factors = len(panel.values), np.ones(panel.values.shape)
    unknown = np.isnan(panel.auxiliary).any(axis=2)
    auxiliary = np.nan_to_num(panel.auxiliary)
    is_nonzero = auxiliary.any(axis=2)
    regressors = estimator.regressors(auxiliary)
    instruments = (estimator.instruments or estimator.regressors)(auxiliary[:n])
    values, fitted = np.nan_to_num(panel.values), np.zeros(panel.strata.shape)
    is_centred = _centred_on_domain(panel, regressors)
    for members in calibration_groups(panel, per_stratum, exempt):
        weights = panel.design_weights * members[:n]
        respondents = (weights > 0).sum(axis=0)
        counts = members * panel.row_counts[:, None]
        known_totals = np.einsum("it,itq->tq", counts, regressors)
        slopes, adjustment, rank, met = _fit(weights, values, regressors[:n], instruments, known_totals)
        # With no more respondents than parameters the residuals vanish, and the variance with them.
        leaves_residuals = (rank > 0) & (respondents > rank)
        lacks_auxiliary = (members & unknown).any(axis=0) | ~(members & is_nonzero).any(axis=0)
        usable = (
            met & leaves_residuals & ~lacks_auxiliary & _sets_a_level(counts, weights, regressors[..., ~is_centred])
        )
        fitted += members * usable * np.einsum("itq,tq->it", regressors, slopes)
        factors += members[:n] * usable * np.einsum("itq,tq->it", instruments, adjustment)
        sampled = (weights > 1).any(axis=0)
        remarks |= where(sampled & ~usable, Flag.AUXILIARY_FALLBACK)
        remarks |= where(sampled & usable & (rank < regressors.shape[2]), Flag.COLLINEAR_AUXILIARY)
    return Calibration(factors * (panel.values - fitted[:n]), factors, fitted, remarks)


def _centred_on_domain(panel: Panel, regressors: Floats) -> Booleans:
    """Whether each regressor's values cancel over the whole population in some period, (q,).

    It then measures no unit's size, whatever it sums to in one group, or in a period whose units differ a little.
    """
    terms = ((panel.strata >= 0) * panel.row_counts[:, None])[..., None] * regressors
    return np.asarray((sums_to_zero(terms) & terms.any(axis=0)).any(axis=0))


def _sets_a_level(counts: Floats, weights: Floats, regressors: Floats) -> Booleans:
    """Whether some regressor's known total and its expansion estimate are clear of zero, and on one side, (T,).

    The ratio estimator multiplies by their quotient. An intercept always qualifies, so it allows a centred auxiliary.
    """
    sets_a_level = np.zeros(counts.shape[1], bool)
    for regressor in np.moveaxis(regressors, 2, 0):
        known, expanded = counts * regressor, weights * regressor[: len(weights)]
        have_one_sign = np.sign(known.sum(axis=0)) == np.sign(expanded.sum(axis=0))
        sets_a_level |= have_one_sign & ~sums_to_zero(known) & ~sums_to_zero(expanded)
        if sets_a_level.all():
            break
    return sets_a_level


def _fit(
    weights: Floats, values: Floats, regressors: Floats, instruments: Floats, known_totals: Floats
) -> tuple[Floats, Floats, Integers, Booleans]:
    """Each period's B; λ such that g = 1 + h′λ; the rank of the fit; and whether g meets the known totals."""
    weighted = weights[..., None] * instruments
    moments = np.einsum("itp,itq->tpq", weighted, regressors)
    # Scaling makes the rank independent of each auxiliary's unit.
    rows = np.sqrt(np.einsum("itp,itp->tp", weighted, instruments))
    columns = np.sqrt(np.einsum("it,itq->tq", weights, regressors**2))
    scale = divide(1, rows[:, :, None] * columns[:, None, :])
    left, singular_values, right = np.linalg.svd(moments * scale)
    kept = singular_values > SINGULAR
    inverse = np.einsum("trq,tr,tpr,tpq->tqp", right, divide(kept, singular_values), left, scale)
    shortfall = known_totals - np.einsum("it,itq->tq", weights, regressors)
    adjustment = np.einsum("tqp,tq->tp", inverse, shortfall)
    remaining = shortfall - np.einsum("tpq,tp->tq", moments, adjustment)
    met = (np.abs(remaining) <= 1e-6 * (np.abs(known_totals) + columns)).all(axis=1)
    return np.einsum("tqp,itp,it->tq", inverse, weighted, values), adjustment, kept.sum(axis=1), met
