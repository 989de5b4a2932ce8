"""Running batches here, one after another, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, TypeVar

from schemas.errors import RefusalError, UnavailableError
from schemas.settings import Cluster
from tasks.stages import private_task, progress

Work = TypeVar("Work")
Done = TypeVar("Done")
# Dask would otherwise serve its dashboard on every interface.
LOCAL_CLUSTER = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": 40}


def map_batches(cluster: Cluster, function: Callable[[Work], Done], batches: Sequence[Work]) -> list[Done]:
    done = []
    for result in (
        _on_dask(cluster.address, function, batches) if cluster.address and batches else map(function, batches)
    ):
        done.append(result)
        if len(batches) > 1:
            progress(f"Finished batch {len(done)} of {len(batches)}")
    return done


def _call(work: Callable[[], Done]) -> Done:
    """Neither Prefect nor Dask looks inside a partial, as both would inside a batch."""
    return work()


def _on_dask(address: str, function: Callable[[Work], Done], batches: Sequence[Work]) -> Iterator[Done]:
    try:
        from distributed import LocalCluster
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise RefusalError("[cluster] address needs the extra `dask`; install panelalign with it") from None
    as_task = private_task("batch", _call)
    with ExitStack() as stack:
        if address == "local":
            start: Any = LocalCluster
            local = stack.enter_context(start(**LOCAL_CLUSTER, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}))
            address = local.scheduler_address
        try:
            runner = stack.enter_context(DaskTaskRunner(address=address))
            futures = [runner.submit(as_task, {"work": partial(function, batch)}) for batch in batches]
        except OSError:
            raise UnavailableError(
                f"the Dask scheduler at {address} cannot be reached; check [cluster] address"
            ) from None
        for future in futures:
            yield future.result()
