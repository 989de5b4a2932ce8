"""What a run is asked to do, and the months that follow from it."""

from dataclasses import dataclass
from datetime import datetime

from estimation.period import Month, Period
from schemas.errors import RefusalError
from schemas.limits import MAX_WINDOW_MONTHS
from schemas.periods import OPEN_END
from schemas.settings import Settings
from sql.vintages import Vintage
from tasks.periods import read_period, read_time


@dataclass(frozen=True)
class RunOptions:
    """As the caller gave them."""

    revise: bool = False  # rerun the newest vintage's period
    period: str | None = None
    as_of: str | None = None
    reopen: str | None = None
    dry_run: bool = False


@dataclass(frozen=True)
class ExtractRange:
    """The rows of the extracts that count."""

    first_month: Month = 0
    last_month: Month = OPEN_END  # open where the responses decide
    as_of: datetime | None = None


@dataclass(frozen=True)
class Run:
    kind: str  # run, revision or reopening
    extract_range: ExtractRange
    reopen: Period | None
    base: Vintage | None  # the latest released vintage
    newest: Vintage | None  # which may be held back


@dataclass(frozen=True)
class EstimationWindow:
    first_month: Month
    last_month: Month
    unrevised_through: Month
    final_through: Month


def make_request(settings: Settings, base: Vintage | None, newest: Vintage | None, options: RunOptions) -> Run:
    revise, period, as_of, reopen = options.revise, options.period, options.as_of, options.reopen
    last_month = OPEN_END if period is None else read_period(period, settings).end
    if revise:
        if newest is None:
            raise RefusalError("there is nothing to revise; run `panelalign run` first")
        last_month = newest.last_month
    require_not_older(last_month, base)
    # Earlier runs have validated the older rows, and reading them would make each run slower than the last.
    first_month = 0
    if base:
        first_month = _first_month(settings, base, base.last_month if last_month == OPEN_END else last_month)
        first_month -= settings.longest_period - settings.shortest_period
    reopened = None if reopen is None else read_period(reopen, settings)
    if revise and not reopened and newest and newest.kind == "reopening" and not newest.released_at:
        reopened = Period(newest.unrevised_through + 1, 1)  # or the next poll would discard it before it is approved
    if reopened:
        if not 0 <= last_month - reopened.start < MAX_WINDOW_MONTHS:
            raise RefusalError(
                f"cannot reopen {reopened}: it must lie in the last {MAX_WINDOW_MONTHS} published months"
            )
        first_month = min(first_month, Period.containing(reopened.start, settings.longest_period).start)
    kind = "reopening" if reopened else "revision" if revise else "run"
    extract_range = ExtractRange(first_month, last_month, None if as_of is None else read_time(as_of, settings))
    return Run(kind, extract_range, reopened, base, newest)


def _first_month(settings: Settings, base: Vintage | None, last_month: Month) -> int:
    """A window that a reopening has stretched stays so until the next period."""
    same = base and (base.last_month, base.configuration.estimation.window_months) == (
        last_month,
        settings.estimation.window_months,
    )
    return min(last_month - settings.window_months + 1, base.first_month if base and same else OPEN_END)


def require_not_older(last_month: Month, base: Vintage | None) -> None:
    if base and last_month < base.last_month:
        raise RefusalError(
            f"{base.period} is published already, and an older period cannot overwrite it; "
            "to change earlier figures, run `panelalign revise --reopen PERIOD`"
        )


def make_window(settings: Settings, request: Run, last_month: Month, newest_frequent_month: Month) -> EstimationWindow:
    """`newest_frequent_month` ends the most frequent survey's latest period with responses."""
    require_not_older(last_month, request.base)
    final_through = max(
        newest_frequent_month - settings.revision.open_periods * settings.shortest_period,
        Period.containing(last_month - settings.window_months, settings.shortest_period).end,
        request.base.final_through if request.base else 0,
    )
    unrevised_through = min(final_through, request.reopen.start - 1) if request.reopen else final_through
    # The window holds each open period whole, that of the slowest survey included.
    first_open = Period.containing(unrevised_through + 1, settings.longest_period).start
    return EstimationWindow(
        min(_first_month(settings, request.base, last_month), first_open), last_month, unrevised_through, final_through
    )
