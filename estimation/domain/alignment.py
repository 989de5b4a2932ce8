"""Align the surveys and benchmarks of one domain with each other: (5.1) once more, on the sums of section 6."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from estimation.arrays import Floats, Integers
from estimation.domain.restriction_sets import Restriction
from estimation.domain.sources import SurveyTotals
from estimation.flags import OF_ALL_PARTS, OF_LINKS, Flag, combine, where, without
from estimation.period import Period, is_elementary, overlapping, weight_matrix
from estimation.restriction import ContradictionError, chi_square_tail, gain_matrix, require_met, update

DISAGREEMENT_P_VALUE = 1e-4
# The variance of a common level over that of one month's step. Large, so that one benchmark scales all months alike.
LEVEL_FREEDOM = 1e5


@dataclass(frozen=True)
class ElementaryTotals:
    """The shortest periods with a total. Every published total is a sum of some of these A."""

    periods: tuple[Period, ...]
    totals: Floats  # (A,)
    covariance: Floats  # (A, A)
    model_covariance: Floats  # before benchmarks: how well the surveys know levels and movements, (A, A)
    flags: Integers  # (A,)
    binding: Floats  # sums of the totals that a restriction has fixed, (B, A)

    @classmethod
    def none(cls) -> "ElementaryTotals":
        matrix = np.zeros((0, 0))
        return cls((), np.zeros(0), matrix, matrix, np.zeros(0, np.int64), matrix)


@dataclass(frozen=True)
class DomainAlignment:
    elementary: ElementaryTotals
    sources: Floats  # each stacked total, aligned, (p,)
    restrictions: tuple[Restriction, ...]
    errors: Floats  # (2, m): before and after
    chi_square: float
    degrees_of_freedom: int


def align_domain(survey_totals: SurveyTotals, restrictions: tuple[Restriction, ...]) -> DomainAlignment:
    """Apply m restrictions to p totals. Raises `ContradictionError`, which names restrictions by their labels."""
    size = len(survey_totals.periods)
    kept = is_elementary(survey_totals.periods, survey_totals.kind)
    periods = tuple(compress(survey_totals.periods, kept))
    weights = np.array([restriction.weights for restriction in restrictions], float).reshape(len(restrictions), size)
    values = np.array([restriction.value for restriction in restrictions], float)
    variances = np.array([restriction.std_error**2 for restriction in restrictions], float)
    is_level = np.array([restriction.keeps_movement for restriction in restrictions], bool)
    on_elementary = ~weights[:, ~kept].any(axis=1)
    if (is_level & ~on_elementary).any():
        raise ValueError("a restriction that keeps the movement must take its weights from Sources.total")

    # Each outside value joins θ₀, with no variance if it binds. The restrictions then read Rθ = 0.
    initial = np.concatenate([survey_totals.estimates, values])  # θ₀, (p + m,)
    model = _extended(survey_totals.model_covariance, variances)  # V₀
    reported = _extended(survey_totals.covariance, variances)
    matrix = np.hstack([weights, -np.eye(len(restrictions))])  # R, (m, p + m)
    solution = update(initial, model, matrix, np.zeros(len(matrix)))
    try:
        require_met(solution, model, matrix @ solution.estimate, np.abs(values))
    except ContradictionError as error:
        raise ContradictionError(", ".join(restrictions[row].label for row in error.rows), error.rows) from None

    def map_of(gain: Floats, rows: Floats) -> Floats:
        """I − KR, from θ₀ to the elementary totals, (A, p + m)."""
        whole = np.eye(size, len(initial)) - gain[:size] @ rows
        return whole[kept]

    optimal = map_of(solution.gain, matrix)
    linear_map = unbenchmarked = optimal
    if is_level.any():
        unbenchmarked = map_of(gain_matrix(model, matrix[~is_level]), matrix[~is_level])
        sums = weights[on_elementary][:, kept]
        proportional_gain = gain_matrix(_proportional_covariance(periods, unbenchmarked @ initial), sums)
        # What the proportional gain cannot reach, as where all totals are zero, stays with the optimal one.
        keeping_sums = np.eye(len(periods)) - proportional_gain @ sums
        linear_map = optimal + keeping_sums @ (unbenchmarked - optimal)
    totals = linear_map @ initial

    test = update(initial, reported, matrix, np.zeros(len(matrix)))
    sources_disagree = chi_square_tail(test.chi_square, test.degrees_of_freedom) < DISAGREEMENT_P_VALUE
    flags = survey_totals.flags[kept] | _flags_of_other_sources(survey_totals, periods)
    flags |= where(sources_disagree, Flag.SOURCES_DISAGREE)
    flags |= where(is_level.any(), Flag.BENCHMARKED)
    binds = on_elementary & (variances == 0)
    elementary = ElementaryTotals(
        periods=periods,
        totals=totals,
        covariance=linear_map @ reported @ linear_map.T,
        model_covariance=unbenchmarked @ model @ unbenchmarked.T,
        flags=flags,
        binding=weights[binds][:, kept],
    )
    beyond_optimal = totals - optimal @ initial
    sources = (
        solution.estimate[:size] + weight_matrix(periods, survey_totals.periods, survey_totals.kind) @ beyond_optimal
    )
    errors = values - np.stack([survey_totals.estimates, sources]) @ weights.T
    return DomainAlignment(elementary, sources, restrictions, errors, test.chi_square, test.degrees_of_freedom)


def _flags_of_other_sources(survey_totals: SurveyTotals, periods: tuple[Period, ...]) -> Integers:
    """Aligned totals share the warnings of each source that covers one of their months."""
    shares_months = overlapping(survey_totals.periods, periods)
    return without(combine(survey_totals.flags[:, None], shares_months), OF_ALL_PARTS | OF_LINKS)


def _extended(covariance: Floats, variances: Floats) -> Floats:
    extended = np.diag(np.concatenate([np.zeros(len(covariance)), variances]))
    extended[: len(covariance), : len(covariance)] = covariance
    return extended


def _proportional_covariance(periods: tuple[Period, ...], totals: Floats) -> Floats:
    """A random walk in the relative corrections. Its gain is Denton's proportional benchmarking."""
    middles = np.array([period.start + period.months / 2 for period in periods])
    middles -= middles.min()
    covariance: Floats = np.outer(np.abs(totals), np.abs(totals)) * (LEVEL_FREEDOM + np.minimum.outer(middles, middles))
    return covariance
