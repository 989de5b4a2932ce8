"""Which units a frame lists when, and what their responses stand for."""

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, divide
from estimation.core.period import Period
from tasks.estimate.panels import DomainPanel
from tasks.estimate.plan import SurveyPlan
from tasks.estimate.populations import Rows

Surveyed = tuple[SurveyPlan, DomainPanel]


def listed(frame: Rows, units: Integers, periods: tuple[Period, ...]) -> Booleans:
    """Whether the frame lists each of the sorted `units` at some time in each period, (units, T)."""
    rows = np.flatnonzero(np.isin(frame["unit"], units))
    starts, ends = np.array([(period.start, period.end) for period in periods]).T
    touches = (frame["first_month"][rows, None] <= ends) & (frame["last_month"][rows, None] >= starts)
    is_listed = np.zeros((len(units), len(periods)), bool)
    np.logical_or.at(is_listed, np.searchsorted(units, frame["unit"][rows]), touches)
    return is_listed


def usual_size(built: DomainPanel) -> float:
    """The mean number of units, over the periods that have any."""
    sizes = built.panel.row_counts @ (built.panel.strata >= 0)
    return float(divide(sizes.sum(), (sizes > 0).sum()))


def weighted(built: DomainPanel) -> Floats:
    """What each response stands for, without its sign, (respondents, T)."""
    sizes: Floats = built.panel.design_weights * np.abs(np.nan_to_num(built.panel.values))
    return sizes
