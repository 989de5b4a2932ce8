"""Which units owe an answer for the newest period."""

import numpy as np

from estimation.arrays import Booleans
from estimation.survey.chasing.newest import NEWEST, NewestTotal
from estimation.survey.panel import ABSENT, Panel


def known_non_respondents(newest: NewestTotal) -> Booleans:
    """Those that are listed without an answer, and the absent units of take-all strata, (k,)."""
    panel = newest.panel
    is_asked = newest.in_take_all
    if panel.sampled is not None:
        is_asked |= panel.sampled[:, NEWEST]
    return is_asked & _is_silent(panel)


def dropped_out(panel: Panel) -> Booleans:
    """Those that answered the time before, and are still in the population, (k,). They may have rotated out."""
    answered_before = np.zeros(len(panel.strata), bool)
    earlier = np.flatnonzero(panel.responds[:, :NEWEST].any(axis=0))
    if len(earlier):
        answered_before[: len(panel.values)] = panel.responds[:, earlier[-1]]
    return answered_before & _is_silent(panel)


def _is_silent(panel: Panel) -> Booleans:
    is_silent: Booleans = panel.strata[:, NEWEST] != ABSENT
    is_silent[: len(panel.values)] &= ~panel.responds[:, NEWEST]
    return is_silent
