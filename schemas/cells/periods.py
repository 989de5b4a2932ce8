"""Periods as offices write them. A month is counted as year × 12 + month − 1."""

import re
from datetime import UTC, date, tzinfo
from decimal import Decimal

from schemas.cells.dates import GAP, NAME, YEAR, as_moment, day_of, full_year, month_named, parse_spelled
from schemas.cells.text import tidy
from schemas.limits import FIRST_YEAR, LAST_YEAR, MAX_WINDOW_MONTHS
from schemas.rules import Rule, UnreadableError

DATE = 0  # the length of a period given as a date: that of its survey
Month = int  # a month of the calendar, counted from January of year 0
OPEN_END = 9999 * 12 + 11

_ANY_YEAR = r"(?P<year>\d{4}|\d\d)"
_PERIODS = [
    (re.compile(pattern), months)
    for pattern, months in (
        (rf"{YEAR}(?:jj00|-a1)?", 12),
        (rf"{YEAR}[.:]?(?P<number>\d\d)", 1),
        (rf"{YEAR}(?:[-/ _]|{GAP}mm?)(?P<number>\d\d?)", 1),
        (r"(?P<year>[2-9]\d)m(?P<number>\d\d)", 1),  # from 20 on, since 03M12 may start with the month
        (rf"(?P<number>\d\d?)[-/.m]{YEAR}", 1),
        (rf"{NAME}{GAP}{_ANY_YEAR}", 1),
        (rf"{YEAR}{GAP}{NAME}", 1),
        (rf"{YEAR}{GAP}(?:q|kw)0?(?P<number>\d)", 3),
        (rf"{YEAR}{GAP}q(?P<roman>i{{1,3}}|iv)", 3),
        (r"(?P<year>\d\d)q(?P<number>\d)", 3),
        (rf"q(?P<number>\d){GAP}{YEAR}", 3),
        (rf"(?P<number>\d) ?q ?{_ANY_YEAR}", 3),
        (rf"{YEAR}{GAP}(?:s|hj?)0?(?P<number>\d)", 6),
        (rf"[sh](?P<number>\d){GAP}{YEAR}", 6),
    )
]
_ROMAN = ("i", "ii", "iii", "iv")
_NEVER = re.compile(r"infinity|9999[-/. 9]*|(?:99[-/.]){1,2}9999")
# The last that Oracle's own applications and that pandas can hold.
_LAST_YEARS_OF_SOFTWARE = (4712, 2262)


def parse_period(cell: object, date_order: str | None = None, zone: tzinfo = UTC) -> tuple[int, int]:
    """A period's first month and its length. `zone` is the office's."""
    year, number, months = _read(cell, date_order, zone)
    if not (FIRST_YEAR <= year <= LAST_YEAR and 1 <= number <= 12 // (months or 1)):
        raise UnreadableError(Rule.UNREADABLE_PERIOD)
    return year * 12 + (number - 1) * (months or 1), months


def parse_end(cell: object, date_order: str | None = None, zone: tzinfo = UTC) -> tuple[int, int]:
    """The period in which a stay ends. A far-off date says that the stay lasts."""
    if _NEVER.fullmatch(_spelling(cell)) or _stands_for_never(_read(cell, date_order, zone)[0]):
        return OPEN_END, 1
    return parse_period(cell, date_order, zone)


def parse_period_or_range(cell: object, date_order: str | None = None, zone: tzinfo = UTC) -> tuple[int, int]:
    """A period, or a range such as `2022-04:2023-03`, which includes both ends. A date there stands for its month."""
    try:
        return parse_period(cell, date_order, zone)
    except UnreadableError:
        if not isinstance(cell, str) or cell.count(":") != 1:
            raise
    (first, _), (last, last_months) = (parse_period(end, date_order) for end in cell.split(":"))
    months = last + max(last_months, 1) - first
    if last < first or months > MAX_WINDOW_MONTHS:
        raise UnreadableError(Rule.UNREADABLE_RANGE)
    return first, months


def is_period(cell: object) -> bool:
    """Whether a cell is a period, also if it would take a setting to tell which."""
    try:
        parse_period_or_range(cell)
    except UnreadableError as error:
        return error.rule in (Rule.AMBIGUOUS_DATE, Rule.UNKNOWN_TIME_ZONE)
    return True


def _stands_for_never(year: int) -> bool:
    """Whether a year means no end, as 2999, 3000 and 8888 do. One such as 2204 or 3024 is a slip."""
    is_round = year % 100 in (0, 99) or year % 1111 == 0
    return year > LAST_YEAR and (is_round or year >= 9000 or year in _LAST_YEARS_OF_SOFTWARE)


def _read(cell: object, date_order: str | None, zone: tzinfo) -> tuple[int, int, int]:
    """The year, the period's number in it, and its length."""
    if isinstance(cell, date):
        moment = as_moment(cell)
    else:
        if isinstance(cell, float) and not cell.is_integer():
            raise UnreadableError(Rule.UNREADABLE_PERIOD)
        text = _spelling(cell)
        for pattern, months in _PERIODS:
            if match := pattern.fullmatch(text):
                return full_year(match["year"]), _number(match.groupdict()), months
        moment = parse_spelled(text, date_order, Rule.UNREADABLE_PERIOD)
    day = day_of(moment, zone) if FIRST_YEAR - 1 <= moment.year <= LAST_YEAR else moment
    return day.year, day.month, DATE


def _spelling(cell: object) -> str:
    is_whole = isinstance(cell, float | Decimal) and float(cell).is_integer()
    return " ".join((f"{cell:.0f}" if is_whole else tidy(str(cell))).lower().split())


def _number(parts: dict[str, str]) -> int:
    if "name" in parts:
        return month_named(parts["name"])
    if "roman" in parts:
        return _ROMAN.index(parts["roman"]) + 1
    return int(parts.get("number", 1))
