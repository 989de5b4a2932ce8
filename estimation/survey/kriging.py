"""Kriging fills each unit's gaps from its own answers and from the movement that the units have in common.

An answer over its usual value is z_it = level_i + c_t + e_it. The errors e_i have the covariance v_i · Ω⁻¹, where Ω
follows from the variogram and takes no notice of a level.
"""

from dataclasses import dataclass

import numpy as np

from estimation.core.arrays import Booleans, Floats, divide, lag_matrix
from estimation.survey.v0 import LAST_RESORT_RELATIVE_VARIANCE, chain, unusual_periods

# The degrees of freedom with which a unit's variance, and a period's, are drawn to the stratum's.
UNIT_PRIOR, PERIOD_PRIOR = 6, 5
# The weight, in units, of the belief that c is constant. It decides only what no answer does.
STEADY_PRIOR = 1e-3
# However calm a unit has been, its variance is this share of the variogram's at least.
LEAST_UNIT_VARIANCE = 0.01
# An answer beyond this multiple of its usual value tells of that unit, and not of the period.
WILD = 3
REWEIGHTINGS = 3
# Without any noise a prediction would follow one neighbour blindly.
LEAST_NOISE_SHARE = 0.02
# Units that have always grown alike do not prove that the absent one did: it is given an error of 0.1%.
LEAST_VARIANCE = 1e-6


@dataclass(frozen=True)
class Scales:
    """Each unit's size and the stratum's path, whose product an answer is measured against."""

    sizes: Floats  # (u,): positive, unless every answer is zero
    path: Floats  # (T,): positive
    unusual: Booleans  # (T,)

    @property
    def usual(self) -> Floats:
        """Each unit's usual value in each period, (u, T)."""
        return np.outer(self.sizes, self.path)


def measure_scales(answers: Floats, members: Booleans) -> Scales:
    """The scales of the `answers`, (u, T), with NaN for none. Only those given as a member shape the path."""
    responds, magnitudes = ~np.isnan(answers), np.abs(np.nan_to_num(answers))
    inside = responds & members
    unusual = unusual_periods(magnitudes * inside, inside)
    ordinary = responds & ~unusual
    has_ordinary_answer = (magnitudes * ordinary).any(axis=1, keepdims=True)
    tells_size = np.where(has_ordinary_answer, ordinary, responds)

    def sizes_along(path: Floats) -> Floats:
        counted = tells_size & (path > 0)
        return divide((divide(magnitudes, path) * counted).sum(axis=1), counted.sum(axis=1))

    first_sizes = sizes_along(chain(magnitudes * inside, inside, unusual))
    # A giant would be the path, and so hide its own noise. On this one every unit counts alike.
    path = chain(divide(magnitudes * inside, first_sizes[:, None]), inside, unusual)
    live = np.flatnonzero(path)
    if not len(live):
        return Scales(np.zeros(len(answers)), np.ones(len(path)), unusual)
    is_all_zero = (path == 0) & inside.any(axis=0)
    path = np.interp(np.arange(len(path)), live, path[live])
    sizes = sizes_along(path)
    # A unit that has reported nothing but zeros may wake, so it gets the smallest size there is.
    sizes[sizes == 0] = sizes[sizes > 0].min()
    return Scales(sizes, path, unusual | is_all_zero)


@dataclass(frozen=True)
class Kriged:
    """The units' values with their gaps filled, and the errors of that."""

    values: Floats  # (u, T): the answers, and predictions in their gaps
    covariance: Floats  # of the sum of the predictions that were asked for, (T, T)
    own_covariances: Floats  # of each unit that has such a prediction, without the shared movement's error, (a, T, T)


def krige(answers: Floats, members: Booleans, wanted: Booleans, scales: Scales, seasons: list[int]) -> Kriged:
    """Fill the gaps. All arrays are (u, T). Each unit has an answer, and weighs by its share given as a member."""
    responds, usual = ~np.isnan(answers), scales.usual
    relative = np.nan_to_num(answers) / usual
    inside = responds & members
    share_inside = inside.sum(axis=1) / responds.sum(axis=1)
    precision = _precision(relative, inside, scales, seasons)  # Ω
    gap_covariance = _gap_covariance(precision, ~responds)  # Q_i

    def filled(series: Floats) -> Floats:
        """Each unit's best continuation through its gaps: (I − Q_i Ω) z_i."""
        continued: Floats = series - np.einsum("its,is->it", gap_covariance, series @ precision)
        return continued

    def information(weights: Floats) -> Floats:
        """What the units' answers tell about c: Σ w_i (Ω − Ω Q_i Ω)."""
        summed: Floats = weights.sum() * precision - precision @ np.tensordot(weights, gap_covariance, 1) @ precision
        return summed

    own_fill = filled(relative)
    squares = (own_fill @ precision * own_fill).sum(axis=1)
    variances = _unit_variances(squares, responds.sum(axis=1) - 1, scales.sizes * share_inside)  # v_i

    weights = share_inside / variances
    steady = STEADY_PRIOR * weights.mean()
    inverse = _inverse_up_to_level(information(weights) + steady * precision)
    common = inverse @ precision @ (weights @ own_fill)  # c
    common_covariance = inverse @ (information(weights**2 * variances) + steady * precision) @ inverse
    departures = filled(relative - common)

    loadings = usual * wanted
    own_errors = np.einsum("it,its,is->ts", loadings * variances[:, None], gap_covariance, loadings)
    through_common = np.einsum("it,its->ts", loadings, gap_covariance) @ precision
    covariance = own_errors + through_common @ common_covariance @ through_common.T
    unrest = np.sqrt(_period_variances(departures, inside, variances, precision, gap_covariance))
    is_predicted = wanted.any(axis=1)
    deviations = (loadings * np.sqrt(variances)[:, None] * unrest)[is_predicted]
    return Kriged(
        values=np.where(responds, answers, (common + departures) * usual),
        covariance=covariance * np.outer(unrest, unrest),
        own_covariances=deviations[:, :, None] * gap_covariance[is_predicted] * deviations[:, None, :],
    )


