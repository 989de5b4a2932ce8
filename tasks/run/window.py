"""The months that a run reads, estimates and may revise."""

from dataclasses import dataclass, replace
from datetime import datetime

import pandas as pd

from estimation.core.period import Month, Period
from schemas.cells.periods import OPEN_END
from schemas.config.settings import Settings
from schemas.errors import RefusalError
from schemas.limits import MAX_WINDOW_MONTHS
from sql.store.vintages import Vintage


@dataclass(frozen=True)
class ExtractRange:
    """The rows of the extracts that count."""

    first_month: Month = 0
    last_month: Month = OPEN_END  # open where the responses decide
    as_of: datetime | None = None
    first_open_month: Month = 0  # the figures before it were final before the run, and stay so


@dataclass(frozen=True)
class EstimationWindow:
    """The months that a run estimates, and which of them are final."""

    first_month: Month
    last_month: Month
    unrevised_through: Month  # the run leaves the figures up to here alone
    final_through: Month  # after the run, the figures up to here are final; only a reopening makes the two differ


def make_window(
    settings: Settings, base: Vintage | None, reopen: Period | None, last_month: Month, newest_frequent_month: Month
) -> EstimationWindow:
    """The window that ends in `last_month`.

    `newest_frequent_month` ends the most frequent survey's latest period with responses.
    """
    require_not_older(last_month, base)
    final_by_age = newest_frequent_month - settings.revision.open_periods * settings.shortest_period
    before_the_window = Period.containing(last_month - settings.window_months, settings.shortest_period).end
    final_already = base.final_through if base else 0
    final_through = max(final_by_age, before_the_window, final_already)
    unrevised_through = min(final_through, reopen.start - 1) if reopen else final_through
    # The window holds each open period whole, that of the slowest survey included.
    first_open = Period.containing(unrevised_through + 1, settings.longest_period).start
    first_month = min(window_start(settings, base, last_month), first_open)
    return EstimationWindow(first_month, last_month, unrevised_through, final_through)


def holding_benchmarks(
    window: EstimationWindow, benchmarks: pd.DataFrame, first_response: Month, settings: Settings
) -> EstimationWindow:
    """A first run's window, stretched to each series' newest benchmark and cutting none, as far as responses go."""
    earliest = max(first_response, window.last_month - MAX_WINDOW_MONTHS + settings.longest_period)
    rows = benchmarks.assign(end=benchmarks["month"] + benchmarks["months"] - 1)
    rows = rows[(rows["month"] >= earliest) & (rows["end"] <= window.last_month)]
    is_newest = rows["month"] == rows.groupby(["domain", "variable"])["month"].transform("max")
    first_month = window.first_month
    while (is_needed := (rows["month"] < first_month) & (is_newest | (rows["end"] >= first_month))).any():
        first_month = Period.containing(int(rows["month"][is_needed].min()), settings.longest_period).start
    return replace(window, first_month=first_month)


def window_start(settings: Settings, base: Vintage | None, last_month: Month) -> Month:
    """The window's first month. A window that a reopening has stretched stays so until the next period."""
    start = last_month - settings.window_months + 1
    if base is None or base.last_month != last_month:
        return start
    has_same_length = base.configuration.estimation.window_months == settings.estimation.window_months
    return min(start, base.first_month) if has_same_length else start


def require_not_older(last_month: Month, base: Vintage | None) -> None:
    """Refuse a period before the one that is published."""
    if base and last_month < base.last_month:
        raise RefusalError(
            f"{base.period} is published already, and an older period cannot overwrite it; "
            "to change earlier figures, run `panelalign revise --reopen PERIOD`"
        )
