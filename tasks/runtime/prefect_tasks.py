"""Prefect's tasks, on this machine or on a Dask cluster, set up to store no argument, result or error's details."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.context import TaskRunContext
from prefect.utilities.timeout import timeout

from schemas.config.settings import Cluster
from schemas.errors import RefusalError, UnavailableError
from tasks.runtime.confidential import confidential
from tasks.runtime.cores import Cores, Done, Helper, Work

PRIVATE_FLOW: dict[str, Any] = {"persist_result": False, "log_prints": False}
RETRY_DELAYS = [1.0, 3.0, 9.0]
# Dask would otherwise serve its dashboard on every interface.
LOCAL_CLUSTER = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": 40}


def private_task(name: str, function: Callable[..., Any]) -> Any:
    """A task that cleans its errors and stores no result. Nothing is cached, since that would hide a late response."""
    return task(
        name=name,
        cache_policy=NO_CACHE,
        persist_result=False,
        log_prints=False,
        retries=len(RETRY_DELAYS),
        retry_delay_seconds=RETRY_DELAYS,
        retry_condition_fn=_lost_connection,
    )(confidential(function))


def _lost_connection(_task: Any, _run: Any, state: Any) -> bool:
    return isinstance(state.result(raise_on_failure=False), UnavailableError)


class DaskWorkers(Cores):
    """A Dask cluster in place of this machine's cores. It is joined for the first batch, and serves later stages."""

    def __init__(self, cluster: Cluster, running: Sequence[Helper] = ()) -> None:
        super().__init__(cluster.cores, running)
        self._address = cluster.address
        self._runner: Any = None
        self._resources = ExitStack()
        self._resources.callback(super().close)

    def close(self) -> None:
        self._resources.close()

    def map(self, function: Callable[[Work], Done], batches: Sequence[Work]) -> Iterator[Done]:
        """Compute each batch as a task within the task of the stage that calls this."""
        if not batches:
            return
        stage = TaskRunContext.get()
        if stage is None:
            raise RuntimeError("batches can be sent to a cluster only from within a stage")
        futures = []
        try:
            self._runner = self._runner or self._join_cluster()
            # Prefect would send the stage's own arguments along, with every unit's identifier and the passwords.
            with stage.model_copy(update={"parameters": {}}):
                for number, batch in enumerate(batches, 1):
                    batch_task = private_task(f"{stage.task.name}-batch-{number}", _call)
                    futures.append(self._runner.submit(batch_task, {"work": partial(function, batch)}))
        except OSError:
            raise UnavailableError(
                f"the Dask scheduler at {self._address} cannot be reached; check [cluster] address"
            ) from None
        for future in futures:
            yield future.result()

    def _join_cluster(self) -> Any:
        try:
            from distributed import LocalCluster
            from prefect_dask.task_runners import DaskTaskRunner
        except ImportError:
            raise RefusalError("[cluster] address needs the extra `dask`; install panelalign with it") from None
        address = self._address
        if address == "local":
            start: Any = LocalCluster
            local = start(**LOCAL_CLUSTER, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"})
            address = self._resources.enter_context(local).scheduler_address
        return self._resources.enter_context(DaskTaskRunner(address=address))


def _call(work: Callable[[], Done]) -> Done:
    """Compute a batch that comes as a partial. Neither Prefect nor Dask looks inside one, as both would in a batch."""
    return work()


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Stop the stages within with a refusal once the time is up."""
    try:
        with timeout(seconds, _OutOfTimeError):
            yield
    except _OutOfTimeError:
        raise RefusalError("the run took longer than [timeouts] run_minutes, and was stopped") from None


class _OutOfTimeError(TimeoutError):
    """The end of the run's own time, as distinct from any timeout that the work may raise."""


def _without_traceback(record: logging.LogRecord) -> bool:
    """Drop a refusal's traceback, which would look like a fault of the program. Its text says all there is to say."""
    if record.exc_info and isinstance(record.exc_info[1], RefusalError):
        record.exc_info = None
    return True


for _logger in ("prefect.flow_runs", "prefect.task_runs", "prefect.engine"):
    logging.getLogger(_logger).addFilter(_without_traceback)
