"""The aligned series of one variable, for one domain or for all that the benchmarks of their parents tie together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from estimation.core.arrays import Floats
from estimation.core.period import Calendar
from estimation.reconcile.final_figures import shift_to_final
from estimation.reconcile.history import LevelHistory
from estimation.reconcile.intake import Reach
from estimation.reconcile.levels import Levelled, set_levels
from estimation.reconcile.member import Member
from estimation.reconcile.series import Series, build_series, keep_out_of
from estimation.reconcile.surveys import ElementaryTotals


@dataclass(frozen=True)
class AlignedVariable:
    """One variable of one domain, before any restriction that spans variables."""

    series: Series
    elementary: ElementaryTotals  # unconstrained by final figures
    totals: Floats  # joined to them, (A,)
    level: Levelled | None  # None for a series that has never had a benchmark or a partial frame
    history: LevelHistory  # for the next run


def align_family(
    members: Sequence[Member], calendar: Calendar, reach: Reach, variable: str
) -> dict[str, AlignedVariable]:
    """Each domain's series. Where they share a parent's benchmark, their estimates share a source of error."""
    with_level = [member for member in members if member.may_have_level]
    levels = set_levels(with_level, calendar, reach, owner=repr((with_level[0].name, variable))) if with_level else {}
    return {member.name: _aligned(member, levels.get(member.name), calendar, reach) for member in members}


def _aligned(member: Member, level: Levelled | None, calendar: Calendar, reach: Reach) -> AlignedVariable:
    past = member.past
    if level:
        elementary, totals, history = level.elementary, level.benchmarked.published, level.history
    else:
        elementary, totals = _on_survey_scale(member, calendar)
        history = replace(past.history, waiting=(), unused=(), not_applied=())
    series = build_series(elementary, totals, calendar, member.surveyed, past.final)
    series = keep_out_of(series, calendar, past.final, past.overall)
    history = replace(history, left_out=member.left_out_as_published(reach.first_open))
    return AlignedVariable(series, elementary, totals, level, history)


def _on_survey_scale(member: Member, calendar: Calendar) -> tuple[ElementaryTotals, Floats]:
    elementary = member.aligned(member.own_restrictions)
    if not member.past.final:
        return elementary, elementary.totals
    return shift_to_final(member.beside_final(elementary, calendar.kind), member.past.final, calendar)
