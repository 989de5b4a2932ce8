"""A run's outcome as its name and its final state, so that the list of runs tells them apart."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from prefect import State
from prefect.context import FlowRunContext
from prefect.states import Completed, Failed

from schemas.errors import NoResponsesError, OverdueError, RefusalError
from tasks.publish.outcome import Outcome
from tasks.runtime.confidential import Parameters, Result, confidential
from tasks.runtime.orphans import crash_orphans, register_run
from tasks.runtime.private import add_to_name

STATE_NAMES = {"published": "Published", "held": "Held", "unchanged": "Unchanged", "dry_run": "DryRun"}


def monitored(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """For a flow's function. Prefect takes the result or the refusal out of the state again, for the flow's caller."""
    guarded = confidential(function)

    @wraps(function)
    def run(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Any:
        context = FlowRunContext.get()
        if context is None or context.flow_run is None or context.flow is None or context.flow.fn is not run:
            return guarded(*args, **kwargs)  # called as a plain function
        register_run(context.flow_run.id)
        crash_orphans()
        try:
            result = guarded(*args, **kwargs)
        except RefusalError as error:
            return _refused(error)
        return _completed(result)

    return run


def _refused(error: RefusalError) -> State[Any]:
    """A poll has a state of its own for this, or a notification of failures would come every hour."""
    if isinstance(error, OverdueError):
        return Failed(name="Overdue", message=str(error), data=error)
    add_to_name("no responses" if isinstance(error, NoResponsesError) else "failed")
    return Failed(message=str(error), data=error)


def _completed(result: object) -> object:
    """Of several outcomes, the last that made a vintage speaks for the run."""
    outcomes = [one for one in (result if isinstance(result, list) else [result]) if isinstance(one, Outcome)]
    if not outcomes:
        return Completed(name=STATE_NAMES["unchanged"], data=result) if result in (None, []) else result
    outcome = next((one for one in reversed(outcomes) if one.vintage), outcomes[-1])
    add_to_name(in_a_few_words(outcome))
    return Completed(name=STATE_NAMES[outcome.state], message=outcome.headline, data=result)


def in_a_few_words(outcome: Outcome) -> str:
    if outcome.vintage:
        return f"vintage {outcome.vintage} {outcome.state}"
    if outcome.state == "dry_run":
        return "dry run"
    return f"unchanged, vintage {outcome.held} still waits" if outcome.held else "unchanged"
