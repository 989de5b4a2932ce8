"""Sharing batches of work between this process and helpers on the machine's other cores."""

import importlib
import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Self, TypeVar

from tasks.runtime.helper import Helper, Job

Work = TypeVar("Work")
Done = TypeVar("Done")
DEFAULT_LIMIT = 4
# A helper takes a second or two to start, so less work than this is not worth one.
WORTHWHILE_SECONDS = 3.0


def usable_cores(wanted: int | None) -> int:
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return wanted or min(available, DEFAULT_LIMIT)


def load(module: str) -> None:
    """For a helper, before it takes a batch that this process could have finished meanwhile."""
    importlib.import_module(module)


class Cores:
    """Use it in a `with` block, which ends the helpers."""

    def __init__(self, wanted: int | None, running: Sequence[Helper] = ()) -> None:
        self._spare, self._helpers = usable_cores(wanted) - 1, list(running)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._helpers:
            self._helpers.pop().close()

    def map(self, function: Callable[[Work], Done], batches: Sequence[Work]) -> Iterator[Done]:
        """In order. This process works from the first batch, and the helpers from the last, until they meet."""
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
