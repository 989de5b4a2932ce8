"""Rows of text that have more or fewer cells than their header."""

import math
from collections.abc import Sequence

from schemas.cells.numbers import is_blank


class Shapes:
    """A short row may be a truncated file, and a long one an unquoted decimal comma."""

    def __init__(self, width: int, header_length: int) -> None:
        self.width, self.header_length = width, header_length
        self.misfits: dict[int, str] = {}
        self.longer_than_the_header: dict[int, Sequence[object]] = {}  # by empty cells only
        self.shortest_with_an_empty_end = math.inf

    def fitted(self, rows: list[Sequence[object]], offset: int) -> list[Sequence[object]]:
        width = self.width
        with_an_empty_end = (len(row) for row in rows if len(row) >= width and is_blank(row[width - 1]))
        self.shortest_with_an_empty_end = min([self.shortest_with_an_empty_end, *with_an_empty_end])
        for index in [index for index, row in enumerate(rows) if len(row) != width]:
            row = rows[index]
            if len(row) < width or not all(map(is_blank, row[width:])):
                self.misfits[offset + index], rows[index] = _shown(row), [None] * width
            elif len(row) > self.header_length:
                self.longer_than_the_header[offset + index] = row
        return rows

    def ragged(self) -> dict[int, str]:
        """Where the last cell may be empty, one more empty cell can mean that the others have moved along."""
        longer = self.longer_than_the_header.items()
        return self.misfits | {at: _shown(row) for at, row in longer if len(row) > self.shortest_with_an_empty_end}


def _shown(row: Sequence[object]) -> str:
    return " | ".join(map(str, row))
