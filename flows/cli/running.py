"""The commands that need Prefect."""

import importlib
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import ModuleType

from flows.server.connecting import prefect_server
from schemas.config_file import load_project


@contextmanager
def flows_on_server(folder: Path, module: str = "flows.production") -> Iterator[ModuleType]:
    """The flows are imported while a temporary server starts."""
    load = partial(importlib.import_module, module)
    with prefect_server(folder, meanwhile=load):
        yield load()


def _output(options: Namespace) -> str | None:
    return str(options.output.absolute()) if options.output else None


def run(options: Namespace) -> None:
    project = load_project(options.config)
    with flows_on_server(project.folder) as flows:
        print(
            flows.production(str(project.path), options.period, options.as_of, options.dry_run, _output(options)).text
        )


def revise(options: Namespace) -> None:
    project = load_project(options.config)
    with flows_on_server(project.folder) as flows:
        print(flows.revision(str(project.path), options.reopen, options.dry_run, _output(options)).text)


def backfill(options: Namespace) -> None:
    project = load_project(options.config)
    with flows_on_server(project.folder) as flows:
        outcomes = flows.backfill(str(project.path), options.first, options.last)
    print(
        "\n".join(outcome.text for outcome in outcomes) or "Every period lies before the newest vintage; none was run"
    )


def serve(options: Namespace) -> None:
    project = load_project(options.config)
    from flows.server.serving import serve_project

    serve_project(project)


def notify(options: Namespace) -> None:
    project = load_project(options.config)
    from flows.server.serving import EVENT, announce_responses

    announce_responses(project)
    print(f"Sent {EVENT}")


def study(options: Namespace) -> None:
    population, design = (path and str(path.resolve()) for path in (options.population, options.design))
    with flows_on_server(Path.cwd(), "flows.study") as flows:
        output = str(options.output.resolve())
        print(flows.study(output, population, design, options.replicates, options.seed, options.domains))
