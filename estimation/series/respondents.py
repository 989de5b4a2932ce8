"""How many respondents stand behind a total, and the flag for too few."""

from collections.abc import Iterable

import numpy as np

from estimation.arrays import Floats, Integers
from estimation.flags import Flag, has, where
from estimation.period import Period
from estimation.series.calendar import Calendar

ENOUGH_RESPONDENTS = 10


def respondents_behind(calendar: Calendar, surveys: Iterable[tuple[tuple[Period, ...], Floats | Integers]]) -> Floats:
    """Each survey comes as its periods and their respondents. The result is (P,), and infinite beyond them all.

    A longer period is as weak as the weakest of its parts, and as strong as the strongest survey that makes it up.
    """
    most = np.full(len(calendar.periods), np.nan)
    for periods, respondents in surveys:
        counts = calendar.weights_of(periods) != 0
        fewest = np.where(counts, respondents, np.inf).min(axis=1)
        most = np.fmax(most, np.where(counts.any(axis=1), fewest, np.nan))
    return np.where(np.isnan(most), np.inf, most)


def if_few_respondents(respondents: Floats | Integers, flags: Integers) -> Integers:
    return where((respondents < ENOUGH_RESPONDENTS) & ~has(flags, Flag.CENSUS), Flag.FEW_RESPONDENTS)
