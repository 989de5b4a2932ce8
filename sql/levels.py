"""Each series' benchmarks and factors. A vintage stores those that it changed, whole; the newest row is current."""

from collections.abc import Mapping

import sqlalchemy as sa
from pydantic import JsonValue

from sql.tables import levels
from sql.vintages import visible_at


def levels_at(connection: sa.Connection, vintage: int) -> dict[tuple[str, str], JsonValue]:
    """By domain and variable."""
    newest = (
        sa.select(sa.func.max(levels.c.vintage).label("vintage"), levels.c.domain, levels.c.variable)
        .where(visible_at(levels.c.vintage, vintage))
        .group_by(levels.c.domain, levels.c.variable)
        .subquery()
    )
    is_newest = sa.and_(*(levels.c[name] == column for name, column in newest.c.items()))
    rows = connection.execute(sa.select(levels).join(newest, is_newest))
    return {(row.domain, row.variable): row.content for row in rows}


def count_levels(connection: sa.Connection, vintage: int) -> dict[int, int]:
    """The rows of each vintage that this one is made of."""
    statement = sa.select(levels.c.vintage, sa.func.count()).where(visible_at(levels.c.vintage, vintage))
    return dict(connection.execute(statement.group_by(levels.c.vintage)).all())


def insert_levels(connection: sa.Connection, vintage: int, by_series: Mapping[tuple[str, str], JsonValue]) -> None:
    rows = [
        {"vintage": vintage, "domain": domain, "variable": variable, "content": content}
        for (domain, variable), content in by_series.items()
    ]
    if rows:
        connection.execute(levels.insert(), rows)
