"""A second Python process on this machine, which calls the functions that it is sent.

A process pool would fork Prefect's threads or import the caller's script again, and can outlive a parent that is
killed. This one starts afresh, talks through two private pipes, and ends when they close.
"""

import gc
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import IO, Any, TypeVar

import cloudpickle

Result = TypeVar("Result")
Job = tuple[Future[Any], Callable[[], Any]]
# The default of 64 kB would make a large result wait for Python's lock hundreds of times.
PIPE_BYTES = 1 << 20


class Helper:
    """It only saves time. Whoever gets an error from it does the work again itself, and so sees the real cause."""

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

    def submit(self, function: Callable[..., Result], *arguments: object) -> "Future[Result]":
        future: Future[Result] = Future()
        self.work_off([(future, partial(function, *arguments))])
        return future

    def work_off(self, jobs: list[Job]) -> None:
        """From the end of the list, which other helpers may share. A job that has been cancelled is passed over."""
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
    """Also during a job, which may hold a lock on the source that must end with the parent."""
    with suppress(BaseException):
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    os._exit(0)


if __name__ == "__main__":
    _serve()
