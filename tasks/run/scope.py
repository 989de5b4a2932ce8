"""What a run is: the caller's options, the store that it has opened, and from both its kind and the rows it reads."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal, Self
from zoneinfo import ZoneInfo

from estimation.core.flags import Flag
from estimation.core.period import Month, Period
from schemas.cells.periods import OPEN_END
from schemas.config.sections import nearest
from schemas.config.settings import Project, Release, Settings
from schemas.errors import RefusalError
from schemas.limits import MAX_WINDOW_MONTHS
from schemas.rules import Rule
from sql.store.opening import Store
from sql.store.ownership import require_ownership
from sql.store.vintages import Vintage, newest_in_force, newest_released
from tasks.periods import read_period, read_time
from tasks.run.window import ExtractRange, require_not_older, window_start

Kind = Literal["run", "revision", "reopening"]


@dataclass(frozen=True)
class Overdue:
    """A period whose scheduled run has failed."""

    period: Period
    reason: str

    def __str__(self) -> str:
        return f"{self.period} is overdue: {self.reason}"


@dataclass(frozen=True)
class RunOptions:
    """What the caller has asked for, with periods and times as they were typed."""

    revise: bool = False  # rerun the newest vintage's period
    period: str | None = None
    as_of: str | None = None
    reopen: str | None = None
    dry_run: bool = False
    unattended: bool = False  # a schedule or an event started it
    is_retry: bool = False  # of a scheduled run, at a moment that nobody chose
    overdue: Overdue | None = None


@dataclass(frozen=True)
class OpenStore:
    """The store as a run finds it. Whether the run is a dry one is decided here, and nowhere else."""

    project: Project
    options: RunOptions
    store: Store  # closing it ends the lock
    is_dry: bool  # nothing may be written to the store
    base: Vintage | None  # the latest released vintage
    newest: Vintage | None  # the one that is held back, or else the base

    @classmethod
    def for_run(cls, project: Project, options: RunOptions) -> Self:
        """Open the project's store, and lock it unless the run is a dry one."""
        if options.dry_run:
            store = Store.if_present(project) or Store.empty()
        elif options.revise and not Store.if_present(project):
            # There is nothing to revise, and a poll must not create a store.
            return cls.without_history(project, options)
        else:
            store = Store.for_writing(project)
        try:
            with store.transaction() as connection:
                require_ownership(connection, project, to_publish=True)
                base, newest = newest_released(connection), newest_in_force(connection)
        except BaseException:
            store.close()
            raise
        return cls(project, options, store, is_dry=options.dry_run, base=base, newest=newest)

    @classmethod
    def without_history(cls, project: Project, options: RunOptions) -> Self:
        """Open an empty store in memory, as if nothing had been published. The project's own is not touched."""
        return cls(project, options, Store.empty(), is_dry=True, base=None, newest=None)

    @classmethod
    def without_locking(cls, project: Project, options: RunOptions) -> Self:
        """Open the project's store, but neither lock nor upgrade it. One in an older format counts as empty."""
        if (store := Store.if_up_to_date(project)) is None:
            return cls.without_history(project, options)
        with store.transaction() as connection:
            base, newest = newest_released(connection), newest_in_force(connection)
        return cls(project, options, store, is_dry=True, base=base, newest=newest)


@dataclass(frozen=True)
class Run:
    """What holds from a run's first stage to its last."""

    project: Project
    store: Store
    is_dry: bool  # nothing may be written to the store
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


def scope_of(opened: OpenStore) -> Run:
    """The run that follows from the options and from what has been published."""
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
        is_dry=opened.is_dry,
        base=opened.base,
        newest=opened.newest,
        kind=kind,
        reopen=reopen,
        extract_range=extract_range,
        unattended=options.unattended,
        is_retry=options.is_retry,
        overdue=options.overdue,
    )


def reference_period(scheduled: datetime, settings: Settings) -> Period:
    """The period of a scheduled run: the last that had ended `lag_months` before the office's month at that time."""
    local = scheduled.astimezone(ZoneInfo(settings.schedule.timezone))
    month = local.year * 12 + local.month - 1 - settings.schedule.lag_months
    return Period.containing(month + 1, settings.shortest_period).shifted(-1)


def require_known_names(release: Release) -> None:
    """Refuse a name in `hold_on` that is no warning and no flag, since its gate would never close."""
    known = [*(rule.code for rule in Rule), *(str(flag.name).lower() for flag in Flag)]
    for name in release.hold_on:
        if name not in known:
            raise RefusalError(f"[release] hold_on: no warning or flag is called {name!r}{nearest(name, known)}")


def _last_month(opened: OpenStore) -> Month:
    if opened.options.revise:
        if opened.newest is None:
            raise RefusalError("there is nothing to revise; run `panelalign run` first")
        return opened.newest.last_month
    if opened.options.period is None:
        return OPEN_END
    return read_period(opened.options.period, opened.project.settings).end


def _first_month(settings: Settings, base: Vintage | None, last_month: Month) -> Month:
    """The first month to read. Older rows have been validated, and would make each run slower than the last."""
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
