"""The flows as plain functions, whose stages are then plain calls. That makes a small run several times as fast."""

from contextlib import contextmanager, nullcontext
from unittest.mock import patch

from prefect import Flow

from flows import production


@contextmanager
def without_prefect():
    functions = {name: value.fn for name, value in vars(production).items() if isinstance(value, Flow)}
    with (
        patch.multiple(production, **functions),
        patch("tasks.monitoring.scheduled.failed_period", lambda _: None),
        patch("flows.cli.running.flows_on_server", lambda _: nullcontext(production)),
        patch("flows.cli.deciding.show_in_the_ui"),
    ):
        yield
