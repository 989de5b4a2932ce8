"""Periods and dates as offices write them. A month is counted as year × 12 + month − 1."""

import re
from collections.abc import Iterable
from datetime import date, datetime, time
from decimal import Decimal

from schemas.limits import FIRST_YEAR, LAST_YEAR, MAX_WINDOW_MONTHS
from schemas.rules import Rule, UnreadableError
from schemas.text import tidy

DATE = 0  # the length of a period given as a date: that of its survey
Month = int  # a month of the calendar, counted from January of year 0
OPEN_END = 9999 * 12 + 11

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
_YEAR, _GAP = r"(?P<year>\d{4})", r"[-/ _.]*"
_NAME = r"(?P<name>[^\W\d_]{3,})"
_PERIODS = [
    (re.compile(pattern), months)
    for pattern, months in (
        (rf"{_YEAR}(?:jj00|-a1)?", 12),
        (rf"{_YEAR}\.?(?P<number>\d\d)", 1),
        (rf"{_YEAR}(?:[-/ _]|{_GAP}mm?)(?P<number>\d\d?)", 1),
        (rf"(?P<number>\d\d?)[-/.]{_YEAR}", 1),
        (rf"{_NAME}{_GAP}{_YEAR}", 1),
        (rf"{_YEAR}{_GAP}{_NAME}", 1),
        (rf"{_NAME}-(?P<year>\d\d)", 1),
        (rf"{_YEAR}{_GAP}(?:q|kw)0?(?P<number>\d)", 3),
        (rf"q(?P<number>\d){_GAP}{_YEAR}", 3),
        (rf"{_YEAR}{_GAP}(?:s|hj?)0?(?P<number>\d)", 6),
        (rf"[sh](?P<number>\d){_GAP}{_YEAR}", 6),
    )
]
_CLOCK = r"(?:[ t,]+(?P<clock>\d\d?:\d\d.*))?"
_DATES = [
    re.compile(pattern + _CLOCK)
    for pattern in (
        rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
        rf"(?P<day>\d\d?)\.(?P<month>\d\d?)\.{_YEAR}",
        rf"(?P<day>\d\d?){_GAP}{_NAME}{_GAP}(?P<year>\d{{4}}|\d\d)",
        rf"{_NAME}\.? (?P<day>\d\d?),? {_YEAR}",
    )
]
_EITHER_ORDER = re.compile(r"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.](?P<year>\d{4}|\d\d)" + _CLOCK)


def infer_date_order(cells: Iterable[object]) -> str | None:
    """`dmy` or `mdy`, if some date in a column can be read in one order only and none in the other only."""
    orders = set()
    for cell in cells:
        match = _EITHER_ORDER.fullmatch(cell.strip().lower()) if isinstance(cell, str) else None
        if match and len(match["year"]) == 4:
            orders |= {order for order, day in (("dmy", "first"), ("mdy", "second")) if int(match[day]) > 12}
    return orders.pop() if len(orders) == 1 else None


def parse_period(cell: object, date_order: str | None = None, may_be_open: bool = False) -> tuple[int, int]:
    """The first month and the length. With `may_be_open`, the year 9999 stands for a stay without an end."""
    if isinstance(cell, date):
        year, number, months = cell.year, cell.month, DATE
    else:
        is_whole = isinstance(cell, float | Decimal) and float(cell).is_integer()
        text = " ".join((f"{cell:.0f}" if is_whole else tidy(str(cell))).lower().split())
        if isinstance(cell, float) and not is_whole:
            raise UnreadableError(Rule.UNREADABLE_PERIOD)
        match, months = next(((m, n) for pattern, n in _PERIODS if (m := pattern.fullmatch(text))), (None, DATE))
        if match:
            year, number = _year(match["year"]), _number(match.groupdict(), "number")
        else:
            day = _parse_date(text, date_order)[0]
            year, number = day.year, day.month
    if may_be_open and year == 9999:
        return OPEN_END, 1
    if not (FIRST_YEAR <= year <= LAST_YEAR and 1 <= number <= 12 // (months or 1)):
        raise UnreadableError(Rule.UNREADABLE_PERIOD)
    return year * 12 + (number - 1) * (months or 1), months


def parse_period_or_range(cell: object, date_order: str | None = None) -> tuple[int, int]:
    """As `parse_period`. A range such as `2022-04:2023-03` includes both ends. A date there stands for its month."""
    try:
        return parse_period(cell, date_order)
    except UnreadableError:
        if not isinstance(cell, str) or cell.count(":") != 1:
            raise
    (first, _), (last, last_months) = (parse_period(end, date_order) for end in cell.split(":"))
    months = last + max(last_months, 1) - first
    if last < first or months > MAX_WINDOW_MONTHS:
        raise UnreadableError(Rule.UNREADABLE_RANGE)
    return first, months


def parse_time(cell: object, date_order: str | None = None) -> datetime:
    """A moment, without a time zone if the cell names none. A date alone means its midnight."""
    if isinstance(cell, date):
        moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
    else:
        try:
            moment = datetime.fromisoformat(str(cell).strip())
        except ValueError:
            moment = _parse_spelled_time(str(cell).strip().lower(), date_order)
    if not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise UnreadableError(Rule.UNREADABLE_TIME)
    return moment


def _parse_spelled_time(text: str, date_order: str | None) -> datetime:
    from dateutil.parser import parse

    try:
        day, clock = _parse_date(text, date_order)
        midnight = datetime.combine(day, time())
        return parse(clock.upper(), default=midnight) if clock else midnight
    except (ValueError, OverflowError) as error:
        ambiguous = isinstance(error, UnreadableError) and error.rule is Rule.AMBIGUOUS_DATE
        raise UnreadableError(Rule.AMBIGUOUS_DATE if ambiguous else Rule.UNREADABLE_TIME) from None


def _parse_date(text: str, date_order: str | None) -> tuple[date, str | None]:
    match = next((found for pattern in (*_DATES, _EITHER_ORDER) if (found := pattern.fullmatch(text))), None)
    if not match:
        raise UnreadableError(Rule.UNREADABLE_PERIOD)
    parts = match.groupdict()
    if "first" in parts:
        first, second = int(parts["first"]), int(parts["second"])
        if date_order is None and (first != second or len(parts["year"]) == 2):
            raise UnreadableError(Rule.AMBIGUOUS_DATE)
        month, day = (first, second) if date_order == "mdy" else (second, first)
    else:
        month, day = _number(parts, "month"), int(parts["day"])
    try:
        return date(_year(parts["year"]), month, day), parts["clock"]
    except ValueError:
        raise UnreadableError(Rule.UNREADABLE_PERIOD) from None


def _year(digits: str) -> int:
    """Two digits are read as spreadsheets write them."""
    return int(digits) + (0 if len(digits) == 4 else 2000 if int(digits) < 69 else 1900)


def _number(parts: dict[str, str], key: str) -> int:
    if "name" not in parts:
        return int(parts.get(key, 1))
    months = [n for n, names in enumerate(_NAMES, 1) if any(name.startswith(parts["name"]) for name in names.split())]
    if len(months) != 1:
        raise UnreadableError(Rule.UNREADABLE_PERIOD)
    return months[0]
