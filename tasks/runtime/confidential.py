"""Keeping unit-level text on the local terminal, and away from Prefect, which stores errors and logs in clear."""

import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

from schemas.errors import RefusalError
from schemas.notices import Code

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")
UnitsByItem = dict[str, dict[Code, str]]  # by period, and then by the notice that they belong to

_units: ContextVar[UnitsByItem | None] = ContextVar("units", default=None)
_findings: ContextVar[list[str] | None] = ContextVar("findings", default=None)


def tell_locally(text: str) -> None:
    """Write to the terminal alone: not through logging or `print`, both of which Prefect can be set to forward."""
    if text:
        sys.stderr.write(text + "\n")


def tell_findings(text: str) -> None:
    """Show the faulty rows and warnings of a validation on the terminal, unless a caller collects them."""
    if (collected := _findings.get()) is None:
        tell_locally(text)
    elif text:
        collected.append(text)


@contextmanager
def collecting_findings() -> Iterator[list[str]]:
    """Collect the findings, for a caller that shows them in a way of its own."""
    findings: list[str] = []
    token = _findings.set(findings)
    try:
        yield findings
    finally:
        _findings.reset(token)


@contextmanager
def collecting_units() -> Iterator[UnitsByItem]:
    """Collect what the runs give to `keep_for_terminal`. Their outcomes cannot carry it, since flows return those."""
    units: UnitsByItem = {}
    token = _units.set(units)
    try:
        yield units
    finally:
        _units.reset(token)


def keep_for_terminal(period: str, units: dict[Code, str]) -> None:
    """Keep the units behind each item that needs attention, for a caller that collects them."""
    if (collected := _units.get()) is not None:
        collected[period] = units


def confidential(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Send an error's details to the local terminal, and raise only a line that names no unit."""

    @wraps(function)
    def guarded(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        try:
            return function(*args, **kwargs)
        except RefusalError as error:
            tell_locally(error.details)
            cleaned = type(error)(str(error))
        except Exception as error:
            tell_locally(traceback.format_exc())
            place = traceback.extract_tb(error.__traceback__)[-1]
            where = f"{Path(place.filename).name}, line {place.lineno}"
            cleaned = RefusalError(f"unexpected {type(error).__name__} in {where}; see the log on the run's machine")
        # Raised outside the handlers, so that it keeps no link to the original.
        raise cleaned

    return guarded
