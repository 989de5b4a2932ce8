"""The commands that need Prefect."""

import importlib
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from flows.server.connecting import prefect_server
from schemas.config_file import load_project
from tasks.orchestration.confidential import UnitsByItem, collecting_units, tell_locally

if TYPE_CHECKING:  # pandas is imported only once a temporary server is starting
    from tasks.run.publish.outcome import Outcome


@contextmanager
def flows_on_server(folder: Path, module: str = "flows.production") -> Iterator[ModuleType]:
    """The flows are imported while a temporary server starts."""
    load = partial(importlib.import_module, module)
    with prefect_server(folder, meanwhile=load):
        yield load()


def _output(options: Namespace) -> str | None:
    return str(options.output.absolute()) if options.output else None


def show(outcome: "Outcome", units: UnitsByItem) -> None:
    """Units go to standard error, below their item, so that standard output can be mailed or logged."""
    for line in outcome.text.splitlines():
        print(line, flush=True)
        if named := units.get(outcome.period, {}).get(line.partition(". ")[2]):
            tell_locally(f"   {named}")


def run(options: Namespace) -> None:
    project = load_project(options.config)
    with flows_on_server(project.folder) as flows, collecting_units() as units:
        outcome = flows.production(str(project.path), options.period, options.as_of, options.dry_run, _output(options))
    show(outcome, units)


def revise(options: Namespace) -> None:
    project = load_project(options.config)
    with flows_on_server(project.folder) as flows, collecting_units() as units:
        outcome = flows.revision(str(project.path), options.reopen, options.dry_run, _output(options))
    show(outcome, units)


def backfill(options: Namespace) -> None:
    project = load_project(options.config)
    with flows_on_server(project.folder) as flows, collecting_units() as units:
        outcomes = flows.backfill(str(project.path), options.first, options.last)
    for outcome in outcomes:
        show(outcome, units)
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
