"""A first run's steps from the surveys' totals to the published level, without a store."""

from types import SimpleNamespace

import numpy as np

from estimation import Period, Sources
from estimation.core.coverage import Basis
from estimation.core.estimate import Estimate
from estimation.core.period import Calendar
from estimation.reconcile.history import OutsideTotal, SeriesPast
from estimation.reconcile.intake import Reach
from estimation.reconcile.levels import set_levels
from estimation.reconcile.member import Member
from estimation.reconcile.restriction_sets import TEMPORAL
from estimation.reconcile.surveys import StackedTotals

FIRST_RUN = Reach(first_read=0, first_open=0, first_reopenable=0)


def stacked(periods, totals, covariance):
    names = tuple(str(period.months) for period in periods)
    estimate = Estimate(np.array(totals, float), covariance).traced()
    return StackedTotals(names, tuple(periods), estimate, Basis.plain(len(periods)))


def outside(period, value, std_error=0.0, owner="d"):
    return OutsideTotal(((Period.parse(str(period)), 1.0),), owner, value, std_error)


def members_of(stacks, benchmarks):
    """A benchmark whose owner is no domain belongs to the parent of them all."""
    members = []
    for name, stack in stacks.items():
        temporal = tuple(TEMPORAL.build(Sources(name, "v", stack.surveys, stack.periods, stack.estimate.values)))
        own = tuple(one for one in benchmarks if one.owner == name or one.owner not in stacks)
        members.append(Member(name, stack, temporal, (), own, stack.periods, SeriesPast()))
    return members


def calendar_of(stacks):
    periods = [period for stack in stacks.values() for period in stack.periods]
    return Calendar.spanning(min(periods).start, max(periods).end, {1: (1, 12), 3: (1,), 6: (), 12: (1,)})


def levelled(stacks, benchmarks):
    """Each domain's elementary totals as they would be published, with their covariance and flags."""
    levels = set_levels(members_of(stacks, benchmarks), calendar_of(stacks), FIRST_RUN, owner="family")
    return {
        name: SimpleNamespace(
            totals=level.benchmarked.published,
            covariance=level.elementary.estimate.covariance,
            flags=level.elementary.basis.flags(),
        )
        for name, level in levels.items()
    }
