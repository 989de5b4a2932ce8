"""From a column for each period to a row for each."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from schemas.cells.numbers import OwnMarks, is_missing
from schemas.columns import period_column
from schemas.raw import Cells, Part, cells_from


def stack_periods(part: Part, own_marks: OwnMarks) -> Part:
    """An empty cell gives no row: it cannot tell a unit that did not answer from one that was not sampled."""
    by_period: dict[str, dict[str, list[object]]] = {}
    fixed = {}
    for name, cells in part.columns.items():
        if column := period_column(name):
            by_period.setdefault(column.period, {})[column.holds] = _listed(cells)
        else:
            fixed[name] = cells
    if not by_period:
        return part

    def says_nothing(cell: object) -> bool:
        return is_missing(cell) and cell not in own_marks

    rows: list[int] = list(part.ragged)
    periods: list[str | None] = [None] * len(rows)
    values: dict[str, list[object]] = {name: [None] * len(rows) for own in by_period.values() for name in own}
    for period, own in by_period.items():
        cells_by_row = enumerate(zip(*own.values(), strict=True))
        filled = [row for row, cells in cells_by_row if row not in part.ragged and not all(map(says_nothing, cells))]
        rows += filled
        periods += [period] * len(filled)
        for name, stacked in values.items():
            stacked += [own[name][row] for row in filled] if name in own else [None] * len(filled)

    columns = {name: _taken(cells, rows) for name, cells in fixed.items()}
    columns |= {name: cells_from(cells, name) for name, cells in (values | {"period": list(periods)}).items()}
    lines = np.arange(1, part.size + 1) if part.lines is None else part.lines
    ragged = dict(enumerate(part.ragged.values()))
    return replace(part, size=len(rows), columns=columns, lines=lines[np.array(rows, int)], ragged=ragged)


def _listed(cells: Cells) -> list[object]:
    if getattr(cells, "type", None) == pa.float32():
        cells = cells.cast(pa.string()).cast(pa.float64())  # so that -99.9 stays that
    return cells if isinstance(cells, list) else list(cells.to_pylist())


def _taken(cells: Cells, rows: list[int]) -> Cells:
    return [cells[row] for row in rows] if isinstance(cells, list) else cells.take(pa.array(rows, pa.int64()))
