"""A bar on a terminal, in the place of a run's routine lines."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from tasks.runtime.progress import log

if TYPE_CHECKING:
    from rich.progress import Progress


class _BarHandler(logging.Handler):
    def __init__(self, bar: "Progress") -> None:
        super().__init__()
        self._bar, self._task = bar, bar.add_task("Starting", total=1)

    def emit(self, record: logging.LogRecord) -> None:
        if (share := getattr(record, "share", None)) is not None:
            self._bar.update(self._task, completed=share, description=record.getMessage(), refresh=True)
        elif record.levelno >= logging.INFO and not getattr(record, "is_routine", False):
            self._bar.console.out(record.getMessage(), highlight=False)


@contextmanager
def progress_bar() -> Iterator[None]:
    """Whatever else goes to standard error appears above the bar, and the bar leaves no trace."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    console = Console(file=sys.stderr, soft_wrap=True)
    handlers, level = log.handlers, log.level
    with Progress(*columns, console=console, transient=True, redirect_stdout=False, refresh_per_second=2) as bar:
        log.handlers = [_BarHandler(bar)]
        log.setLevel(logging.DEBUG)
        try:
            yield
        finally:
            log.handlers = handlers
            log.setLevel(level)
