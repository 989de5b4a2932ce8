"""Runs whose process was killed, which Prefect would show as running for ever.

Each process lists its flow runs in a file, and holds a lock beside it. The operating system frees that when it dies.
"""

import multiprocessing
import os
import threading
import uuid
from functools import cache
from pathlib import Path

from filelock import FileLock, Timeout
from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter, TaskRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.settings import get_current_settings
from prefect.states import Crashed

from schemas.private_files import OWNER_ONLY_FOLDER

UNFINISHED = {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}
MESSAGE = "Its process was killed. `panelalign vintages` shows whether it had published."


def _folder() -> Path:
    return get_current_settings().home / "panelalign-runs"


@cache
def _own_list(folder: Path) -> tuple[Path, FileLock]:
    """This process' list of runs, and its lock, which the cache keeps until the process ends."""
    folder.mkdir(OWNER_ONLY_FOLDER, parents=True, exist_ok=True)
    path = folder / f"{uuid.uuid4().hex}.runs"
    lock = FileLock(path.with_suffix(".lock"), thread_local=False)
    lock.acquire()
    return path, lock


def register_run(flow_run: uuid.UUID) -> None:
    """Add the run to this process' list."""
    path, _ = _own_list(_folder())
    with path.open("a") as listed:
        listed.write(f"{flow_run}\n")


def end_with_parent() -> None:
    """End this process with a killed `serve`. Its run could no longer be cancelled, and would publish all the same."""
    if (parent := multiprocessing.parent_process()) is None:
        return

    def wait() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def crash_orphans() -> None:
    """Mark the unfinished runs of dead processes as crashed."""
    for path in _folder().glob("*.runs"):
        lock = FileLock(path.with_suffix(".lock"), blocking=False)
        try:
            with lock:
                _crash(FlowRunFilter.model_validate({"id": {"any_": _runs_in(path)}, "state": UNFINISHED}))
                path.unlink(missing_ok=True)
        except Timeout:
            continue  # its process lives
        Path(lock.lock_file).unlink(missing_ok=True)


def crash_unregistered(deployments: list[uuid.UUID]) -> None:
    """Mark these deployments' runs as crashed that were killed before they could register, or that 0.1.0 left."""
    registered = [run for path in _folder().glob("*.runs") for run in _runs_in(path)]
    others = {"deployment_id": {"any_": deployments}, "id": {"not_any_": registered}, "state": UNFINISHED}
    _crash(FlowRunFilter.model_validate(others))


def _runs_in(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except FileNotFoundError:  # another process has just dealt with it
        return []


def _crash(selection: FlowRunFilter) -> None:
    with get_client(sync_client=True) as client:
        for run in client.read_flow_runs(flow_run_filter=selection):
            _crash_with_its_tasks(client, run)


def _crash_with_its_tasks(client: SyncPrefectClient, run: FlowRun) -> None:
    tasks = TaskRunFilter.model_validate({"flow_run_id": {"any_": [run.id]}, "state": UNFINISHED})
    for task in client.read_task_runs(task_run_filter=tasks):
        client.set_task_run_state(task.id, Crashed(message=MESSAGE), force=True)
    client.set_flow_run_state(run.id, Crashed(message=MESSAGE))
