"""Headers that name a period, in a table with a column for each."""

import re
from datetime import date
from typing import NamedTuple

from schemas.periods import is_period

PREFIX = "period of "
# SAS, SPSS, Stata and R allow no name to start with a digit.
_FILLER = re.compile(r"^[_xmvpqt]_?(?=\d{4})")
_GAP = r"[\s_.-]*"


class PeriodColumn(NamedTuple):
    holds: str  # the name that its cells have once the columns are stacked, such as `value`
    period: str  # as it is written

    def __str__(self) -> str:
        return f"{PREFIX}{self.holds}\0{self.period}"


def period_column(name: str) -> PeriodColumn | None:
    """The reverse of `str`."""
    return PeriodColumn(*name.removeprefix(PREFIX).split("\0")) if name.startswith(PREFIX) else None


def read_header(header: object, value_headers: dict[str, str]) -> PeriodColumn | None:
    """`2024-03`, `v202403` or `turnover_2024_03`. With several `value_headers`, it must start with one of them."""
    if isinstance(header, date):
        text = header.isoformat()
    else:
        is_whole = isinstance(header, float) and header.is_integer()
        text = f"{header:.0f}" if is_whole else str(header).strip().casefold()
    readings = [
        PeriodColumn(name, text[start.end() :])
        for name, own in value_headers.items()
        if (start := re.match(re.escape(own.casefold()) + _GAP, text))
    ]
    if len(value_headers) == 1:
        (name,) = value_headers
        readings += [PeriodColumn(name, text), PeriodColumn(name, _FILLER.sub("", text))]
    return next((reading for reading in readings if is_period(reading.period)), None)
