"""From the time a run was due to the period it is for."""

from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

from estimation.core.period import Period
from schemas.config.settings import Settings


@dataclass(frozen=True)
class Overdue:
    """A period whose scheduled run has failed."""

    period: Period
    reason: str

    def __str__(self) -> str:
        return f"{self.period} is overdue: {self.reason}"


def reference_period(scheduled: datetime, settings: Settings) -> Period:
    """The last period that had ended `lag_months` before the office's month at that time."""
    local = scheduled.astimezone(ZoneInfo(settings.schedule.timezone))
    month = local.year * 12 + local.month - 1 - settings.schedule.lag_months
    return Period.containing(month + 1, settings.shortest_period).shifted(-1)
