"""Reading the extracts on a second core while a command is still importing Prefect. This module imports little."""

import sys
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from schemas.config.settings import Project
from schemas.config.source import matching_files
from tasks.runtime.cores import Helper, load, usable_cores

if TYPE_CHECKING:
    from schemas.raw import Extracts
    from tasks.run.scope import Run

# If a table is locked for longer, the run itself does the waiting.
PATIENCE_MINUTES = 0.02
# The helper's own imports take a second or two of a core, and a source below this size is read in less.
SMALL_SOURCE_BYTES = 1_000_000


@dataclass
class _Ahead:
    helper: Helper
    reading: "Future[tuple[object, Extracts]] | None"


_ahead: ContextVar[_Ahead | None] = ContextVar("ahead", default=None)


@contextmanager
def reading_ahead(project: Project, **run_options: Any) -> Iterator[None]:
    """Start reading. The first run within takes these extracts, if they are the ones that it would read."""
    if not _is_worthwhile(project):
        yield
        return
    with closing(Helper()) as helper:
        token = _ahead.set(_Ahead(helper, helper.submit(_read, project, run_options)))
        try:
            yield
        finally:
            _ahead.reset(token)


def _is_worthwhile(project: Project) -> bool:
    """Whether there is much to read, a core to read it on, and a wait for Prefect's import to make use of."""
    if "prefect" in sys.modules or usable_cores(project.settings.cluster.cores) < 2:
        return False
    return not is_known_to_be_small(project)


def is_known_to_be_small(project: Project) -> bool:
    """Whether the source is a few small files, a SQLite file included. The size of any other database is unknown."""
    source = project.settings.source
    patterns = filter(None, (source.frame, source.responses, source.domains, source.benchmarks))
    try:
        names = {name for pattern in patterns for name in matching_files(project.folder, pattern)}
        if source.url:
            # SQLAlchemy could parse the URL, but importing it would delay the helper's start.
            scheme, _, path = source.url.get_secret_value().partition(":///")
            if scheme != "sqlite":
                return False
            names.add(path)
        return sum((project.folder / name).stat().st_size for name in names) < SMALL_SOURCE_BYTES
    except (OSError, ValueError):  # the run itself says what is wrong
        return False


def wait_for_the_reading() -> None:
    """Wait before the store is written to, since it may be in the SQLite file that the helper holds open."""
    if (ahead := _ahead.get()) and ahead.reading:
        wait([ahead.reading])


def extracts_for(run: "Run") -> "Extracts | None":
    """The extracts that were read ahead, if the run can use them.

    It cannot after waiting for another run, or if one has published meanwhile: the extracts may be newer by now.
    """
    if (ahead := _ahead.get()) is None or ahead.reading is None:
        return None
    reading, ahead.reading = ahead.reading, None
    if reading.exception() or run.store.has_waited:
        return None
    ahead.helper.submit(_turn_to_estimating)
    premises, extracts = reading.result()
    return extracts if premises == _premises(run) else None


def running_helpers() -> list[Helper]:
    """The helper that has read, for the estimation to take over. If it has failed, it hands every batch back."""
    return [ahead.helper] if (ahead := _ahead.get()) else []


def _premises(run: "Run") -> object:
    """All that decides which extracts a run reads."""
    return run.settings.source, run.extract_range, run.base_number, run.newest and run.newest.vintage


def _read(project: Project, run_options: dict[str, Any]) -> "tuple[object, Extracts]":
    """Read the extracts, in the helper. It takes no lock, and writes nothing."""
    from tasks.ingest.extracts import read_extracts
    from tasks.run.scope import OpenStore, RunOptions, scope_of

    timeouts = project.settings.timeouts.model_copy(update={"lock_minutes": PATIENCE_MINUTES})
    impatient = Project(path=project.path, settings=project.settings.model_copy(update={"timeouts": timeouts}))
    run = scope_of(OpenStore.without_locking(impatient, RunOptions(**run_options)))
    return _premises(run), read_extracts(impatient, run.extract_range)


def _turn_to_estimating() -> None:
    """Get the helper ready to estimate, while the run validates."""
    from tasks.run.inputs import return_freed_memory

    return_freed_memory()
    load("tasks.estimate.batches")
    load("scipy.optimize")
