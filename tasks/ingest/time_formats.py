"""The dates of SAS, SPSS and Stata. They are plain numbers, with a format that says what they count."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial

from estimation.period import Period

SAS_AND_STATA_START, SPSS_START = datetime(1960, 1, 1), datetime(1582, 10, 14)
DAY, SECOND, MILLISECOND = timedelta(days=1), timedelta(seconds=1), timedelta(milliseconds=1)

# By reader: how a format's name starts, and what its numbers count from when.
_CLOCKS = {
    "sas": (
        (r"DATETIME|DATEAMPM|MDYAMPM|DT|NLDATM|EURDFDT|(E|B|IS)8601(D[TNZX]|LX)", SAS_AND_STATA_START, SECOND),
        (
            r"DATE|DAY|DDMMYY|MMDDYY|MMYY|MON|YY|YEAR|QTR|WEEKDAT|WORDDAT|JULIAN|NLDATE|EURDF|(E|B|IS)8601DA",
            SAS_AND_STATA_START,
            DAY,
        ),
    ),
    "spss": ((r"[AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR", SPSS_START, SECOND),),
    "stata": ((r"%-?t[cC]", SAS_AND_STATA_START, MILLISECOND), (r"%-?t?d", SAS_AND_STATA_START, DAY)),
}
# Stata numbers these periods from 1960, and years from 0.
_STATA_PERIODS = {"m": 1, "q": 3, "h": 6, "y": 12}
# The formats that show a date as its month, quarter or year.
_SHOWN_AS = {
    1: r"(DT)?MONYY|YYMM(?!DD)|MMYY|YYMON|MOYR|NLDAT[EM]YM|%-?td(?!.*(DD|dd|JJJ|jjj)).*([Mm]on|NN|nn)",
    3: r"(DT)?YYQ|QYR|NLDAT[EM]YQ",
    12: r"(DT)?YEAR|NLDAT[EM]YR",
}
# The months that began after a leap second. Stata's %tC counts those seconds.
_AFTER_LEAP_SECONDS = (
    *(datetime(year, 1, 1) for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)),
    *(datetime(year, 7, 1) for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)),
)
# A short float holds today's moments to within two minutes.
QUARTER_OF_AN_HOUR = timedelta(minutes=15)


def time_reader(program: str, shown_as: str, as_period: bool, is_short: bool) -> Callable[[float], object] | None:
    if stata_period := re.match(r"%-?t([mqhy])", shown_as):
        return partial(_stata_period, _STATA_PERIODS[stata_period[1]])
    shown_as = shown_as if program == "stata" else shown_as.upper()
    months = next((n for n, pattern in _SHOWN_AS.items() if as_period and re.match(pattern, shown_as)), None)
    for pattern, start, step in _CLOCKS[program]:
        if re.match(pattern, shown_as):
            return partial(_moment, start, step, months, is_short, has_leap_seconds="tC" in shown_as[:4])
    return None


def _stata_period(months: int, number: float) -> object:
    first_year = 0 if months == 12 else SAS_AND_STATA_START.year
    return str(Period(first_year * 12 + int(number) * months, months)) if number == int(number) else number


def _moment(
    start: datetime, step: timedelta, months: int | None, is_short: bool, number: float, has_leap_seconds: bool
) -> object:
    """A number that is no date stays as it is, for validation to name."""
    try:
        moment = start + number * step
    except OverflowError:
        return number
    if has_leap_seconds:
        moment -= SECOND * sum(moment > month for month in _AFTER_LEAP_SECONDS)
    if is_short:
        moment = start + round((moment - start) / QUARTER_OF_AN_HOUR) * QUARTER_OF_AN_HOUR
    return str(Period.containing(moment.year * 12 + moment.month - 1, months)) if months else moment
