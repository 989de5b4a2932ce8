"""A domain's table: its variables and their categories, each with its elementary totals and their errors."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from estimation.arrays import Booleans, Floats, Integers
from estimation.period import Kind, Period


class Name(NamedTuple):
    """Of a series in a domain."""

    variable: str
    breakdown: str = ""
    category: str = ""


@dataclass(frozen=True)
class Columns:
    """Where things stand in the loadings of a table.

    The first J columns are no sources. They say how far a total moves with the gap of each benchmark that it shares
    with other domains, and so let a parent's error allow for that. The next J are the sources of those gaps outside
    the domain. Then comes one for errors that are only assumed, and then those of the surveys.
    """

    shared_gaps: int  # J

    @property
    def sources(self) -> slice:
        return slice(self.shared_gaps, None)

    @property
    def assumed(self) -> int:
        return 2 * self.shared_gaps

    @property
    def first_of_surveys(self) -> int:
        return self.assumed + 1


@dataclass(frozen=True)
class Cells:
    """A totals. Each `level` is the part of a total that a benchmark has added, and that its parts must follow."""

    free: Floats  # as estimated without regard to final figures
    free_level: Floats
    totals: Floats  # to publish
    level: Floats
    errors: Floats  # the loadings, (A, M)
    level_errors: Floats
    flags: Integers
    final: Floats  # NaN where the total is open
    can_move: Booleans
    has_own_level: Booleans

    @classmethod
    def unlevelled(cls, totals: Floats, errors: Floats, flags: Integers, can_move: Booleans) -> "Cells":
        none, nowhere = np.zeros(len(totals)), np.zeros(len(totals), bool)
        return cls(totals, none, totals, none, errors, np.zeros(errors.shape), flags, none + np.nan, can_move, nowhere)

    @classmethod
    def stacked(cls, parts: Sequence["Cells"]) -> "Cells":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def __getitem__(self, rows: slice) -> "Cells":
        return Cells(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True)
class Line:
    """One series of the table."""

    periods: tuple[Period, ...]  # (A,)
    kind: Kind
    cells: Cells
    binding: Floats  # sums of its totals that a benchmark or a restriction has fixed, (B, A)


# A variable goes by its name, as in the office's own sets, and a category by its `Name`.
Table = dict[Hashable, Line]


def key_of(name: Name) -> Hashable:
    return name if name.breakdown else name.variable
