"""How a stage is run: as a plain call, or within a flow as one of Prefect's tasks. This module needs no Prefect."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import TypeVar, TypeVarTuple

from schemas.config.settings import Cluster, Project
from schemas.vintage import RuleCount
from tasks.publish.outcome import Outcome
from tasks.run.scope import Run
from tasks.runtime import progress
from tasks.runtime.cores import Cores, Done, Helper, Work

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")


class Orchestrator:
    """What runs the stages and keeps a record of them. This one calls them in place, and keeps none.

    Within a flow, `tasks.monitoring.orchestrator` puts Prefect in its place. Prefect stores what it is told, so no text
    that is given to these methods may name a unit.
    """

    @property
    def flow_run(self) -> str | None:
        """The identifier of the run in the record."""
        return None

    def run_stage(self, name: str, function: Callable[[*Arguments], Result], *arguments: *Arguments) -> Result:
        return function(*arguments)

    def workers(self, cluster: Cluster, running: Sequence[Helper] = ()) -> Cores:
        """What computes a stage's batches. Only Prefect can reach a Dask cluster."""
        return Cores(cluster.cores, running)

    def tell(self, message: str) -> None:
        """Write a line to the terminal and to the record."""
        progress.log.info(message)

    def tell_routine(self, message: str) -> None:
        """Write a line that only shows that the run goes on."""

    def name_run(self, name: str) -> None:
        """Give the run its name in the record."""

    def show_validation(self, project: Project, counts: list[RuleCount]) -> None:
        """Record how many rows passed and failed each rule."""

    def show_outcome(self, run: Run, outcome: Outcome) -> None:
        """Record what the run did, with the headline figures of its vintage."""

    def show_refusal(self, project: Project, reason: str) -> None:
        """Record why the run failed. This is no stage, so that the graph ends at the stage that failed."""


_current: ContextVar[Orchestrator | None] = ContextVar("orchestrator", default=None)


def orchestrator() -> Orchestrator:
    """The orchestrator of the flow that is running, or else the plain one."""
    return _current.get() or Orchestrator()


@contextmanager
def orchestrated_by(chosen: Orchestrator) -> Iterator[None]:
    token = _current.set(chosen)
    try:
        yield
    finally:
        _current.reset(token)


def stage(name: str) -> Callable[[Callable[[*Arguments], Result]], Callable[[*Arguments], Result]]:
    """Make a function a stage, which the orchestrator runs under this name."""

    def decorate(function: Callable[[*Arguments], Result]) -> Callable[[*Arguments], Result]:
        @wraps(function)
        def run(*arguments: *Arguments) -> Result:
            return orchestrator().run_stage(name, function, *arguments)

        return run

    return decorate


def map_and_tell(workers: Cores, function: Callable[[Work], Done], batches: Sequence[Work]) -> Iterator[Done]:
    """Compute the batches in order, with a routine line for each."""
    for number, result in enumerate(workers.map(function, batches), 1):
        if len(batches) > 1:
            orchestrator().tell_routine(f"Finished batch {number} of {len(batches)}")
        yield result
