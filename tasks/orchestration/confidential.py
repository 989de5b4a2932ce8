"""The one gate that errors pass on their way to Prefect, which stores their texts in clear."""

import sys
import traceback
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

from schemas.errors import RefusalError

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


def tell_locally(text: str) -> None:
    """Not through logging or `print`, both of which Prefect can be set to forward."""
    if text:
        sys.stderr.write(text + "\n")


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
