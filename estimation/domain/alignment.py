"""Align the surveys of one domain with each other: (5.1) once more, on the sums of section 6."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from estimation.arrays import Floats, Integers
from estimation.denton import Sums
from estimation.domain.restriction_sets import Restriction
from estimation.domain.sources import SurveyTotals
from estimation.flags import OF_ALL_PARTS, OF_LINKS, Flag, combine, has, where, without
from estimation.period import Period, is_elementary, overlapping
from estimation.positive import keep_positive
from estimation.restriction import ContradictionError, chi_square_tail, require_met, update

DISAGREEMENT_P_VALUE = 1e-4


@dataclass(frozen=True)
class ElementaryTotals:
    """The shortest periods with a total. Every published total follows from some of these A."""

    periods: tuple[Period, ...]
    totals: Floats  # (A,)
    covariance: Floats  # (A, A)
    model_covariance: Floats  # by (5.2), which is steadier, (A, A)
    flags: Integers  # (A,)
    binding: Floats  # sums of the totals that a restriction has fixed, (B, A)
    sensitivity: Floats  # the derivative of the totals to those that they were made from, (A, p)

    @classmethod
    def none(cls) -> "ElementaryTotals":
        matrix = np.zeros((0, 0))
        return cls((), np.zeros(0), matrix, matrix, np.zeros(0, np.int64), matrix, matrix)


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

    sources = solution.estimate[:size]
    if (sources < 0).any() and not has(survey_totals.flags, Flag.NEGATIVE_VALUES).any():
        sources = _without_negative_totals(initial, model, matrix, size, otherwise=solution.estimate)[:size]
    linear_map = (np.eye(size, len(initial)) - solution.gain[:size] @ matrix)[kept]  # I − KR, (A, p + m)

    test = update(initial, reported, matrix, np.zeros(len(matrix)))
    sources_disagree = chi_square_tail(test.chi_square, test.degrees_of_freedom) < DISAGREEMENT_P_VALUE
    flags = survey_totals.flags[kept] | _flags_of_other_sources(survey_totals, periods)
    binds = ~weights[:, ~kept].any(axis=1) & (variances == 0)
    elementary = ElementaryTotals(
        periods=periods,
        totals=sources[kept],
        covariance=linear_map @ reported @ linear_map.T,
        model_covariance=linear_map @ model @ linear_map.T,
        flags=flags | where(sources_disagree, Flag.SOURCES_DISAGREE),
        binding=weights[binds][:, kept],
        sensitivity=linear_map[:, :size] @ survey_totals.sensitivity,
    )
    errors = values - np.stack([survey_totals.estimates, sources]) @ weights.T
    return DomainAlignment(elementary, sources, restrictions, errors, test.chi_square, test.degrees_of_freedom)


def _without_negative_totals(initial: Floats, model: Floats, matrix: Floats, size: int, otherwise: Floats) -> Floats:
    """The first `size` elements of θ₀ are totals. Restrictions that require a negative one get it."""

    def solve(current: Floats, scale: Floats) -> Floats:
        return update(current, model * np.outer(scale, scale), matrix, np.zeros(len(matrix))).estimate

    estimate = keep_positive(initial, (np.arange(len(initial)) < size) & (initial >= 0), solve)
    if estimate is None or not Sums(matrix, np.zeros(len(matrix))).are_met_by(estimate, initial).all():
        return otherwise
    return estimate


def _flags_of_other_sources(survey_totals: SurveyTotals, periods: tuple[Period, ...]) -> Integers:
    """Aligned totals share the warnings of each source that covers one of their months."""
    shares_months = overlapping(survey_totals.periods, periods)
    return without(combine(survey_totals.flags[:, None], shares_months), OF_ALL_PARTS | OF_LINKS)


def _extended(covariance: Floats, variances: Floats) -> Floats:
    extended = np.diag(np.concatenate([np.zeros(len(covariance)), variances]))
    extended[: len(covariance), : len(covariance)] = covariance
    return extended
