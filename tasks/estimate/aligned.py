"""One domain, or a family that benchmarks tie together, from its surveys' totals to its series."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from estimation.core.period import Month, Period, is_elementary
from estimation.core.restriction import ContradictionError
from estimation.derive.figures import Overlaps
from estimation.reconcile.family import AlignedVariable, align_family
from estimation.reconcile.history import OutsideTotal, SeriesPast
from estimation.reconcile.intake import Reach
from estimation.reconcile.member import Member
from estimation.reconcile.partial_frames import FrameComparison
from estimation.reconcile.raising import raise_partial_surveys
from estimation.reconcile.restriction_sets import TEMPORAL, Benchmark, Restriction, Sources
from estimation.reconcile.surveys import StackedTotals, stack_surveys
from estimation.reconcile.targets import DomainContradictionError
from estimation.tables.lines import Variable
from estimation.tables.plan import TablePlan
from estimation.tables.publishing import SeriesSet
from schemas.errors import RefusalError
from schemas.keys import ALIGNED, SeriesKey
from tasks.estimate.histories import Histories
from tasks.estimate.past import DomainPast
from tasks.estimate.plan import EstimationPlan
from tasks.estimate.results import DomainResult
from tasks.estimate.standard import standard_series
from tasks.estimate.surveys import EstimatedDomain, as_surveyed


@dataclass(frozen=True)
class StackedSurveys:
    """One variable of one domain, before anything that depends on what has been published."""

    domain: str
    variable: str
    totals: StackedTotals | None  # None if no survey has it
    frames: tuple[FrameComparison, ...]
    surveyed: tuple[Period, ...]
    own_benchmarks: tuple[Benchmark, ...]


SeriesInput = tuple[StackedSurveys, SeriesPast]


@dataclass(frozen=True)
class AlignedDomains:
    """All that a run has of the domains that it computed."""

    results: dict[str, DomainResult] = field(default_factory=dict)
    histories: Histories = field(default_factory=dict)
    inputs: dict[SeriesKey, SeriesInput] = field(default_factory=dict)  # to work out what a reopening would publish

    @classmethod
    def together(cls, parts: Iterable["AlignedDomains"]) -> "AlignedDomains":
        whole = cls()
        for part in parts:
            whole.results.update(part.results)
            whole.histories.update(part.histories)
            whole.inputs.update(part.inputs)
        return whole


def align(
    plan: EstimationPlan, family: list[EstimatedDomain], pasts: Mapping[str, DomainPast], reach: Reach
) -> AlignedDomains:
    """Apply the restriction sets, join the result to the final totals, and take it to the benchmarks' level."""
    computed = AlignedDomains()
    for domain in family:
        computed.results[domain.name] = DomainResult(
            standard_series(plan, domain, pasts[domain.name]), _overlaps(domain)
        )
    variables: dict[SeriesKey, Variable] = {}
    for variable in plan.calendars:
        variables |= _align_variable(plan, variable, family, pasts, reach, computed)
    for group in plan.tables.groups:
        for name, table in _fit_tables(group, family, variables, pasts).items():
            computed.results[name].aligned.series.update(table.series)
            computed.results[name].aligned.ratio_terms.update(table.ratio_terms)
    return computed


def _overlaps(domain: EstimatedDomain) -> dict[str, dict[SeriesKey, Overlaps]]:
    by_survey: dict[str, dict[SeriesKey, Overlaps]] = {}
    for variable, surveys in domain.surveys.items():
        for survey in surveys:
            own = by_survey.setdefault(survey.plan.name, {})
            own[SeriesKey(domain.name, variable)] = Overlaps.of(survey.source.estimate)
    return by_survey


def _align_variable(
    plan: EstimationPlan,
    variable: str,
    family: list[EstimatedDomain],
    pasts: Mapping[str, DomainPast],
    reach: Reach,
    computed: AlignedDomains,
) -> dict[SeriesKey, Variable]:
    """Add one variable's results to those `computed`, and return what each domain's table starts from."""
    domains = {}
    for domain in family:
        key, past = SeriesKey(domain.name, variable), pasts[domain.name]
        # A domain whose survey has no responses gets an empty series, so that no parent is summed without it.
        if variable in domain.surveys or not domain.surveys or past.final.of(ALIGNED, key):
            domains[key] = domain
            computed.inputs[key] = (stack(plan, domain, variable), past.aligned[variable])
    by_domain = aligned_series(plan, variable, [computed.inputs[key] for key in domains], reach)

    for_tables = {}
    for key, domain in domains.items():
        aligned, result, (stacked, _) = by_domain[domain.name], computed.results[domain.name], computed.inputs[key]
        series = as_surveyed(aligned.series, plan.calendars[variable], domain.surveys.get(variable, []))
        (result.before_fit if variable in plan.tables.moved else result.aligned.series)[key] = series
        computed.histories[key] = aligned.history
        parts = domain.tables.parts.get(variable, [])
        for_tables[key] = Variable(replace(aligned, series=series), stacked.totals, parts)
    return for_tables


