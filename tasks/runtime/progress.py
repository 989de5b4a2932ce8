"""How far a run has come. A terminal shows it as a bar, and a log as plain lines."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

log = logging.getLogger("panelalign")
# The shares of a run's time that have passed once it has read, validated, estimated and aligned.
READ, VALIDATED, ESTIMATED, ALIGNED = 0.2, 0.35, 0.8, 0.85


def routine(message: str) -> None:
    """Log a line that the bar replaces, if there is one."""
    log.info(message, extra={"is_routine": True})


def reached(share: float, doing: str) -> None:
    """Move the bar. A log shows nothing of this."""
    log.debug(doing, extra={"share": share})


if TYPE_CHECKING:
    from rich.progress import Progress


@contextmanager
def progress_bar() -> Iterator[None]:
    """Show the bar, on a terminal. All else on standard error appears above it, and it leaves no trace."""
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


class _BarHandler(logging.Handler):
    """A handler of the log that moves the bar, and prints all but the routine lines above it."""

    def __init__(self, bar: "Progress") -> None:
        super().__init__()
        self._bar, self._task = bar, bar.add_task("Starting", total=1)

    def emit(self, record: logging.LogRecord) -> None:
        if (share := getattr(record, "share", None)) is not None:
            self._bar.update(self._task, completed=share, description=record.getMessage(), refresh=True)
        elif record.levelno >= logging.INFO and not getattr(record, "is_routine", False):
            self._bar.console.out(record.getMessage(), highlight=False)
