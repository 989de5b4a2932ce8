"""Strata that answer the survey, but were not asked for one variable. Nothing tells their total, so it is left out."""

from dataclasses import replace

import numpy as np

from estimation.arrays import Booleans, Integers
from estimation.survey.panel import ABSENT, Panel


def strata_not_asked(units: Integers, strata: Integers, is_asked: Booleans, is_answer: Booleans) -> Integers:
    """From the rows of all variables: each one's unit and stratum, whether it asks for this one, and is answered.

    A unit that was also asked in another stratum may only have kept its questionnaire. Such movers do not show that
    a stratum is asked, as long as more of its respondents were not.
    """
    if is_asked.all():
        return np.empty(0, np.int64)
    count = int(strata.max()) + 1
    stays = units.astype(np.int64) * count + strata
    asked_stays = np.unique(stays[is_asked])
    asked_units, asked_strata = np.divmod(asked_stays, count)
    is_mover = np.bincount(asked_units)[asked_units] > 1
    movers = np.bincount(asked_strata[is_mover], minlength=count)
    others = np.bincount(asked_strata[~is_mover], minlength=count)
    passed_over = np.bincount(np.setdiff1d(stays[is_answer], asked_stays) % count, minlength=count)
    return np.flatnonzero((others == 0) & (passed_over > movers))


def leave_out(panel: Panel, strata: Integers) -> Panel:
    """The panel without the units of these strata. A mover's answer there stays, and stands for itself."""
    if not len(strata):
        return panel
    is_left_out = np.isin(panel.strata, strata)
    is_left_out[: len(panel.values)] &= ~panel.responds
    periods_concerned = np.asarray(is_left_out.any(axis=0))
    return replace(panel, strata=np.where(is_left_out, ABSENT, panel.strata), not_asked=periods_concerned)