def _fit_tables(
    group: TablePlan,
    family: list[EstimatedDomain],
    variables: Mapping[SeriesKey, Variable],
    pasts: Mapping[str, DomainPast],
) -> dict[str, SeriesSet]:
    """The parts, categories and ratios of one group of variables, by domain."""
    # The solver's libraries are slow to import, and a project without tables never needs them.
    from estimation.tables.domain import Domain, family_tables

    domains = []
    for one in family:
        keys = (SeriesKey(one.name, variable) for variable in group.calendars)
        if own := {key.variable: variables[key] for key in keys if key in variables}:
            final = pasts[one.name].final.in_domain(ALIGNED, one.name)
            published = {key: totals for key, totals in final.items() if key.variable in own}
            domains.append(Domain(one.name, own, one.tables.categories, published))
    try:
        return family_tables(domains, group) if domains else {}
    except DomainContradictionError as error:
        raise RefusalError(
            f"in domain {error.domain}, these restrictions across variables contradict each other or final figures, or "
            f"need a negative total: {error}; correct one, or give it a std_error"
        ) from None


def aligned_series(
    plan: EstimationPlan, variable: str, family: list[SeriesInput], reach: Reach
) -> dict[str, AlignedVariable]:
    """One variable of a family, by domain, before any restriction that spans variables."""
    try:
        members = [member_of(plan, stacked, past, reach.first_open) for stacked, past in family]
        return align_family(_with_incomplete_parents(members, plan), plan.calendars[variable], reach, variable)
    except DomainContradictionError as error:
        raise RefusalError(
            f"in domain {error.domain}, variable {variable}, these restrictions contradict each other or a census, or "
            f"need a negative total: {error}; correct one, give a benchmark a std_error, or switch its set off under "
            "[restrictions]"
        ) from None


def _with_incomplete_parents(members: list[Member], plan: EstimationPlan) -> list[Member]:
    """A benchmarked parent's domains are all in the family, unless none of their surveys has the variable."""
    names = {member.name for member in members}
    owners = {one.owner for member in members for one in member.benchmarks} & plan.parents.keys()
    incomplete = frozenset(owner for owner in owners if not names.issuperset(plan.parents[owner]))
    return [replace(member, incomplete_parents=incomplete) for member in members]


def stack(plan: EstimationPlan, domain: EstimatedDomain, variable: str) -> StackedSurveys:
    surveys = domain.surveys.get(variable, [])
    totals = stack_surveys([survey.source for survey in surveys], plan.calendars[variable].kind) if surveys else None
    surveyed = tuple(period for survey in surveys for period in survey.plan.surveyed_periods)
    frames, benchmarks = domain.frames.get(variable, ()), domain.benchmarks.get(variable, ())
    return StackedSurveys(domain.name, variable, totals, frames, surveyed, benchmarks)


def member_of(plan: EstimationPlan, stacked: StackedSurveys, past: SeriesPast, first_open: Month) -> Member:
    name, variable = stacked.domain, stacked.variable
    benchmarks = plan.benchmarks.get(SeriesKey(name, variable), ())
    if not past.final:  # the series starts afresh
        past = replace(past, history=replace(past.history, first_ratio=1, partial_frames=()))
    if stacked.totals is None:
        return Member(name, None, (), (), benchmarks, (), past)
    try:
        totals, history = raise_partial_surveys(stacked.totals, stacked.frames, past, first_open)
    except ContradictionError:
        raise DomainContradictionError(name, "the totals of a slower survey over a partial frame") from None

    given = stacked.own_benchmarks
    sources = Sources(name, variable, totals.surveys, totals.periods, totals.estimate.values, given, totals.kind)
    own = [restriction for known in plan.sets if known != TEMPORAL for restriction in known.build(sources)]
    acting_as_benchmarks = [_as_benchmark(one, name, totals) for one in own if one.keeps_movement]
    return Member(
        name=name,
        sources=totals,
        between_sources=tuple(TEMPORAL.build(sources)) if TEMPORAL in plan.sets else (),
        own_restrictions=tuple(one for one in own if not one.keeps_movement),
        benchmarks=tuple(dict.fromkeys([*benchmarks, *acting_as_benchmarks])),
        surveyed=stacked.surveyed,
        past=replace(past, history=history),
    )


def _as_benchmark(restriction: Restriction, domain: str, totals: StackedTotals) -> OutsideTotal:
    weights = np.asarray(restriction.weights, float)
    if not weights.any() or weights[~is_elementary(totals.periods, totals.kind)].any():
        raise RefusalError(
            f"in domain {domain}, the restriction {restriction.label!r} keeps the movement, and must therefore take "
            "its weights from Sources.total; correct its set"
        )
    terms = sorted((totals.periods[index], float(weights[index])) for index in np.flatnonzero(weights))
    label = restriction.label or "restriction"
    return OutsideTotal(tuple(terms), domain, float(restriction.value), float(restriction.std_error), label)
