"""The day that a moment stands for.

A period is often stored as the midnight at which it starts, and then converted to UTC. March in Amsterdam thus arrives
as 29 February, 23:00.
"""

from datetime import UTC, date, datetime, time, timedelta, tzinfo

from schemas.rules import Rule, UnreadableError

# The clocks of the world run from this far ahead of UTC to this far behind, in quarters of an hour.
FURTHEST_EAST, FURTHEST_WEST = timedelta(hours=14), timedelta(hours=11)
NOON = time(12)


def day_of(moment: datetime, zone: tzinfo) -> date:
    """`zone` is the office's, and UTC if it has named none."""
    if _starts_or_ends_a_day(moment):
        return moment.date()
    # Many formats cannot hold a zone, and what they hold instead is UTC.
    universal = moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    local = universal.astimezone(zone)
    for reading in (local, universal):
        if _starts_or_ends_a_day(reading):
            return reading.date()
    day = local.date() if moment.tzinfo and str(zone) != "UTC" else moment.date()
    is_plain_noon = moment.tzinfo is None and moment.time() == NOON
    if not is_plain_noon and _month_elsewhere(universal) not in (None, day.month):
        raise UnreadableError(Rule.UNKNOWN_TIME_ZONE)
    return day


def _starts_or_ends_a_day(moment: datetime) -> bool:
    return moment.time() == time() or (moment.hour, moment.minute) == (23, 59)


def _month_elsewhere(universal: datetime) -> int | None:
    """The month that this moment starts or ends in some time zone, if there is one."""
    is_start = universal.minute % 15 == 0 and universal.second == universal.microsecond == 0
    is_end = universal.minute % 15 == 14 and universal.second == 59
    east, west = universal + FURTHEST_EAST, universal - FURTHEST_WEST
    if is_start and east.month != (west - timedelta(seconds=1)).month:
        return east.month
    if is_end and (east + timedelta(seconds=1)).month != west.month:
        return west.month
    return None
