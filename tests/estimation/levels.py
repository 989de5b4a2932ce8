"""A first run's steps from the surveys' totals to the published level, without a store."""

from dataclasses import replace

import numpy as np

from estimation import Period, Sources
from estimation.core.period import Calendar
from estimation.reconcile.history import OutsideTotal, SeriesPast
from estimation.reconcile.intake import Reach
from estimation.reconcile.levels import level_errors, set_levels
from estimation.reconcile.member import Member
from estimation.reconcile.restriction_sets import TEMPORAL
from estimation.reconcile.surveys import SurveyTotals

FIRST_RUN = Reach(first_read=0, first_open=0, first_reopenable=0)


def stacked(periods, totals, covariance):
    names = tuple(str(period.months) for period in periods)
    flags = np.zeros(len(periods), np.int64)
    return SurveyTotals(names, tuple(periods), np.array(totals, float), covariance, covariance, flags)


def outside(period, value, std_error=0.0, owner="d"):
    return OutsideTotal(((Period.parse(str(period)), 1.0),), owner, value, std_error)


def members_of(stacks, benchmarks):
    """A benchmark whose owner is no domain belongs to the parent of them all."""
    members = []
    for name, stack in stacks.items():
        temporal = tuple(TEMPORAL.build(Sources(name, "v", stack.surveys, stack.periods, stack.estimates)))
        own = tuple(one for one in benchmarks if one.owner == name or one.owner not in stacks)
        members.append(Member(name, stack, temporal, (), own, stack.periods, SeriesPast()))
    return members


def calendar_of(stacks):
    periods = [period for stack in stacks.values() for period in stack.periods]
    return Calendar.spanning(min(periods).start, max(periods).end, {1: (1, 12), 3: (1,), 6: (), 12: (1,)})


def levelled(stacks, benchmarks):
    """Each domain's elementary totals as they would be published, with their covariance."""
    levels = set_levels(members_of(stacks, benchmarks), calendar_of(stacks), FIRST_RUN)
    errors = level_errors({name: level.benchmarked for name, level in levels.items()}, "flow")
    return {
        name: replace(level.elementary, totals=level.benchmarked.published, covariance=errors[name].covariance)
        for name, level in levels.items()
    }
