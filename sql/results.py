"""Each domain's moments, kept so that a revision can sum the parents without computing every domain again."""

import sqlalchemy as sa

from sql.tables import results
from sql.vintages import since_full_run


def results_at(connection: sa.Connection, vintage: int) -> dict[str, tuple[str, bytes]]:
    """By domain, the fingerprint of the input and what was computed from it."""
    statement = results.select().where(since_full_run(results.c.vintage, vintage)).order_by(results.c.vintage)
    return {row.domain: (row.fingerprint, row.content) for row in connection.execute(statement)}


def insert_results(connection: sa.Connection, vintage: int, by_domain: dict[str, tuple[str, bytes]]) -> None:
    rows = [
        {"vintage": vintage, "domain": domain, "fingerprint": fingerprint, "content": content}
        for domain, (fingerprint, content) in by_domain.items()
    ]
    if rows:
        connection.execute(results.insert(), rows)
