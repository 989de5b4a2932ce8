"""Running a stage's batches on this machine's cores, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, Self, TypeVar

from prefect.context import TaskRunContext

from schemas.config.settings import Cluster
from schemas.errors import RefusalError, UnavailableError
from tasks.runtime.cores import Cores
from tasks.runtime.helper import Helper
from tasks.runtime.private import private_task, progress

Work = TypeVar("Work")
Done = TypeVar("Done")
# Dask would otherwise serve its dashboard on every interface.
LOCAL_CLUSTER = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": 40}


class Workers:
    """Use it in a `with` block. A cluster is joined when the first batch needs it, and serves later stages too."""

    def __init__(self, cluster: Cluster, running: Sequence[Helper] = ()) -> None:
        self._address = cluster.address
        self._runner: Any = None
        self._resources = ExitStack()
        self._cores = self._resources.enter_context(Cores(cluster.cores, running))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def map(self, function: Callable[[Work], Done], batches: Sequence[Work]) -> Iterator[Done]:
        """To be called inside a stage."""
        return self._on_dask(function, batches) if self._address and batches else self._cores.map(function, batches)

    def map_and_tell(self, function: Callable[[Work], Done], batches: Sequence[Work]) -> Iterator[Done]:
        for number, result in enumerate(self.map(function, batches), 1):
            if len(batches) > 1:
                progress(f"Finished batch {number} of {len(batches)}", is_routine=True)
            yield result

    def _on_dask(self, function: Callable[[Work], Done], batches: Sequence[Work]) -> Iterator[Done]:
        """Each batch is a task within the stage's task."""
        stage = TaskRunContext.get()
        if stage is None:
            raise RuntimeError("batches can be sent to a cluster only from within a stage")
        futures = []
        try:
            self._runner = self._runner or self._join_cluster()
            # Prefect would send the stage's own arguments along, with every unit's identifier and the passwords.
            with stage.model_copy(update={"parameters": {}}):
                for number, batch in enumerate(batches, 1):
                    task = private_task(f"{stage.task.name}-batch-{number}", _call)
                    futures.append(self._runner.submit(task, {"work": partial(function, batch)}))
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
    """Neither Prefect nor Dask looks inside a partial, as both would inside a batch."""
    return work()
