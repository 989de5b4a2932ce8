"""The flows and their stages as plain functions, which makes a small run several times as fast."""

from contextlib import ExitStack, contextmanager, nullcontext
from unittest.mock import Mock, patch

from prefect import Flow

from flows import production
from flows.cli import deciding, running
from tasks import stages
from tasks.runtime import workers

TALK_TO_PREFECT = ("artifacts", "get_run_logger", "announce_vintage", "restate_run")


@contextmanager
def without_prefect():
    flows = {name: value.fn for name, value in vars(production).items() if isinstance(value, Flow)}
    tasks = {name: value.__wrapped__ for name, value in vars(stages).items() if _is_stage(value)}
    replacements = {
        production: flows | {"name_run": Mock(), "progress": Mock(), "scheduled": Mock(failed_period=lambda _: None)},
        stages: tasks | {name: Mock() for name in ("name_run", "progress", *TALK_TO_PREFECT)},
        deciding: {"show_in_the_ui": Mock()},
        workers: {"progress": Mock()},
        running: {"flows_on_server": lambda _: nullcontext(production)},
    }
    with ExitStack() as patches:
        for module, names in replacements.items():
            patches.enter_context(patch.multiple(module, **names))
        yield


def _is_stage(value):
    return hasattr(value, "__wrapped__") and value.__module__ == stages.__name__
