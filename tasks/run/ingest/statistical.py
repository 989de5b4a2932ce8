"""The files of SAS, SPSS and Stata. Their dates are plain numbers, with a format that says what they count."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import cache, partial
from pathlib import Path

import pyarrow as pa

from estimation.period import Period
from schemas.columns import Layout
from schemas.errors import RefusalError
from schemas.file_patterns import STATISTICAL
from schemas.raw import Cells, Part, cells_from

TIME_COLUMNS = ("period", "first_period", "last_period", "received_at")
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
# The formats of SAS and SPSS that show a date as its month, quarter or year.
_SHOWN_AS = {1: r"MONYY|YYMM(?!DD)|MMYY|YYMON|MOYR", 3: r"YYQ|QYR", 12: r"YEAR"}


def read_statistical(path: Path, name: str, layout: Layout, encoding: str | None) -> Part:
    try:
        import pyreadstat
    except ImportError:
        raise RefusalError(f"reading {name} needs the extra `statfiles`; install panelalign with it") from None
    program, function = STATISTICAL[path.suffix.lower()]
    # It would convert only some of the formats.
    rows, about = getattr(pyreadstat, function)(str(path), encoding=encoding, disable_datetime_conversion=True)
    columns: dict[str, Cells] = {}
    for ours, position in layout.locate(list(rows.columns), name).items():
        theirs = rows.columns[position]
        cells = rows.iloc[:, position].to_numpy(dtype=object, na_value=None).tolist()
        shown_as = about.original_variable_types.get(theirs) or ""
        # Only a benchmark needs its format to tell how long its period is.
        if ours in TIME_COLUMNS and (read := _time_reader(program, shown_as, layout.table == "benchmarks")):
            read = cache(read)
            columns[ours] = cells_from([read(c) if isinstance(c, int | float) else c for c in cells], ours)
        elif about.readstat_variable_types.get(theirs) == "float":
            columns[ours] = pa.array(cells, pa.float32())
        else:
            columns[ours] = cells_from(cells, ours)
    return Part(name, len(rows), columns, unread=layout.unread_beside_periods(list(rows.columns)))


def _time_reader(program: str, shown_as: str, as_period: bool) -> Callable[[float], object] | None:
    if stata_period := re.match(r"%-?t([mqhy])", shown_as):
        return partial(_stata_period, _STATA_PERIODS[stata_period[1]])
    shown_as = shown_as if program == "stata" else shown_as.upper()
    months = next((n for n, pattern in _SHOWN_AS.items() if as_period and re.match(pattern, shown_as)), None)
    for pattern, start, step in _CLOCKS[program]:
        if re.match(pattern, shown_as):
            return partial(_moment, start, step, months)
    return None


def _stata_period(months: int, number: float) -> object:
    first_year = 0 if months == 12 else SAS_AND_STATA_START.year
    return str(Period(first_year * 12 + int(number) * months, months)) if number == int(number) else number


def _moment(start: datetime, step: timedelta, months: int | None, number: float) -> object:
    """A number that is no date stays as it is, for validation to name."""
    try:
        moment = start + number * step
    except OverflowError:
        return number
    return str(Period.containing(moment.year * 12 + moment.month - 1, months)) if months else moment
