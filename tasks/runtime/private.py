"""Prefect's tasks and flows, set up to store no argument, no result and no error's details."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect.runtime import flow_run
from prefect.utilities.annotations import opaque
from prefect.utilities.timeout import timeout

from schemas.errors import RefusalError, UnavailableError
from tasks.runtime.confidential import Parameters, Result, confidential

PRIVATE_FLOW: dict[str, Any] = {"persist_result": False, "log_prints": False}
RETRY_DELAYS = [1.0, 3.0, 9.0]


def _lost_connection(_task: Any, _run: Any, state: Any) -> bool:
    return isinstance(state.result(raise_on_failure=False), UnavailableError)


def private_task(name: str, function: Callable[..., Any]) -> Any:
    """Nothing is cached, since that would hide a late response, and no result is stored."""
    return task(
        name=name,
        cache_policy=NO_CACHE,
        persist_result=False,
        log_prints=False,
        retries=len(RETRY_DELAYS),
        retry_delay_seconds=RETRY_DELAYS,
        retry_condition_fn=_lost_connection,
    )(confidential(function))


def stage(name: str) -> Callable[[Callable[Parameters, Result]], Callable[Parameters, Result]]:
    def decorate(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
        as_task = private_task(name, function)

        @wraps(function)
        def run(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
            # Prefect would otherwise walk through every argument in search of futures.
            result: Result = as_task(*map(opaque, args), **kwargs)
            return result

        return run

    return decorate


def progress(message: str, is_routine: bool = False) -> None:
    """For the terminal and for Prefect's log, so it must name no unit. A progress bar replaces the routine ones."""
    logging.getLogger("panelalign").info(message, extra={"is_routine": is_routine})
    get_run_logger().info(message)


def name_run(name: str) -> None:
    context = FlowRunContext.get()
    if context and context.flow_run and context.flow_run.name != name:
        context.client.update_flow_run(context.flow_run.id, name=name)
        context.flow_run.name = name


def add_to_name(ending: str) -> None:
    name_run(f"{flow_run.name}: {ending}")


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    try:
        with timeout(seconds, _OutOfTimeError):
            yield
    except _OutOfTimeError:
        raise RefusalError("the run took longer than [timeouts] run_minutes, and was stopped") from None


class _OutOfTimeError(TimeoutError):
    """Apart from any that the work itself may raise."""


def _without_traceback(record: logging.LogRecord) -> bool:
    """A refusal says all there is to say, and its traceback would look like a fault of the program."""
    if record.exc_info and isinstance(record.exc_info[1], RefusalError):
        record.exc_info = None
    return True


for _logger in ("prefect.flow_runs", "prefect.task_runs", "prefect.engine"):
    logging.getLogger(_logger).addFilter(_without_traceback)
