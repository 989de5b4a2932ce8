"""The commands that run flows, or serve them."""

import importlib
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from flows.server.connecting import prefect_server
from schemas.config.settings import Project, load_project
from tasks.reading_ahead import reading_ahead
from tasks.runtime.confidential import UnitsByItem, collecting_units, tell_locally
from tasks.runtime.progress import progress_bar

if TYPE_CHECKING:  # pandas is imported only once a temporary server is starting
    from tasks.publish.outcome import Outcome


def run(options: Namespace) -> None:
    _run_or_revise(options, period=options.period, as_of=options.as_of)


def revise(options: Namespace) -> None:
    _run_or_revise(options, revise=True, reopen=options.reopen)


def _run_or_revise(options: Namespace, revise: bool = False, **choices: Any) -> None:
    """Run the flow. A dry run has nothing for Prefect to monitor, and needs it only to reach a cluster."""
    project = load_project(options.config)
    with progress_bar(), collecting_units() as units:
        if options.dry_run and not project.settings.cluster.address:
            outcome = _dry_run(project, options.output, revise=revise, **choices)
        else:
            with reading_ahead(project, revise=revise, **choices), flows_on_server(project.folder) as flows:
                flow = flows.revision if revise else flows.production
                outcome = flow(str(project.path), **choices, dry_run=options.dry_run, output=_output(options))
    _show(outcome, units)


def _dry_run(project: Project, preview: Path | None, **choices: Any) -> "Outcome":
    """Go through the stages without Prefect, so that a first look need not wait for a server."""
    from tasks.outputs.files import FIGURE_ENDINGS, check_output
    from tasks.pipeline import open_store, produce
    from tasks.run.scope import RunOptions

    check_output(project, preview, FIGURE_ENDINGS)
    return produce(open_store(project, RunOptions(dry_run=True, **choices)), preview)


def backfill(options: Namespace) -> None:
    project = load_project(options.config)
    with progress_bar(), flows_on_server(project.folder) as flows, collecting_units() as units:
        outcomes = flows.backfill(str(project.path), options.first, options.last)
    for outcome in outcomes:
        _show(outcome, units)
    if not outcomes:
        print("Every period lies before the newest vintage; none was run")


def serve(options: Namespace) -> None:
    project = load_project(options.config)
    from flows.server.serving import serve_project

    serve_project(project)


def notify(options: Namespace) -> None:
    project = load_project(options.config)
    from flows.server.deployments import EVENT
    from flows.server.serving import announce_responses

    announce_responses(project)
    print(f"Sent {EVENT}")


def study(options: Namespace) -> None:
    population, design = (path and str(path.resolve()) for path in (options.population, options.design))
    with flows_on_server(Path.cwd(), "flows.study") as flows:
        output = str(options.output.resolve())
        print(flows.study(output, population, design, options.replicates, options.seed, options.domains))


@contextmanager
def flows_on_server(folder: Path, module: str = "flows.production") -> Iterator[ModuleType]:
    """Give the module of the flows, with a server to run them on. It is imported while a temporary one starts."""
    load = partial(importlib.import_module, module)
    with prefect_server(folder, meanwhile=load):
        yield load()


def _output(options: Namespace) -> str | None:
    return str(options.output.absolute()) if options.output else None


def _show(outcome: "Outcome", units: UnitsByItem) -> None:
    """Print the outcome. Units go to standard error, below their item, so that the rest can be mailed or logged."""
    from tasks.publish.outcome import as_lines

    heading, *items = as_lines(outcome.notices)
    print(*outcome.account, heading, sep="\n", flush=True)
    for item, notice in zip(items, outcome.notices, strict=True):
        print(item, flush=True)
        if named := units.get(outcome.period, {}).get(notice.code):
            tell_locally(f"   {named}")
