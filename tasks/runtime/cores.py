"""Sharing batches of work between this process and helper processes on the machine's other cores.

A process pool would fork Prefect's threads or import the caller's script again, and can outlive a parent that is
killed. A helper starts afresh, talks through two private pipes, and ends when they close.
"""

import gc
import importlib
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import IO, Any, Self, TypeVar

import cloudpickle

Work = TypeVar("Work")
Done = TypeVar("Done")
Job = tuple[Future[Any], Callable[[], Any]]
DEFAULT_LIMIT = 4
# A helper takes a second or two to start, so less work than this is not worth one.
WORTHWHILE_SECONDS = 3.0
# The default of 64 kB would make a large result wait for Python's lock hundreds of times.
PIPE_BYTES = 1 << 20


def usable_cores(wanted: int | None) -> int:
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return wanted or min(available, DEFAULT_LIMIT)


def load(module: str) -> None:
    """Import a module in a helper, before that takes a batch which this process could have finished meanwhile."""
    importlib.import_module(module)


class Cores:
    """This process and its helpers. Use it in a `with` block, which ends the helpers."""

    def __init__(self, wanted: int | None, running: Sequence["Helper"] = ()) -> None:
        self._spare, self._helpers = usable_cores(wanted) - 1, list(running)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        while self._helpers:
            self._helpers.pop().close()

    def map(self, function: Callable[[Work], Done], batches: Sequence[Work]) -> Iterator[Done]:
        """Yield the results in order. This process works from the first batch, and the helpers from the last."""
        jobs: list[Job] = [(Future(), partial(function, batch)) for batch in batches]
        unclaimed, started = jobs[1:], time.perf_counter()
        for helper in self._helpers:
            helper.work_off(unclaimed)
        try:
            for number, (future, work) in enumerate(jobs):
                yield work() if future.cancel() or future.exception() else future.result()
                if number == 0 and (time.perf_counter() - started) * len(unclaimed) > WORTHWHILE_SECONDS:
                    self._add_helpers(getattr(function, "func", function).__module__, unclaimed)
        finally:
            unclaimed.clear()

    def _add_helpers(self, module: str, unclaimed: list[Job]) -> None:
        with suppress(OSError):
            while len(self._helpers) < self._spare:
                self._helpers.append(helper := Helper())
                helper.submit(load, module)
                helper.work_off(unclaimed)


class Helper:
    """A second Python process, which calls the functions that it is sent.

    It only saves time. Whoever gets an error from it does the work again itself, and so sees the real cause.
    """

    def __init__(self) -> None:
        same_packages = {"PYTHONPATH": os.pathsep.join(sys.path)}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | same_packages,
            pipesize=PIPE_BYTES,
            start_new_session=True,  # Ctrl-C is for the parent
        )
        self._lists: SimpleQueue[list[Job] | None] = SimpleQueue()
        threading.Thread(target=self._hand_over, daemon=True).start()

    def submit(self, function: Callable[..., Done], *arguments: object) -> "Future[Done]":
        future: Future[Done] = Future()
        self.work_off([(future, partial(function, *arguments))])
        return future

    def work_off(self, jobs: list[Job]) -> None:
        """Take jobs from the end of the list, which other helpers may share. A cancelled job is passed over."""
        self._lists.put(jobs)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._lists.put(None)

    def _hand_over(self) -> None:
        requests, answers = self._process.stdin, self._process.stdout
        assert requests and answers
        with suppress(OSError), requests, answers:
            while (jobs := self._lists.get()) is not None:
                with suppress(IndexError):
                    while True:
                        self._do(jobs.pop(), requests, answers)

    def _do(self, job: Job, requests: IO[bytes], answers: IO[bytes]) -> None:
        future, work = job
        if not future.set_running_or_notify_cancel():
            return
        try:
            cloudpickle.dump(work, requests)  # the office's own code cannot be imported by name
            requests.flush()
            future.set_result(pickle.load(answers))
        except Exception as error:
            self._process.kill()  # the pipes may hold half a message
            future.set_exception(error)


def _serve() -> None:
    """Do the jobs that the parent sends. This is the helper's main program."""
    gc.set_threshold(200_000, 20, 100)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what the office's own code prints is no answer
    requests: SimpleQueue[Callable[[], Any]] = SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    with suppress(BaseException):
        while True:
            cloudpickle.dump(requests.get()(), answers)
            answers.flush()
    os._exit(0)


def _listen(requests: "SimpleQueue[Callable[[], Any]]") -> None:
    """End with the parent even during a job, since that may hold a lock on the source."""
    with suppress(BaseException):
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    os._exit(0)


if __name__ == "__main__":
    _serve()
