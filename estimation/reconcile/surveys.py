"""A domain's surveys, stacked into one θ₀ and aligned with each other: (5.1) once more, on the sums of section 6."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import compress, permutations

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, semidefinite
from estimation.core.assumed_errors import lasting_correlation
from estimation.core.denton import Sums
from estimation.core.flags import OF_ALL_PARTS, OF_LINKS, Flag, combine, has, where, without
from estimation.core.period import Kind, Period, follow_from, is_elementary, middles_of, overlapping, weight_matrix
from estimation.core.restriction import ContradictionError, chi_square_tail, keep_positive, require_met, update
from estimation.design.not_asked import LeftOut
from estimation.reconcile.restriction_sets import Restriction
from estimation.survey.estimate import SurveyEstimate

# Two surveys may draw a stratum's bounds differently, so the same labels must also leave about as many units.
SAME_SIZE = 0.05
DISAGREEMENT_P_VALUE = 1e-4


@dataclass(frozen=True)
class Coverage:
    """Of a survey that does not ask every stratum."""

    left_out: tuple[LeftOut, ...]  # (T,)
    size: float  # the usual number of units that it does cover


@dataclass(frozen=True)
class SurveySource:
    name: str
    periods: tuple[Period, ...]  # (T,)
    surveyed: Booleans  # (T,): the survey has responses for the period, in this domain or another
    units: Integers  # (n,): the business of each respondent row, numbered alike in every survey
    estimate: SurveyEstimate
    coverage: Coverage | None = None  # None if it asks every stratum

    @property
    def left_out(self) -> tuple[LeftOut, ...]:
        return self.coverage.left_out if self.coverage else ((),) * len(self.periods)


@dataclass(frozen=True)
class SurveyTotals:
    """The p totals of a domain's surveys, each after its own growth links."""

    surveys: tuple[str, ...]
    periods: tuple[Period, ...]
    estimates: Floats
    model_covariance: Floats  # each survey's (5.2), as if the surveys were independent
    covariance: Floats  # as reported, with the covariance that shared respondents bring
    flags: Integers
    kind: Kind = "flow"
    # By survey and period, for the totals that are flagged `not_asked`.
    left_out: Mapping[tuple[str, Period], LeftOut] = field(default_factory=dict)
    raising: Floats | None = None  # the derivative of the estimates to those before a partial frame was raised, (p, p)

    @property
    def sensitivity(self) -> Floats:
        return np.eye(len(self.periods)) if self.raising is None else self.raising

    def left_out_by(self, survey: str) -> dict[Period, LeftOut]:
        return {period: labels for (name, period), labels in self.left_out.items() if name == survey}


def stack_surveys(sources: list[SurveySource], kind: Kind = "flow") -> SurveyTotals:
    surveys = np.repeat([source.name for source in sources], [len(source.periods) for source in sources])
    periods = tuple(period for source in sources for period in source.periods)
    flags = np.concatenate([source.estimate.flags for source in sources])
    usable = np.concatenate([source.surveyed & source.estimate.defined for source in sources])
    populated = usable & ~has(flags, Flag.NO_POPULATION)
    # A total that lacks a stratum is of no use where other surveys give the whole, and would only drag it down.
    lacks_a_stratum = has(flags, Flag.NOT_ASKED)
    whole_is_known = follow_from(tuple(compress(periods, populated & ~lacks_a_stratum)), periods, kind)
    is_superseded = lacks_a_stratum & whole_is_known
    estimates = np.concatenate([source.estimate.totals.aligned for source in sources])
    parts = [Part(source.coverage, surveys == source.name) for source in sources if source.coverage]
    is_superseded |= gives_way(parts, periods, estimates, populated & lacks_a_stratum & ~is_superseded, kind)
    left_out = [labels for source in sources for labels in source.left_out]
    kept = np.flatnonzero(usable & ~_out_of_scope(surveys, periods, populated) & ~is_superseded)

    units = np.unique(np.concatenate([source.units for source in sources]))
    influence = np.zeros((len(units), len(periods)))
    model, remainder = np.zeros((2, len(periods), len(periods)))
    assumed_errors = np.zeros(len(periods))
    for source in sources:
        columns, totals = np.flatnonzero(surveys == source.name), source.estimate.totals
        influence[np.ix_(np.searchsorted(units, source.units), columns)] = totals.influence
        model[np.ix_(columns, columns)] = totals.model_covariance
        remainder[np.ix_(columns, columns)] = totals.remainder
        if source.estimate.assumed_errors is not None:
            assumed_errors[columns] = source.estimate.assumed_errors
    # A second survey that predicts from the same register repeats the error, and does not check it.
    middles = middles_of(periods)
    shared_errors = np.outer(assumed_errors, assumed_errors) * lasting_correlation(np.abs(middles[:, None] - middles))
    reported = influence.T @ influence + remainder + shared_errors * (surveys[:, None] != surveys)
    return SurveyTotals(
        surveys=tuple(surveys[kept].tolist()),
        periods=tuple(periods[index] for index in kept),
        estimates=estimates[kept],
        model_covariance=model[np.ix_(kept, kept)],
        covariance=semidefinite(reported[np.ix_(kept, kept)]),
        flags=flags[kept],
        kind=kind,
        left_out={(str(surveys[index]), periods[index]): left_out[index] for index in kept if left_out[index]},
    )


def _out_of_scope(surveys: np.ndarray, periods: tuple[Period, ...], populated: Booleans) -> Booleans:
    """An empty frame means a total of zero, unless another survey sees a population where this one sees none."""
    shares_months, same_survey = overlapping(periods, periods), surveys[:, None] == surveys
    sees_population = (same_survey & populated) @ shares_months
    out_of_scope: Booleans = ~populated & (shares_months & populated & ~sees_population).any(axis=1)
    return out_of_scope


@dataclass(frozen=True)
class Part:
    """Such a survey, among a domain's p totals."""

    coverage: Coverage
    is_own: Booleans  # (p,)

    @property
    def labels(self) -> set[str]:
        return set().union(*self.coverage.left_out)


def gives_way(parts: list[Part], periods: tuple[Period, ...], totals: Floats, usable: Booleans, kind: Kind) -> Booleans:
    """The totals whose periods a survey that covers more makes up, (p,)."""
    remains = usable.copy()
    for one, other in permutations(parts, 2):
        own, others = one.is_own & remains, other.is_own & remains
        if _covers_more(other, one, _excess(periods, totals, others, own, kind)):
            remains &= ~(own & follow_from(tuple(compress(periods, others)), periods, kind))
    return usable & ~remains


def _covers_more(one: Part, other: Part, excess: float) -> bool:
    size, other_size = one.coverage.size, other.coverage.size
    if one.labels == other.labels and abs(size - other_size) <= SAME_SIZE * max(size, other_size):
        return False
    # Where the labels and the sizes settle it, sampling error must not switch surveys from run to run.
    if one.labels <= other.labels and size > other_size:
        return True
    if other.labels <= one.labels and other_size > size:
        return False
    return excess >= 0


def _excess(periods: tuple[Period, ...], totals: Floats, wider: Booleans, narrower: Booleans, kind: Kind) -> float:
    """How much larger the `wider` totals are than the `narrower` ones that they make up, without their signs."""
    weights = weight_matrix(tuple(compress(periods, wider)), tuple(compress(periods, narrower)), kind)
    return float((np.abs(weights @ totals[wider]) - np.abs(totals[narrower]))[weights.any(axis=1)].sum())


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
