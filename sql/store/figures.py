"""What a vintage computed: its figures, response counts, levels and each domain's moments.

A vintage stores only the rows that it changed, and the newest row of each key is current.
"""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
import sqlalchemy as sa
from pydantic import JsonValue

from schemas.cells.periods import Month
from schemas.errors import RESTORE, RefusalError
from schemas.keys import CATEGORY, KEY, WHOLE_SERIES, SeriesKey
from sql.store.tables import figures, insert_frame, levels, response_counts, results, select_frame
from sql.store.vintages import since_full_run, visible_at

LEVELS = ["total", "ratio"]  # the measures that growth rates and changes compare
# The estimator of the totals that a part has before it is made to add up. The next run joins its new ones to those.
ALONE = "alone"
NUMBERS = ["estimate", "std_error", "lower", "upper"]
COLUMNS = [*KEY, "month", *NUMBERS, "flags"]
COUNTS_KEY = [*WHOLE_SERIES, "survey"]
# Beyond this, a list is too long for some dialects, and reading all rows is about as fast.
MAX_LISTED = 500


def figure_history(
    connection: sa.Connection, vintage: int, *conditions: sa.ColumnElement[bool], **wanted: Collection[str] | None
) -> pd.DataFrame:
    """Every version of each figure up to a vintage, oldest first. `wanted` lists the values to keep in key columns.

    None keeps all. The figures of categories are left out unless `breakdown` is given.
    """
    wanted.setdefault("breakdown", [""])
    filters = {name: list(values) for name, values in wanted.items() if values is not None}
    listed = (figures.c[name].in_(values) for name, values in filters.items() if len(values) <= MAX_LISTED)
    statement = sa.select(*(figures.c[name] for name in [*COLUMNS, "vintage"]))
    statement = statement.where(visible_at(figures.c.vintage, vintage), *conditions, *listed)
    try:
        rows = select_frame(connection, statement)
    except ValueError as error:  # SQLite takes text in any column
        raise RefusalError(f"{figures.name} has text where a number belongs; {RESTORE}", str(error)) from None
    for name, values in filters.items():
        rows = rows[rows[name].isin(values)]
    return rows if rows["vintage"].is_monotonic_increasing else rows.sort_values("vintage", kind="stable")


def figures_at(
    connection: sa.Connection, vintage: int, *conditions: sa.ColumnElement[bool], **wanted: Collection[str] | None
) -> pd.DataFrame:
    """Every figure as it stood at a vintage."""
    return newest_figures(figure_history(connection, vintage, *conditions, **wanted))


def newest_figures(history: pd.DataFrame) -> pd.DataFrame:
    """The last version of each figure in a history."""
    return history.drop_duplicates(KEY, keep="last").reset_index(drop=True)


def figures_to_build_on(
    connection: sa.Connection,
    vintage: int,
    first_month: Month,
    unrevised_through: Month,
    domains: Collection[str] | None,
) -> pd.DataFrame:
    """The open figures, and the final totals and ratios from `first_month` on."""
    needed = (figures.c.month > unrevised_through) | figures.c.measure.in_(LEVELS)
    return figures_at(connection, vintage, figures.c.month >= first_month, needed, domain=domains, breakdown=None)


def figures_since(
    connection: sa.Connection, vintage: int, month: Month, **wanted: Collection[str] | None
) -> pd.DataFrame:
    """The figures from a month on, as they stood at a vintage."""
    return figures_at(connection, vintage, figures.c.month >= month, **wanted)


def breakdowns_at(connection: sa.Connection, vintage: int) -> list[str]:
    """The names of the breakdowns that have figures at a vintage."""
    statement = sa.select(figures.c.breakdown).where(visible_at(figures.c.vintage, vintage), figures.c.breakdown != "")
    return sorted(connection.scalars(statement.distinct()))


def without_categories(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of whole domains."""
    return rows[rows["breakdown"] == ""]


def insert_figures(connection: sa.Connection, vintage: int, rows: pd.DataFrame) -> None:
    # Leaving two empty columns to their default saves time.
    given = COLUMNS if (rows["breakdown"] != "").any() else [name for name in COLUMNS if name not in CATEGORY]
    keys = {"vintage": np.full(len(rows), vintage), "position": np.arange(len(rows))}
    insert_frame(connection, figures, {name: rows[name] for name in given} | keys)


def response_counts_at(connection: sa.Connection, vintage: int) -> pd.DataFrame:
    """The sampled and responding units of each series and survey, as they stood at a vintage."""
    statement = response_counts.select().where(since_full_run(response_counts.c.vintage, vintage))
    rows = select_frame(connection, statement.order_by(response_counts.c.vintage))
    return rows.drop_duplicates(COUNTS_KEY, keep="last").drop(columns="vintage").sort_values(COUNTS_KEY)


def insert_response_counts(connection: sa.Connection, vintage: int, rows: pd.DataFrame) -> None:
    counts = {column.name: rows[column.name] for column in response_counts.c if column.name != "vintage"}
    insert_frame(connection, response_counts, counts | {"vintage": np.full(len(rows), vintage)})


def levels_at(connection: sa.Connection, vintage: int) -> dict[SeriesKey, JsonValue]:
    """Each series' benchmarks and factors, as they stood at a vintage. A row holds them whole."""
    newest = (
        sa.select(sa.func.max(levels.c.vintage).label("vintage"), levels.c.domain, levels.c.variable)
        .where(visible_at(levels.c.vintage, vintage))
        .group_by(levels.c.domain, levels.c.variable)
        .subquery()
    )
    is_newest = sa.and_(*(levels.c[name] == column for name, column in newest.c.items()))
    rows = connection.execute(sa.select(levels).join(newest, is_newest))
    return {SeriesKey(row.domain, row.variable): row.content for row in rows}


def count_levels(connection: sa.Connection, vintage: int) -> dict[int, int]:
    """The number of rows of levels in each vintage that this one is made of."""
    statement = sa.select(levels.c.vintage, sa.func.count()).where(visible_at(levels.c.vintage, vintage))
    return dict(connection.execute(statement.group_by(levels.c.vintage)).all())


def insert_levels(connection: sa.Connection, vintage: int, by_series: Mapping[SeriesKey, JsonValue]) -> None:
    rows = [
        {"vintage": vintage, "domain": series.domain, "variable": series.variable, "content": content}
        for series, content in by_series.items()
    ]
    if rows:
        connection.execute(levels.insert(), rows)


def results_at(connection: sa.Connection, vintage: int) -> dict[str, tuple[str, bytes]]:
    """By domain, the fingerprint of the input and the moments that were computed from it.

    They let a revision sum the parents without computing every domain again.
    """
    statement = results.select().where(since_full_run(results.c.vintage, vintage)).order_by(results.c.vintage)
    return {row.domain: (row.fingerprint, row.content) for row in connection.execute(statement)}


def insert_results(connection: sa.Connection, vintage: int, by_domain: dict[str, tuple[str, bytes]]) -> None:
    rows = [
        {"vintage": vintage, "domain": domain, "fingerprint": fingerprint, "content": content}
        for domain, (fingerprint, content) in by_domain.items()
    ]
    if rows:
        connection.execute(results.insert(), rows)
