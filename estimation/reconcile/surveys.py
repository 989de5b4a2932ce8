"""A domain's surveys, stacked into one θ₀ and aligned with each other: (5.1) once more, on the sums of section 6."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import compress, permutations

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, semidefinite
from estimation.core.assumed_errors import lasting_correlation
from estimation.core.coverage import Basis
from estimation.core.denton import Sums
from estimation.core.estimate import RESPONDENTS, Estimate
from estimation.core.period import Kind, Period, follow_from, is_elementary, middles_of, overlapping, weight_matrix
from estimation.core.restriction import ContradictionError, chi_square_tail, keep_positive, require_met, update
from estimation.design.not_asked import LeftOut
from estimation.reconcile.restriction_sets import Restriction
from estimation.survey.estimate import SurveyEstimate

# Two surveys may draw a stratum's bounds differently, so the same labels must also leave about as many units.
SAME_SIZE = 0.05
DISAGREEMENT_P_VALUE = 1e-4


@dataclass(frozen=True)
class StrataLeftOut:
    """What a survey lacks that does not ask every stratum."""

    labels: tuple[LeftOut, ...]  # (T,)
    size: float  # the usual number of units that it does cover


@dataclass(frozen=True)
class SurveySource:
    """One survey's estimate of one variable in one domain."""

    name: str
    periods: tuple[Period, ...]  # (T,)
    surveyed: Booleans  # (T,): the survey has responses for the period, in this domain or another
    units: Integers  # (n,): the business of each respondent row, numbered alike in every survey
    estimate: SurveyEstimate
    left_out: StrataLeftOut | None = None  # None if it asks every stratum

    @property
    def aligned(self) -> Estimate:
        """Its aligned totals, with each respondent's error under the number of its business."""
        totals = self.estimate.totals.aligned
        shared = {source: replace(own, keys=self.units[own.keys]) for source, own in totals.shared.items()}
        return replace(totals, shared=shared)


@dataclass(frozen=True)
class StackedTotals:
    """The p totals of a domain's surveys, each after its own growth links."""

    surveys: tuple[str, ...]
    periods: tuple[Period, ...]
    estimate: Estimate  # its model covariance is each survey's (5.2), as if the surveys were independent
    basis: Basis
    kind: Kind = "flow"
    left_out: Mapping[tuple[str, Period], LeftOut] = field(default_factory=dict)  # by survey and period

    def left_out_by(self, survey: str) -> dict[Period, LeftOut]:
        return {period: labels for (name, period), labels in self.left_out.items() if name == survey}


@dataclass(frozen=True)
class ElementaryTotals:
    """The shortest periods with a total. Every published total follows from some of these A."""

    periods: tuple[Period, ...]
    estimate: Estimate
    basis: Basis
    binding: Floats  # sums of the totals that a restriction has fixed, (B, A)

    @classmethod
    def unbound(cls, periods: tuple[Period, ...], estimate: Estimate, basis: Basis) -> "ElementaryTotals":
        return cls(periods, estimate, basis, np.zeros((0, len(periods))))

    @property
    def totals(self) -> Floats:
        return self.estimate.values


@dataclass(frozen=True)
class DomainAlignment:
    """A domain's totals under m restrictions, with an account of how they got there."""

    elementary: ElementaryTotals
    sources: Floats  # each stacked total, aligned, (p,)
    restrictions: tuple[Restriction, ...]
    errors: Floats  # (2, m): before and after
    chi_square: float
    degrees_of_freedom: int


def stack_surveys(sources: list[SurveySource], kind: Kind = "flow") -> StackedTotals:
    """The totals that count, with the covariance that shared respondents bring. The estimate is traced from here."""
    surveys = np.repeat([source.name for source in sources], [len(source.periods) for source in sources])
    periods = tuple(period for source in sources for period in source.periods)
    basis = Basis.concatenate([source.estimate.basis for source in sources])
    stacked = Estimate.stack([source.aligned for source in sources]).without(RESPONDENTS)
    # A second survey that predicts from the same register repeats the error, and does not check it.
    assumed = np.concatenate([np.asarray(source.estimate.assumed_errors) for source in sources])
    middles = middles_of(periods)
    repeated = np.outer(assumed, assumed) * lasting_correlation(np.abs(middles[:, None] - middles))
    stacked = replace(stacked, covariance=stacked.covariance + repeated * (surveys[:, None] != surveys))

    usable = np.concatenate([source.surveyed & source.estimate.defined for source in sources])
    populated = usable & ~basis.has_no_units
    # A total that lacks a stratum is of no use where other surveys give the whole, and would only drag it down.
    whole_is_known = follow_from(tuple(compress(periods, populated & ~basis.lacks_strata)), periods, kind)
    is_superseded = basis.lacks_strata & whole_is_known
    narrow = [(source.left_out, surveys == source.name) for source in sources if source.left_out]
    is_superseded |= _give_way(narrow, periods, stacked.values, populated & basis.lacks_strata & ~is_superseded, kind)
    kept = np.flatnonzero(usable & ~_out_of_scope(surveys, periods, populated) & ~is_superseded)

    names, estimate = [(str(surveys[index]), periods[index]) for index in kept], stacked[kept]
    left_out = {
        (source.name, period): labels
        for source in sources
        for period, labels in (zip(source.periods, source.left_out.labels, strict=True) if source.left_out else ())
    }
    return StackedTotals(
        surveys=tuple(survey for survey, _ in names),
        periods=tuple(period for _, period in names),
        estimate=replace(estimate, covariance=semidefinite(estimate.covariance)).traced(),
        basis=basis[kept],
        kind=kind,
        left_out={name: left_out[name] for name in names if left_out.get(name)},
    )


