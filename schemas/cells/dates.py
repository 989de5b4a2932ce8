"""Dates and times as offices and their databases write them, and the day that a moment stands for."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from schemas.limits import FIRST_YEAR, LAST_YEAR
from schemas.rules import Rule, UnreadableError

_NAMES = (
    "january januar januari janvier",
    "february februar februari février",
    "march märz mär mrz maart mrt mars",
    "april avril",
    "may mai mei",
    "june juni juin",
    "july juli juillet",
    "august augustus août",
    "september septembre",
    "october oktober octobre",
    "november novembre",
    "december dezember décembre",
)
YEAR, GAP, NAME = r"(?P<year>\d{4})", r"[-/ _.]*", r"(?P<name>[^\W\d_]{3,})"
# SAS puts a colon before the clock, and Db2 a dash. Oracle and Db2 write it with points.
_THEN_A_CLOCK = r"(?:[ t,:-]+(?P<clock>\d\d?[:.]\d\d.*))?"
_DATES = [
    re.compile(pattern + _THEN_A_CLOCK)
    for pattern in (
        rf"{YEAR}[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        rf"{YEAR}(?P<month>\d\d)(?P<day>\d\d)",
        rf"(?P<day>\d\d?)\.(?P<month>\d\d?)\.{YEAR}",
        rf"(?P<day>\d\d?){GAP}{NAME}{GAP}(?P<year>\d{{4}}|\d\d)",
        rf"{NAME}\.? (?P<day>\d\d?),? {YEAR}",
    )
]
_EITHER_ORDER = re.compile(r"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.](?P<year>\d{4}|\d\d)" + _THEN_A_CLOCK)
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?"
    r" ?(?:(?P<half>[ap])\.?m\b\.?)? ?(?P<zone>.*)"
)
_OFFSET = re.compile(r"(?:utc|gmt)? ?(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?: .*)?")
# The clocks of the world run from this far ahead of UTC to this far behind, in quarters of an hour.
FURTHEST_EAST, FURTHEST_WEST = timedelta(hours=14), timedelta(hours=11)
NOON = time(12)


def infer_date_order(cells: Iterable[object]) -> str | None:
    """The order `dmy` or `mdy`, if some date in a column can be read in that order only and none in the other only."""
    orders = set()
    for cell in cells:
        match = _EITHER_ORDER.fullmatch(cell.strip().lower()) if isinstance(cell, str) else None
        if match and len(match["year"]) == 4:
            orders |= {order for order, day in (("dmy", "first"), ("mdy", "second")) if int(match[day]) > 12}
    return orders.pop() if len(orders) == 1 else None


def parse_time(cell: object, date_order: str | None = None) -> datetime:
    """A cell as a moment, without a time zone if it names none. A date alone means its midnight."""
    if isinstance(cell, date):
        moment = as_moment(cell)
    else:
        try:
            moment = datetime.fromisoformat(str(cell).strip())
        except ValueError:
            moment = parse_spelled(" ".join(str(cell).lower().split()), date_order, Rule.UNREADABLE_TIME)
    if not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise UnreadableError(Rule.UNREADABLE_TIME)
    return moment


def as_moment(day: date) -> datetime:
    return day if isinstance(day, datetime) else datetime.combine(day, time())


def parse_spelled(text: str, date_order: str | None, otherwise: Rule) -> datetime:
    """The moment that a date in lower case names, with or without a clock. Any other text breaks rule `otherwise`."""
    # With points, a date starts with the day, unless the office or the column says otherwise.
    patterns = (_EITHER_ORDER, *_DATES) if date_order == "mdy" else (*_DATES, _EITHER_ORDER)
    match = next((found for pattern in patterns if (found := pattern.fullmatch(text))), None)
    if not match:
        raise UnreadableError(otherwise)
    parts = match.groupdict()
    if "first" in parts:
        first, second = int(parts["first"]), int(parts["second"])
        if date_order is None and (first != second or len(parts["year"]) == 2):
            raise UnreadableError(Rule.AMBIGUOUS_DATE)
        month, day = (first, second) if date_order == "mdy" else (second, first)
    else:
        month = month_named(parts["name"]) if "name" in parts else int(parts["month"])
        day = int(parts["day"])
    try:
        clock = _parse_clock(parts["clock"]) if parts["clock"] else time()
        return datetime.combine(date(full_year(parts["year"]), month, day), clock)
    except ValueError:
        raise UnreadableError(otherwise) from None


def full_year(digits: str) -> int:
    """The year that two or four digits stand for. Two are read as spreadsheets write them."""
    return int(digits) + (0 if len(digits) == 4 else 2000 if int(digits) < 69 else 1900)


def month_named(start: str) -> int:
    """The month from 1 to 12 whose name starts so, or 0 unless exactly one does."""
    months = [n for n, names in enumerate(_NAMES, 1) if any(name.startswith(start) for name in names.split())]
    return months[0] if len(months) == 1 else 0


def _parse_clock(text: str) -> time:
    parts = _CLOCK.fullmatch(text)
    if not parts:
        raise ValueError("no clock")
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"] == "p" else 0)
    if (hour, minute, second) == (24, 0, 0):
        hour, minute, second = 23, 59, 59
    microsecond = int((parts["fraction"] or "").ljust(6, "0")[:6])
    return time(hour, minute, second, microsecond, _parse_zone(parts["zone"]))


def _parse_zone(text: str) -> tzinfo | None:
    if text in ("z", "utc", "gmt"):
        return UTC
    if offset := _OFFSET.fullmatch(text):
        ahead = timedelta(hours=int(offset["hours"]), minutes=int(offset["minutes"] or 0))
        return timezone(ahead if offset["sign"] == "+" else -ahead)
    if "/" in text and (name := _zone_names().get(text.split()[0])):
        return ZoneInfo(name)
    # An abbreviation such as CST stands for several zones, so the clock counts as a local one.
    if re.fullmatch(r"[a-z]{0,5}", text):
        return None
    raise ValueError("no time zone")


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def day_of(moment: datetime, zone: tzinfo) -> date:
    """The day that a moment stands for. `zone` is the office's, and UTC if it has named none.

    A period is often stored as the midnight at which it starts, and then converted to UTC. March in Amsterdam thus
    arrives as 29 February, 23:00.
    """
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
