"""Periods and times as text: as people type them, and as the store labels its figures."""

from collections.abc import Callable
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd

from estimation.core.period import Period
from schemas.cells.dates import parse_time
from schemas.cells.periods import parse_period
from schemas.config.settings import Settings
from schemas.errors import RefusalError
from schemas.rules import UnreadableError


def read_period(text: str, settings: Settings) -> Period:
    """The period that a person has typed. A date stands for the most frequent survey's period that holds it."""
    try:
        month, months = parse_period(text, settings.source.date_order, ZoneInfo(settings.schedule.timezone))
    except UnreadableError as error:
        raise RefusalError(f"cannot read the period {text!r}: {error}") from None
    return Period.containing(month, months or settings.shortest_period)


def read_time(text: str, settings: Settings) -> datetime:
    """The time that a person has typed. A date alone includes that whole day."""
    try:
        moment = parse_time(text, settings.source.date_order)
    except UnreadableError as error:
        raise RefusalError(f"cannot read the time {text!r}: {error}") from None
    if ":" not in text and moment.time() == datetime.min.time():
        moment += timedelta(days=1, microseconds=-1)
    return moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(settings.schedule.timezone))


def lengths_of(labels: "pd.Series[str]") -> "pd.Series[float]":
    """The length of each labelled period, in months."""
    return _map_periods(labels, lambda period: period.months)


def first_months_of(labels: "pd.Series[str]") -> "pd.Series[float]":
    return _map_periods(labels, lambda period: period.start)


def last_months_of(labels: "pd.Series[str]") -> "pd.Series[float]":
    return _map_periods(labels, lambda period: period.end)


def _map_periods(labels: "pd.Series[str]", measure: Callable[[Period], int]) -> "pd.Series[float]":
    """Measure each period, parsing each distinct label once. An empty one, such as a total's base, gives NaN."""
    measures = {label: measure(Period.parse(label)) for label in labels.unique() if label}
    return labels.map(measures).astype(float)
