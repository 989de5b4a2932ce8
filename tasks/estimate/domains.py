"""One domain, or a family that benchmarks tie together, from its surveys' totals to its series."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress

import numpy as np

from estimation.core.flags import OF_LINKS, Flag, has, of_comparison, with_not_asked, without
from estimation.core.period import Calendar, overlapping
from estimation.reconcile.family import FamilySeries, family_series
from estimation.reconcile.intake import Reach
from estimation.reconcile.member import Member
from estimation.reconcile.series import Series, keep_out_of, respondents_behind
from estimation.reconcile.targets import DomainContradictionError
from estimation.survey.estimate import SurveyEstimate
from estimation.tables.lines import Variable
from schemas.errors import RefusalError
from sql.store.figures import ALONE
from tasks.estimate.members import SeriesInput, member_of, stack
from tasks.estimate.plan import EstimationPlan
from tasks.estimate.results import AlignedDomains, DomainResult, FinalFigures, Overlaps, SeriesKey, ties_key
from tasks.estimate.standard import StandardSeries, standard_series
from tasks.estimate.surveys import EstimatedDomain, EstimatedSurvey
from tasks.estimate.tables.aligned import aligned_tables
from tasks.estimate.tables.standard import standard_tables


def align(
    plan: EstimationPlan, family: list[EstimatedDomain], final: Mapping[str, FinalFigures], reach: Reach
) -> AlignedDomains:
    """Apply the restriction sets, join the result to the final totals, and take it to the benchmarks' level."""
    aligned = AlignedDomains(results={one.name: _for_comparison(plan, one, final[one.name]) for one in family})
    variables = {name: _align_alone(plan, name, family, final, reach, aligned) for name in plan.calendars}
    for spanning in plan.spanning.tables:
        for name, result in aligned_tables(plan, spanning, family, variables, final).items():
            aligned.results[name] |= result
    return aligned


def _align_alone(
    plan: EstimationPlan,
    variable: str,
    family: list[EstimatedDomain],
    final: Mapping[str, FinalFigures],
    reach: Reach,
    aligned: AlignedDomains,
) -> dict[str, Variable]:
    """Add one variable's results to `aligned`. By domain, return what its table starts from."""
    key, is_moved = SeriesKey(variable, "aligned", ""), variable in plan.spanning.moved
    # A domain whose survey has no responses gets an empty series, so that no parent is summed without it.
    domains = [one for one in family if variable in one.surveys or not one.surveys or key in final[one.name].own]
    inputs = {one.name: (stack(plan, one, variable), final[one.name].aligned[variable]) for one in domains}
    computed, for_tables = aligned_series(plan, variable, list(inputs.values()), reach), {}
    for domain in domains:
        name, alone = domain.name, computed.alone[domain.name]
        series = _as_surveyed(alone.series, plan.calendars[variable], domain.surveys.get(variable, []))
        aligned.results[name][key._replace(estimator=ALONE) if is_moved else key] = series
        aligned.histories[name, variable], aligned.inputs[name, variable] = computed.histories[name], inputs[name]
        stacked, _ = inputs[name]
        for_tables[name] = Variable(
            replace(alone, series=series), stacked.totals, domain.tables.parts.get(variable, [])
        )
    if not is_moved:
        for parent, ties in computed.ties.items():
            aligned.results[min(inputs.keys() & plan.parents[parent])][ties_key(key, parent)] = ties
    return for_tables


def _for_comparison(plan: EstimationPlan, domain: EstimatedDomain, final: FinalFigures) -> DomainResult:
    """The standard, overlap and composite estimators."""
    result, wholes = DomainResult(), {}
    for variable, surveys in domain.surveys.items():
        for survey in surveys:
            key = SeriesKey(variable, "standard", survey.plan.name)
            wholes[key] = _standard_series(survey, key, final)
            result[key] = wholes[key].series
            result[key._replace(estimator="continuing")] = _overlaps(survey.source.estimate)
    return result | standard_tables(plan, domain, wholes, final)


def aligned_series(plan: EstimationPlan, variable: str, family: list[SeriesInput], reach: Reach) -> FamilySeries:
    try:
        members = [member_of(plan, stacked, past, reach.first_open) for stacked, past in family]
        return family_series(_with_incomplete_parents(members, plan), plan.parents, plan.calendars[variable], reach)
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


def _standard_series(survey: EstimatedSurvey, key: SeriesKey, final: FinalFigures) -> StandardSeries:
    estimate, calendar, own = survey.source.estimate, survey.plan.calendar, final.own.get(key, {})
    moments = (estimate.totals.standard, estimate.totals.standard_covariance, estimate.totals.standard_reference)
    standard = standard_series(survey, *moments, estimate.flags, own, final.not_asked.get(key, {}))
    series = keep_out_of(standard.series, calendar, own, final.overall.get(key, {}))
    return replace(standard, series=_as_surveyed(series, calendar, [survey]))


def _as_surveyed(series: Series, calendar: Calendar, surveys: list[EstimatedSurvey]) -> Series:
    counts = [(survey.plan.periods, np.asarray(survey.source.estimate.respondents)) for survey in surveys]
    return replace(_with_reason_if_empty(series, calendar, surveys), respondents=respondents_behind(calendar, counts))


def _with_reason_if_empty(series: Series, calendar: Calendar, surveys: list[EstimatedSurvey]) -> Series:
    """An empty total has no estimate to take flags from, but must still say that a stratum was not asked."""
    periods = tuple(
        period
        for survey in surveys
        for period in compress(survey.plan.periods, has(survey.source.estimate.flags, Flag.NOT_ASKED))
    )
    lacks_a_stratum = overlapping(calendar.periods, periods).any(axis=1)
    return replace(series, flags=with_not_asked(series.flags, lacks_a_stratum & np.isnan(series.totals)))


def _overlaps(estimate: SurveyEstimate) -> Overlaps:
    base, current = estimate.links.T
    of_both_totals = without(of_comparison(estimate.flags[current], estimate.flags[base]), OF_LINKS)
    return Overlaps(
        **vars(estimate.continuing),
        flags=of_both_totals | estimate.link_flags,
        respondents=np.asarray(estimate.overlaps),
    )
