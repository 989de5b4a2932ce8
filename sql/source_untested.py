"""Reading a database that no test runs, such as Oracle or SQL Server.

It gets the plainest statements only. It is never asked to compare cells, since its collations, its limit on the length
of a list and its idea of the empty string are unknown.
"""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import lru_cache

import sqlalchemy as sa

from sql.source_columns import Rows, Skip

_BEFORE_THE_FIRST_WORD = r"(?:[\s;(]|--[^\n]*\n|/\*.*?\*/)*+"
_QUERY = re.compile(rf"{_BEFORE_THE_FIRST_WORD}(?:SELECT|WITH)\b", re.IGNORECASE | re.DOTALL)


def unwrapped_query(relation: sa.FromClause) -> sa.TextClause | None:
    """A .sql file's own statement. SQL Server allows neither WITH nor ORDER BY inside another one.

    A statement that is no query stays wrapped, so that the database refuses it rather than runs it.
    """
    if isinstance(relation, sa.Subquery) and isinstance(relation.element, sa.TextualSelect):
        statement = relation.element.element
        if isinstance(statement, sa.TextClause) and _QUERY.match(statement.text):
            return statement
    return None


def only_columns(batches: Iterator[Rows], positions: Sequence[int]) -> Iterator[Rows]:
    for rows in batches:
        yield [[row[at] for at in positions] for row in rows]


class RowFilter:
    """Leaves out, as they arrive, the rows that a tested database would not have sent."""

    def __init__(self, skips: Mapping[int, Skip]) -> None:
        self.skips = {at: lru_cache(maxsize=None, typed=True)(skip) for at, skip in skips.items()}
        self.has_skipped = False

    def apply(self, batches: Iterator[Rows]) -> Iterator[Rows]:
        for rows in batches:
            kept = [row for row in rows if not self._is_skipped(row)]
            self.has_skipped |= len(kept) < len(rows)
            if kept:
                yield kept

    def _is_skipped(self, row: Sequence[object]) -> bool:
        cells = ((row[at], skip) for at, skip in self.skips.items())
        return any(cell is not None and isinstance(cell, Hashable) and skip(cell) for cell, skip in cells)
