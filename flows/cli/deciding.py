"""The commands by which a person releases a vintage, or takes one back."""

import getpass
import sys
from argparse import Namespace

from flows.server.connecting import running_server, using_api
from schemas.config.settings import Project, load_project
from schemas.errors import RefusalError
from sql.store.opening import Store
from sql.store.vintages import held_vintage, newest_released, release_vintage, retract_vintage
from tasks.publish.outcome import describe_decision


def release(options: Namespace) -> None:
    project = load_project(options.config)
    Store.for_reading(project)
    with Store.for_writing(project) as store, store.transaction() as connection:
        vintage = release_vintage(connection, options.vintage, options.by or getpass.getuser())
    print(describe_decision(vintage, vintage), flush=True)
    show_in_the_ui(project, vintage.vintage)


def retract(options: Namespace) -> None:
    project = load_project(options.config)
    Store.for_reading(project)
    with Store.for_writing(project) as store, store.transaction() as connection:
        held = held_vintage(connection)
        vintage = retract_vintage(connection, options.vintage, options.by or getpass.getuser(), options.reason)
        current = newest_released(connection)
    print(describe_decision(vintage, current), flush=True)
    if held:
        print(f"The held vintage {held.vintage} builds on it, and can no longer be released", flush=True)
    show_in_the_ui(project, vintage.vintage, held.vintage if held else None)


def show_in_the_ui(project: Project, vintage: int, superseded: int | None = None) -> None:
    """Tell a running server of the decision. That stands whatever happens here, so nothing may fail the command."""
    try:
        if api := running_server(project.folder):
            from flows.decision import decision

            with using_api(api):
                decision(str(project.path), vintage, superseded)
    except Exception as error:
        cause = error if isinstance(error, RefusalError) else type(error).__name__
        print(f"The Prefect UI could not be told of this: {cause}", file=sys.stderr)