def _precision(relative: Floats, inside: Booleans, scales: Scales, seasons: list[int]) -> Floats:
    """Ω. An unusual period gets noise of its own, so that its answers say little about other periods."""
    variogram = fit_variogram(relative, inside & ~scales.unusual, scales.sizes, seasons)
    respondents = inside.sum(axis=0)
    bounded = inside * np.clip(relative, -WILD, WILD)
    centred = bounded - inside * divide(bounded.sum(axis=0), respondents)
    # As if one more respondent had differed by its whole size, since they may all be zero.
    noise = scales.unusual * ((centred**2).sum(axis=0) + 1) / (respondents + 1)
    centring = np.eye(len(noise)) - 1 / len(noise)
    return _inverse_up_to_level(centring @ (np.diag(noise) - variogram) @ centring)


def _inverse_up_to_level(matrix: Floats) -> Floats:
    """The generalised inverse of a matrix that is singular only in ignoring a constant."""
    level = matrix.trace()
    inverse: Floats = np.linalg.inv(matrix + level / len(matrix)) - 1 / (level * len(matrix))
    return inverse


def _gap_covariance(precision: Floats, gaps: Booleans) -> Floats:
    """Each unit's covariance given its answers: the inverse of Ω within its gaps, and zero elsewhere."""
    covariance = np.zeros((*gaps.shape, gaps.shape[1]))
    lengths = gaps.sum(axis=1)
    for length in np.unique(lengths[lengths > 0]):
        units = np.flatnonzero(lengths == length)
        periods = np.nonzero(gaps[units])[1].reshape(len(units), length)
        rows, columns = periods[:, :, None], periods[:, None, :]
        covariance[units[:, None, None], rows, columns] = np.linalg.inv(precision[rows, columns])
    return covariance


def _unit_variances(squares: Floats, freedom: Floats, weights: Floats) -> Floats:
    """Each unit's own, drawn to that of the stratum, in which the large units weigh most."""
    units = max(int(np.count_nonzero(weights * freedom)), 2)
    squares = squares * units / (units - 1)  # the path was fitted to these very units
    pooled = divide(weights @ squares, weights @ freedom, otherwise=1)
    variances: Floats = np.maximum((squares + UNIT_PRIOR * pooled) / (freedom + UNIT_PRIOR), LEAST_UNIT_VARIANCE)
    return variances


def _period_variances(
    departures: Floats, inside: Booleans, variances: Floats, precision: Floats, gap_covariance: Floats
) -> Floats:
    """How much harder than usual, if at all, each period's answers are to predict from the units' other answers."""
    own_precision = precision.diagonal() - ((gap_covariance @ precision) * precision).sum(axis=1)
    can_be_predicted = inside & (own_precision > 1e-9 * precision.diagonal())
    squares = divide((departures @ precision) ** 2, own_precision * variances[:, None] * can_be_predicted)
    relative: Floats = (squares.sum(axis=0) + PERIOD_PRIOR) / (can_be_predicted.sum(axis=0) + PERIOD_PRIOR)
    return np.maximum(relative, 1)


def fit_variogram(relative: Floats, counted: Booleans, weights: Floats, seasons: list[int]) -> Floats:
    """Half the variance of z_t − z_s, (T, T), from the `counted` cells of z, (u, T). `seasons` are cycles' lengths."""
    periods = relative.shape[1]
    lags, every_lag = lag_matrix(periods), np.arange(1, periods)
    z = relative * counted
    weighted = weights[:, None] * z
    half_squares = (weighted * z).T @ counted - weighted.T @ z
    pairs = np.bincount(lags.ravel(), ((weights[:, None] * counted).T @ counted).ravel())[1:]
    observed = np.maximum(divide(np.bincount(lags.ravel(), half_squares.ravel())[1:], pairs), LEAST_VARIANCE)
    if not pairs.any():
        return np.where(lags > 0, LAST_RESORT_RELATIVE_VARIANCE, 0)
    noise, drift = np.ones(periods - 1), every_lag / periods
    shapes = np.array([noise, drift, *(every_lag % season > 0 for season in seasons)])
    # Short lags decide most predictions, so they weigh most.
    fitted = _fit_mixture(shapes, observed, pairs / every_lag)
    by_lag = np.concatenate([[0], fitted + LEAST_NOISE_SHARE * fitted[0]])
    by_pair: Floats = by_lag[lags]
    return by_pair


def _fit_mixture(shapes: Floats, observed: Floats, weights: Floats) -> Floats:
    """The sum of the `shapes`, none of them negative, with the least weighted squares of relative errors."""
    from scipy.optimize import nnls  # slow to import, and a complete response never needs it

    fitted: Floats = np.full(len(observed), np.average(observed, weights=weights))
    for _ in range(REWEIGHTINGS):
        scale = np.sqrt(weights / weights.sum()) / fitted
        coefficients, _ = nnls((shapes * scale).T, observed * scale)
        fitted = np.maximum(coefficients @ shapes, LEAST_VARIANCE)
    return fitted
