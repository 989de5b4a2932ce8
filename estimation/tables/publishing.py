"""From a line of a table to its series on the publication calendar."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimation.core.arrays import Booleans, Floats
from estimation.core.flags import Flag, has, where
from estimation.core.period import Calendar, Period
from estimation.reconcile.final_figures import extend
from estimation.reconcile.series import EXACT, Series, build_series, withhold
from estimation.reconcile.surveys import ElementaryTotals
from estimation.tables.cells import Columns, Line

Final = Mapping[Period, float]


@dataclass(frozen=True)
class Extended:
    """A line with the final totals from before the window."""

    elementary: ElementaryTotals
    totals: Floats
    errors: Floats

    @classmethod
    def of(cls, line: Line, final: Final, columns: Columns) -> "Extended":
        cells, count = line.cells, len(line.periods)
        covariance = cells.errors[:, columns.sources] @ cells.errors[:, columns.sources].T
        own = ElementaryTotals(
            line.periods, cells.free, covariance, covariance, cells.flags, line.binding, np.eye(count)
        )
        elementary = extend(own, final, line.kind)
        return cls(
            elementary, np.append(cells.totals, elementary.totals[count:]), elementary.sensitivity @ cells.errors
        )

    def series(self, calendar: Calendar, final: Final) -> Series:
        return build_series(self.elementary, self.totals, calendar, (), final)


def with_zeros(final: Final, siblings_final: Sequence[Period]) -> dict[Period, float]:
    """Where a breakdown was published without a category, the others made up the whole."""
    return dict(sorted((dict.fromkeys(siblings_final, 0.0) | with_numbers(final)).items()))


def with_numbers(final: Final) -> dict[Period, float]:
    return {period: total for period, total in final.items() if not np.isnan(total)}


def as_a_category(
    series: Series, whole: Series, calendar: Calendar, final: Final, siblings_final: Sequence[Period]
) -> Series:
    """It is empty where its whole is, and where it has come too late for a period that is final."""
    is_final, own = calendar.lay_out(final)
    is_closed, _ = calendar.lay_out(dict.fromkeys(siblings_final, 0.0))
    is_late = is_closed & np.isnan(own) & ((series.free != 0) | is_final)
    lacks_a_whole = np.isnan(whole.totals) & np.isnan(own)
    is_unseen = (
        (series.variances == 0) & ~has(series.flags, Flag.CENSUS) & ((whole.variances > 0) | (series.totals == 0))
    )
    stays_empty = is_final & np.isnan(own)
    flags = series.flags | where(is_unseen, Flag.NO_VARIATION) | where(stays_empty, Flag.COMPOSITION_CHANGED)
    series = replace(
        series,
        totals=np.where(lacks_a_whole | stays_empty, np.nan, series.totals),
        flags=np.where(lacks_a_whole, whole.flags, flags),
        published=is_final | (whole.published & (series.published | lacks_a_whole)),
    )
    return withhold(series, calendar, is_late, is_final)


def not_adding_up(whole: Mapping[Period, float], parts: Sequence[Mapping[Period, float]]) -> list[Period]:
    """Final totals from before the parts were named need not add up, nor then a longer period that holds them."""
    periods = list(whole)
    values = np.array([[part.get(period, np.nan) for period in periods] for part in parts], float)
    differs: Booleans = np.abs(values.sum(axis=0) - list(whole.values())) > EXACT * np.abs(values).sum(axis=0)
    return [periods[index] for index in np.flatnonzero(differs)]