def _out_of_scope(surveys: np.ndarray, periods: tuple[Period, ...], populated: Booleans) -> Booleans:
    """An empty frame means a total of zero, unless another survey sees a population where this one sees none."""
    shares_months, same_survey = overlapping(periods, periods), surveys[:, None] == surveys
    sees_population = (same_survey & populated) @ shares_months
    out_of_scope: Booleans = ~populated & (shares_months & populated & ~sees_population).any(axis=1)
    return out_of_scope


def _give_way(
    surveys: list[tuple[StrataLeftOut, Booleans]],
    periods: tuple[Period, ...],
    totals: Floats,
    usable: Booleans,
    kind: Kind,
) -> Booleans:
    """Surveys that lack different strata estimate different totals, and the one that covers most counts alone.

    Each survey comes with the mask of its totals. The result marks those that a wider survey makes up, (p,).
    """
    remains = usable.copy()
    for (one, is_own), (other, is_others) in permutations(surveys, 2):
        own, others = is_own & remains, is_others & remains
        if _covers_more(other, one, _excess(periods, totals, others, own, kind)):
            remains &= ~(own & follow_from(tuple(compress(periods, others)), periods, kind))
    return usable & ~remains


def _covers_more(one: StrataLeftOut, other: StrataLeftOut, excess: float) -> bool:
    labels, other_labels = (set().union(*survey.labels) for survey in (one, other))
    if labels == other_labels and abs(one.size - other.size) <= SAME_SIZE * max(one.size, other.size):
        return False
    # Where the labels and the sizes settle it, sampling error must not switch surveys from run to run.
    if labels <= other_labels and one.size > other.size:
        return True
    if other_labels <= labels and other.size > one.size:
        return False
    return excess >= 0


def _excess(periods: tuple[Period, ...], totals: Floats, wider: Booleans, narrower: Booleans, kind: Kind) -> float:
    """How much larger the `wider` totals are than the `narrower` ones that they make up, without their signs."""
    weights = weight_matrix(tuple(compress(periods, wider)), tuple(compress(periods, narrower)), kind)
    return float((np.abs(weights @ totals[wider]) - np.abs(totals[narrower]))[weights.any(axis=1)].sum())


def align_domain(stacked: StackedTotals, restrictions: tuple[Restriction, ...]) -> DomainAlignment:
    """Apply m restrictions to p totals. Raises `ContradictionError`, which names restrictions by their labels."""
    size = len(stacked.periods)
    weights = np.array([restriction.weights for restriction in restrictions], float).reshape(len(restrictions), size)
    values = np.array([restriction.value for restriction in restrictions], float)
    variances = np.array([restriction.std_error**2 for restriction in restrictions], float)

    # Each outside value joins θ₀, with no variance if it binds. The restrictions then read Rθ = 0.
    initial = Estimate.stack([stacked.estimate, Estimate(values, np.diag(variances))])  # θ₀ and V₀, (p + m,)
    matrix = np.hstack([weights, -np.eye(len(restrictions))])  # R, (m, p + m)
    aligned, solution = initial.restricted(matrix)
    try:
        require_met(solution, initial.model_covariance, matrix @ aligned.values, np.abs(values))
    except ContradictionError as error:
        raise ContradictionError(", ".join(restrictions[row].label for row in error.rows), error.rows) from None
    if (aligned.values[:size] < 0).any() and not stacked.basis.has_negative_values.any():
        aligned = replace(aligned, values=_without_negative_totals(initial, matrix, size, otherwise=aligned.values))

    kept = is_elementary(stacked.periods, stacked.kind)
    periods = tuple(compress(stacked.periods, kept))
    # Aligned totals share the warnings of each source that covers one of their months.
    basis = stacked.basis[kept] | stacked.basis.of_sums(overlapping(periods, stacked.periods)).warnings()
    test = update(initial.values, initial.covariance, matrix, np.zeros(len(matrix)))
    disagree = chi_square_tail(test.chi_square, test.degrees_of_freedom) < DISAGREEMENT_P_VALUE
    basis = replace(basis, sources_disagree=basis.sources_disagree | disagree)
    binds = ~weights[:, ~kept].any(axis=1) & (variances == 0)
    elementary = ElementaryTotals(periods, aligned[np.flatnonzero(kept)], basis, weights[binds][:, kept])
    sources = aligned.values[:size]
    errors = values - np.stack([stacked.estimate.values, sources]) @ weights.T
    return DomainAlignment(elementary, sources, restrictions, errors, test.chi_square, test.degrees_of_freedom)


def _without_negative_totals(initial: Estimate, matrix: Floats, size: int, otherwise: Floats) -> Floats:
    """The first `size` elements of θ₀ are totals. Restrictions that require a negative one get it."""

    def solve(current: Floats, scale: Floats) -> Floats:
        covariance = initial.model_covariance * np.outer(scale, scale)
        return update(current, covariance, matrix, np.zeros(len(matrix))).estimate

    values = keep_positive(initial.values, (np.arange(len(initial)) < size) & (initial.values >= 0), solve)
    if values is None or not Sums(matrix, np.zeros(len(matrix))).are_met_by(values, initial.values).all():
        return otherwise
    return values
