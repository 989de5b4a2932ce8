"""Whether the store still has every row that a vintage is made of."""

import pandas as pd
import sqlalchemy as sa

from estimation.core.period import Period
from schemas.errors import RESTORE, RefusalError
from sql.store import tables
from sql.store.figures import LEVELS, count_levels
from sql.store.vintages import Vintage, all_vintages, lineage, lost_vintages


def require_every_vintage(connection: sa.Connection) -> None:
    """The view would still show the figures of a vintage whose own row is gone."""
    for number in lost_vintages(connection):
        raise RefusalError(f"the store has rows of vintage {number}, which {tables.vintages.name} lacks; {RESTORE}")


def require_readable_periods(history: pd.DataFrame) -> None:
    labels = {*history["period"].unique(), *history["base_period"][~history["measure"].isin(LEVELS)].unique()}
    for label in sorted(labels):
        try:
            Period.parse(label)
        except ValueError:
            raise RefusalError(f"{tables.figures.name} has {label!r} where a period belongs; {RESTORE}") from None


def require_every_row(connection: sa.Connection, vintage: Vintage, history: pd.DataFrame) -> None:
    """The vintage, its base, the base of that and so on each recorded how many figures they wrote."""
    parts = lineage(all_vintages(connection), vintage.vintage)
    written = {part.vintage: part.summary.figures_changed for part in parts}
    levels_written = {part.vintage: part.summary.levels_changed for part in parts}
    found = history["vintage"].value_counts()
    for number in sorted({*written, *found.index}):
        if found.get(number, 0) != written.get(number, 0):
            raise RefusalError(
                f"vintage {vintage.vintage} is damaged: it builds on {written.get(number, 0):,} figures of vintage "
                f"{number}, but {tables.figures.name} and {tables.releases.name} give {found.get(number, 0):,}; "
                f"{RESTORE}"
            )
    levels_found = count_levels(connection, vintage.vintage)
    for number, count in levels_written.items():
        if levels_found.get(number, 0) != count:
            raise RefusalError(
                f"vintage {vintage.vintage} is damaged: it builds on {count:,} rows of vintage {number} in "
                f"{tables.levels.name}, which has {levels_found.get(number, 0):,}; {RESTORE}"
            )
