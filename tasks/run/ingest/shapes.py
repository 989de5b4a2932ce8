"""Rows of text that have more or fewer cells than their header."""

from collections.abc import Sequence
from statistics import mode

from schemas.numbers import is_blank


class Shapes:
    """A short row may be a truncated file, and a long one an unquoted decimal comma."""

    def __init__(self, width: int) -> None:
        self.width, self.usual_length = width, 0
        self.misfits: dict[int, str] = {}
        self.with_spare_separators: dict[int, str] = {}
        self.may_end_empty = False

    def fitted(self, rows: list[Sequence[object]], offset: int) -> list[Sequence[object]]:
        width = self.width
        self.usual_length = self.usual_length or max(width, mode(map(len, rows)))
        self.may_end_empty |= any(len(row) == self.usual_length and is_blank(row[width - 1]) for row in rows)
        for index in [index for index, row in enumerate(rows) if len(row) != width]:
            row = rows[index]
            if len(row) < width or not all(map(is_blank, row[width:])):
                self.misfits[offset + index], rows[index] = " | ".join(map(str, row)), [None] * width
            elif len(row) > self.usual_length:
                self.with_spare_separators[offset + index] = " | ".join(map(str, row))
        return rows

    def ragged(self) -> dict[int, str]:
        """Where the last cell may be empty, one more empty cell can mean that the others have moved along."""
        return self.misfits | (self.with_spare_separators if self.may_end_empty else {})
