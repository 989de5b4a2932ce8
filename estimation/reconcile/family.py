"""The aligned series of one variable, for one domain or for all that the benchmarks of their parents tie together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimation.core.arrays import Floats
from estimation.core.period import Calendar
from estimation.reconcile.final_figures import shift_to_final
from estimation.reconcile.history import LevelHistory
from estimation.reconcile.intake import Reach
from estimation.reconcile.levels import Benchmarked, LevelErrors, level_errors, set_levels
from estimation.reconcile.member import Member
from estimation.reconcile.series import Series, Ties, build_series, keep_out_of
from estimation.reconcile.surveys import ElementaryTotals
from estimation.reconcile.weighing import LevelSources


@dataclass(frozen=True)
class Alone:
    """One variable of one domain, before any restriction that spans variables."""

    series: Series
    elementary: ElementaryTotals  # without regard to final figures
    totals: Floats  # joined to them, (A,)
    benchmarked: Benchmarked | None
    level: LevelSources | None


@dataclass(frozen=True)
class FamilySeries:
    alone: dict[str, Alone]  # by domain
    histories: dict[str, LevelHistory]  # by domain, for the next run
    ties: dict[str, Ties]  # by parent

    @property
    def series(self) -> dict[str, Series]:
        return {name: own.series for name, own in self.alone.items()}


def family_series(
    members: Sequence[Member], parents: Mapping[str, Sequence[str]], calendar: Calendar, reach: Reach
) -> FamilySeries:
    levelled = set_levels([member for member in members if member.may_have_level], calendar, reach)
    errors = level_errors({name: one.benchmarked for name, one in levelled.items()}, calendar.kind) if levelled else {}
    alone, histories = {}, {}
    for member in members:
        if own := levelled.get(member.name):
            free, covariance = errors[member.name].free, errors[member.name].covariance
            elementary, totals = replace(own.elementary, totals=free, covariance=covariance), own.benchmarked.published
        else:
            elementary, totals = _on_survey_scale(member, calendar)
        built = build_series(elementary, totals, calendar, member.surveyed, member.past.final)
        series = keep_out_of(built, calendar, member.past.final, member.past.overall)
        benchmarked, level = (own.benchmarked, errors[member.name].sources) if own else (None, None)
        alone[member.name] = Alone(series, elementary, totals, benchmarked, level)
        history = own.history if own else replace(member.past.history, waiting=(), unused=(), not_applied=())
        histories[member.name] = replace(history, left_out=member.left_out_as_published(reach.first_open))

    weights = {name: calendar.weights_of(one.elementary.periods) for name, one in levelled.items()}
    tied = {name for name, own in errors.items() if own.explained.any()}
    ties = {}
    for parent, domains in parents.items() if tied else ():
        if len(sharing := [(weights[name], errors[name]) for name in domains if name in tied]) > 1:
            ties[parent] = _ties(sharing, calendar)
    return FamilySeries(alone, histories, ties)


def _on_survey_scale(member: Member, calendar: Calendar) -> tuple[ElementaryTotals, Floats]:
    elementary = member.aligned(member.own_restrictions)
    if not member.past.final:
        return elementary, elementary.totals
    return shift_to_final(member.beside_final(elementary, calendar.kind), member.past.final, calendar)


def _ties(domains: list[tuple[Floats, LevelErrors]], calendar: Calendar) -> Ties:
    """The covariances between different domains, summed. Each comes with the calendar's weights of its totals."""

    def between_domains(loadings: list[Floats]) -> Floats:
        summed = np.sum(loadings, axis=0)
        covariance: Floats = summed @ summed.T - sum(own @ own.T for own in loadings)
        return covariance

    covariance = between_domains([weights @ errors.tied for weights, errors in domains])
    covariance -= between_domains([weights @ errors.explained for weights, errors in domains])
    return Ties(covariance.diagonal().copy(), covariance[calendar.pairs[0], calendar.pairs[1]])
