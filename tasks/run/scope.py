"""From what the caller asked and what has been published, to the kind of run and the rows that it reads."""

from dataclasses import dataclass
from typing import Literal

from estimation.core.period import Month, Period
from schemas.cells.periods import OPEN_END
from schemas.config.settings import Project, Settings
from schemas.errors import RefusalError
from schemas.limits import MAX_WINDOW_MONTHS
from sql.store.opening import Store
from sql.store.vintages import Vintage
from tasks.periods import read_period, read_time
from tasks.publish.destination import Destination
from tasks.run.gate_names import require_known_names
from tasks.run.opening import OpenStore
from tasks.run.schedule import Overdue
from tasks.run.window import ExtractRange, require_not_older, window_start

Kind = Literal["run", "revision", "reopening"]


@dataclass(frozen=True)
class Run:
    """What holds from a run's first stage to its last."""

    project: Project
    store: Store
    destination: Destination
    base: Vintage | None  # the latest released vintage
    newest: Vintage | None  # the one that is held back, or else the base
    kind: Kind
    reopen: Period | None
    extract_range: ExtractRange
    unattended: bool  # a schedule or an event started it
    is_retry: bool  # of a scheduled run, at a moment that nobody chose
    overdue: Overdue | None

    @property
    def settings(self) -> Settings:
        return self.project.settings

    @property
    def base_number(self) -> int:
        return self.base.vintage if self.base else 0

    @property
    def held(self) -> Vintage | None:
        return self.newest if self.newest and self.newest.state == "held" else None


def set_scope(opened: OpenStore) -> Run:
    settings, options = opened.project.settings, opened.options
    require_known_names(settings.release)
    last_month = _last_month(opened)
    require_not_older(last_month, opened.base)
    first_month = _first_month(settings, opened.base, last_month)
    first_open_month = opened.base.final_through + 1 if opened.base else 0
    kind: Kind = "revision" if options.revise else "run"
    if reopen := _period_to_reopen(opened):
        if not 0 <= last_month - reopen.start < MAX_WINDOW_MONTHS:
            raise RefusalError(f"cannot reopen {reopen}: it must lie in the last {MAX_WINDOW_MONTHS} published months")
        kind = "reopening"
        first_month = min(first_month, Period.containing(reopen.start, settings.longest_period).start)
        first_open_month = min(first_open_month, reopen.start)
    as_of = None if options.as_of is None else read_time(options.as_of, settings)
    extract_range = ExtractRange(first_month, last_month, as_of, first_open_month)
    return Run(
        project=opened.project,
        store=opened.store,
        destination=opened.destination,
        base=opened.base,
        newest=opened.newest,
        kind=kind,
        reopen=reopen,
        extract_range=extract_range,
        unattended=options.unattended,
        is_retry=options.is_retry,
        overdue=options.overdue,
    )


def _last_month(opened: OpenStore) -> Month:
    if opened.options.revise:
        if opened.newest is None:
            raise RefusalError("there is nothing to revise; run `panelalign run` first")
        return opened.newest.last_month
    if opened.options.period is None:
        return OPEN_END
    return read_period(opened.options.period, opened.project.settings).end


def _first_month(settings: Settings, base: Vintage | None, last_month: Month) -> Month:
    """Earlier runs have validated the older rows, and reading them would make each run slower than the last."""
    if base is None:
        return 0
    earliest_end = base.last_month if last_month == OPEN_END else last_month
    room_for_slowest_survey = settings.longest_period - settings.shortest_period
    return window_start(settings, base, earliest_end) - room_for_slowest_survey


def _period_to_reopen(opened: OpenStore) -> Period | None:
    options, newest = opened.options, opened.newest
    if options.reopen is not None:
        return read_period(options.reopen, opened.project.settings)
    if options.revise and newest and newest.kind == "reopening" and newest.state == "held":
        # Or the next poll would discard the reopening before it is approved.
        return Period(newest.unrevised_through + 1, 1)
    return None
