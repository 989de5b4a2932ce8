"""The series that a public export leaves out. A vintage stores those that it adds."""

import pandas as pd
import sqlalchemy as sa

from schemas.keys import SERIES
from sql.store.figures import LEVELS
from sql.store.tables import figures, insert_frame, releases, select_frame, withheld
from sql.store.vintages import Vintage, newest_released

COLUMNS = [*SERIES, "reason", "public_through"]
FEW_UNITS, DOMINANCE, RATIO, SECONDARY = "few_units", "dominance", "ratio", "secondary"


def _ever_released(column: sa.ColumnElement[int]) -> sa.ColumnElement[bool]:
    """The condition that a vintage was ever released. A retraction does not take back what readers have seen."""
    return column.in_(sa.select(releases.c.vintage))


def withheld_rows(connection: sa.Connection, also_of: int = 0) -> pd.DataFrame:
    """The series withheld by every vintage that was ever released, and by vintage `also_of`, oldest first."""
    counts = _ever_released(withheld.c.vintage) | (withheld.c.vintage == also_of)
    statement = sa.select(*(withheld.c[name] for name in [*COLUMNS, "vintage"])).where(counts)
    return select_frame(connection, statement.order_by(withheld.c.vintage, withheld.c.position))


def in_force(rows: pd.DataFrame, first_vintage: int, last_vintage: float) -> pd.DataFrame:
    """A row for each series, with its newest reason, and the vintage that first withheld it."""
    rows = rows[rows["vintage"].between(first_vintage, last_vintage)]
    rows = rows.assign(vintage=rows.groupby(SERIES)["vintage"].transform("min"))
    return rows.drop_duplicates(SERIES, keep="last").reset_index(drop=True)


def withheld_at(connection: sa.Connection, vintage: Vintage, or_since: bool = False) -> pd.DataFrame | None:
    """The series that are withheld at a vintage, or None if it was made without `[confidentiality]`.

    One that is current again after a retraction has all that was withheld since, as its public export does.
    """
    rules = vintage.configuration.confidentiality_rules
    if rules is None:
        return None
    current = newest_released(connection)
    is_current = current is not None and current.vintage == vintage.vintage
    last_vintage = float("inf") if or_since or is_current else vintage.vintage
    return in_force(withheld_rows(connection, vintage.vintage), rules.afresh_from, last_vintage)


def reasons_for(rows: pd.DataFrame, listed: pd.DataFrame) -> "pd.Series[str]":
    """Why each row's series is `listed`; empty where it is not. Rows without a breakdown are of whole domains."""
    labels = rows.reindex(columns=SERIES, fill_value="").astype("str")
    reasons = labels.merge(listed[[*SERIES, "reason"]].astype("str"), how="left", on=SERIES)["reason"]
    return reasons.fillna("").set_axis(rows.index)


def levels_ever_released(connection: sa.Connection, before: int) -> pd.DataFrame:
    """Every version of each aligned total and ratio, oldest first."""
    statement = sa.select(*(figures.c[name] for name in [*SERIES, "measure", "period", "month", "estimate", "vintage"]))
    statement = statement.where(figures.c.estimator == "aligned", figures.c.measure.in_(LEVELS))
    statement = statement.where(_ever_released(figures.c.vintage), figures.c.vintage < before)
    return select_frame(connection, statement).sort_values("vintage", kind="stable")


def insert_withheld(connection: sa.Connection, vintage: int, rows: pd.DataFrame) -> None:
    insert_frame(connection, withheld, rows[COLUMNS].assign(vintage=vintage, position=range(len(rows))))
