"""A vintage that is ready to be written, and writing it."""

from dataclasses import dataclass

import pandas as pd
import sqlalchemy as sa
from pydantic import JsonValue

from schemas.errors import RefusalError
from schemas.notices import Notice
from sql.store import snapshots
from sql.store.figures import insert_figures, insert_levels, insert_response_counts, insert_results
from sql.store.vintages import Vintage, insert_vintage, newest_released, newest_vintage
from sql.store.withheld import insert_withheld
from tasks.disclosure.decision import Withholding


@dataclass(frozen=True)
class Draft:
    vintage: Vintage
    notices: list[Notice]  # worst first, with the closed gates; the vintage has only their messages
    is_needed: bool  # false if it would change nothing
    changes: pd.DataFrame
    counts: pd.DataFrame
    differences: dict[str, snapshots.Difference]
    results: dict[str, tuple[str, bytes]]  # by domain, the fingerprint of its input and its packed moments
    levels: dict[tuple[str, str], JsonValue]  # by domain and variable, the level histories that changed
    withholding: Withholding | None  # None without [confidentiality]


def write_vintage(connection: sa.Connection, draft: Draft) -> None:
    vintage, newest, released = draft.vintage, newest_vintage(connection), newest_released(connection)
    if newest and (newest.created_at, newest.flow_run) == (vintage.created_at, vintage.flow_run):
        return  # an earlier attempt was committed, and only the answer was lost
    newest_number, released_number = newest.vintage if newest else 0, released.vintage if released else 0
    if newest_number != vintage.vintage - 1 or released_number != vintage.base:
        raise RefusalError("another run published while this one was computing; run it again")
    insert_vintage(connection, vintage)
    for name, difference in draft.differences.items():
        snapshots.insert_snapshot(connection, vintage.vintage, name, difference)
    insert_results(connection, vintage.vintage, draft.results)
    insert_levels(connection, vintage.vintage, draft.levels)
    insert_response_counts(connection, vintage.vintage, draft.counts)
    if draft.withholding:
        insert_withheld(connection, vintage.vintage, draft.withholding.added)
    insert_figures(connection, vintage.vintage, draft.changes)
