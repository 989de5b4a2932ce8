"""The files of SAS, SPSS and Stata, with their value labels and their dates."""

import re
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from functools import cache, partial
from pathlib import Path

import pyarrow as pa

from estimation.core.period import Period
from schemas.columns import FLAG_COLUMNS, TIME_COLUMNS, Layout, holds_codes, unread_column_notices
from schemas.config.source import STATISTICAL
from schemas.errors import RefusalError
from schemas.notices import Code, Notice
from schemas.raw import Cells, Part, cells_from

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
LABEL_REMEDY = "set [source] value_labels to true if the labels are the codes, and to false if the numbers are"


def read_statistical(path: Path, name: str, layout: Layout, encoding: str | None, use_labels: bool) -> Part:
    """Read one file. With `use_labels`, the value labels of codes, periods and flags replace their numbers."""
    try:
        import pyreadstat
    except ImportError:
        raise RefusalError(f"reading {name} needs the extra `statfiles`; install panelalign with it") from None
    program, function = STATISTICAL[path.suffix.lower()]
    # It would convert only some of the formats.
    rows, about = getattr(pyreadstat, function)(str(path), encoding=encoding, disable_datetime_conversion=True)
    columns: dict[str, Cells] = {}
    unused_labels = {}
    for ours, position in layout.locate(list(rows.columns), name).items():
        theirs = rows.columns[position]
        cells = rows.iloc[:, position].to_numpy(dtype=object, na_value=None).tolist()
        shown_as = about.original_variable_types.get(theirs) or ""
        is_short = about.readstat_variable_types.get(theirs) == "float"
        labels = about.variable_value_labels.get(theirs, {})
        if labels and use_labels and (holds_codes(ours) or ours in (*TIME_COLUMNS, *FLAG_COLUMNS)):
            columns[ours] = cells_from([labels.get(cell, cell) for cell in cells], ours)
        # Only a benchmark needs its format to tell how long its period is.
        elif ours in TIME_COLUMNS and (read := _time_reader(program, shown_as, layout.table == "benchmarks", is_short)):
            read = cache(read)
            columns[ours] = cells_from([read(c) if isinstance(c, int | float) else c for c in cells], ours)
        else:
            columns[ours] = pa.array(cells, pa.float32()) if is_short else cells_from(cells, ours)
        if labels and not use_labels and holds_codes(ours):
            unused_labels[ours] = labels
    return Part(
        name, len(rows), columns, notices=unread_column_notices(list(rows.columns), layout, name), labels=unused_labels
    )


def label_notices(parts: Iterable[Part]) -> list[Notice]:
    """Notices of unused value labels, for a project that has not said whether it means them or the numbers.

    The numbers count, as long as all files agree on them. Stata's `encode` numbers a column's texts anew in each file.
    """
    notices = []
    seen: dict[tuple[str, object], tuple[tuple[object, str], str]] = {}
    for part in parts:
        for column, labels in part.labels.items():
            kind = "domain" if column == "parent" else column
            for pair in labels.items():
                for key in pair:
                    known, origin = seen.setdefault((kind, key), (pair, part.origin))
                    if known != pair:
                        raise RefusalError(
                            f"{origin} and {part.origin} label the numbers of {kind} differently; {LABEL_REMEDY}"
                        )
        if part.labels:
            text = f"{part.origin} has value labels in {', '.join(part.labels)}, which are not used"
            notices.append(Notice(Code.EXTRACT_LAYOUT, text, LABEL_REMEDY))
    return notices


def _time_reader(program: str, shown_as: str, as_period: bool, is_short: bool) -> Callable[[float], object] | None:
    """The function that turns a column's numbers into dates or periods, if its format says what they count."""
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
    """The moment or the period that a number counts to. One that is no date stays as it is, for validation to name."""
    try:
        moment = start + number * step
    except OverflowError:
        return number
    if has_leap_seconds:
        moment -= SECOND * sum(moment > month for month in _AFTER_LEAP_SECONDS)
    if is_short:
        moment = start + round((moment - start) / QUARTER_OF_AN_HOUR) * QUARTER_OF_AN_HOUR
    return str(Period.containing(moment.year * 12 + moment.month - 1, months)) if months else moment
