"""The commands by which a person releases a vintage, or takes one back."""

import getpass
from argparse import Namespace

from schemas.config_file import load_project
from sql.releases import held_vintage, release_vintage, retract_vintage
from sql.store import Store
from sql.vintages import newest_released


def release(options: Namespace) -> None:
    project = load_project(options.config)
    Store.for_reading(project)
    with Store.for_writing(project) as store, store.transaction() as connection:
        vintage = release_vintage(connection, options.vintage, options.by or getpass.getuser())
    print(f"Released vintage {vintage.vintage} for {vintage.period}")


def retract(options: Namespace) -> None:
    project = load_project(options.config)
    Store.for_reading(project)
    with Store.for_writing(project) as store, store.transaction() as connection:
        held = held_vintage(connection)
        vintage = retract_vintage(connection, options.vintage, options.by or getpass.getuser(), options.reason)
        current = newest_released(connection)
    standing = f"Vintage {current.vintage} for {current.period} is current again" if current else "Nothing is published"
    print(f"Retracted vintage {vintage.vintage} for {vintage.period}. {standing}.")
    if held:
        print(f"The held vintage {held.vintage} builds on it, and can no longer be released.")
