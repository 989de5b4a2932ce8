"""Extracts that come as pandas tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from schemas.cells.numbers import OwnMarks
from schemas.columns import Layout, doubts_about, layout_of
from schemas.config.settings import Settings
from schemas.errors import RefusalError
from schemas.raw import Cells, Extracts, Part, cells_from, require_few_enough
from tasks.ingest import describe_their_population, require_frame_if_needed, stacked_table
from tasks.ingest.parquet import plain_cells

PERIOD_LABELS = {"M": "%Y-%m", "Q-DEC": "%Y-Q%q", "Y-DEC": "%Y", "D": "%Y-%m-%d"}


def extracts_of(data_frames: Mapping[str, pd.DataFrame | None], settings: Settings) -> Extracts:
    tables, notices, marks = {}, list[str](), OwnMarks(settings.source.missing)
    for name, rows in data_frames.items():
        if rows is not None or name == "responses":
            layout = layout_of(name, settings)
            tables[name] = stacked_table(layout, [_part_of(rows, layout)], marks, notices)
        elif name != "frame" and (origin := getattr(settings.source, name)):
            raise RefusalError(
                f"the settings name {origin} as {name}, and no file or database is read here; "
                f"pass that table as `{name}`, or take it out of the settings"
            )
    if "frame" not in tables and not describe_their_population(tables["responses"]):
        raise RefusalError("there is no frame; pass one, or give the responses domain, stratum and population_size")
    require_frame_if_needed(tables, settings, remedy="pass one")
    return Extracts(tables, tuple(notices))


def _part_of(rows: object, layout: Layout) -> Part:
    """A named index counts as columns."""
    if not isinstance(rows, pd.DataFrame):
        raise RefusalError(f"{layout.table} is a {type(rows).__name__}; pass a pandas DataFrame")
    require_few_enough(layout.table, len(rows))
    index = rows.index.set_names([None] * rows.index.nlevels)  # or a level's number could be another's name
    levels = [(at, name) for at, name in enumerate(rows.index.names) if name is not None and name not in rows]
    named = [*((name, pd.Series(index.get_level_values(at))) for at, name in levels), *rows.items()]
    headers, columns = [plain_cell(name) for name, _ in named], [column for _, column in named]
    origin = f"the DataFrame {layout.table}"
    cells = {name: _cells(columns[position], name) for name, position in layout.locate(headers, origin).items()}
    # Text may come from a file in which a point separates thousands.
    return Part(origin, len(rows), cells, point_is_usual=False, doubts=doubts_about(headers, layout, origin))


def _cells(column: pd.Series, name: str) -> Cells:
    if isinstance(column.dtype, pd.SparseDtype):
        column = pd.Series(column.to_numpy())
    if isinstance(column.dtype, pd.CategoricalDtype | pd.PeriodDtype | pd.IntervalDtype):
        indices, distinct = pd.factorize(column)
        listed = np.array([*map(plain_cell, distinct), None], object)[indices]
        return cells_from(listed.tolist(), name)
    if column.dtype == object:
        return cells_from(list(map(plain_cell, column.where(column.notna(), None))), name)
    return plain_cells(pa.chunked_array(pa.array(column, from_pandas=True)))


def plain_cell(cell: object) -> object:
    if isinstance(cell, pd.Interval):  # as `cut` makes of size classes
        return str(cell)
    if isinstance(cell, pd.Period):
        # The quarters of a fiscal year have labels that look like calendar ones, so they must not pass as those.
        label = PERIOD_LABELS.get(cell.freqstr)
        return cell.strftime(label) if label else repr(cell)
    return cell.item() if isinstance(cell, np.number | np.bool_ | np.str_) else cell
