"""Extracts that come as pandas tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from schemas.columns import Layout, layout_of
from schemas.errors import RefusalError
from schemas.numbers import OwnMarks
from schemas.raw import Cells, Extracts, Part, cells_from, require_few_enough
from schemas.settings import Settings
from schemas.unread_columns import doubts_about
from tasks.run.ingest import describe_their_population, require_frame_if_needed, stacked_table
from tasks.run.ingest.parquet import plain_cells

PERIOD_LABELS = {"M": "%Y-%m", "Q-DEC": "%Y-Q%q", "Y-DEC": "%Y", "D": "%Y-%m-%d"}


def extracts_of(data_frames: Mapping[str, pd.DataFrame | None], settings: Settings) -> Extracts:
    tables, notices, marks = {}, list[str](), OwnMarks(settings.source.missing)
    for name, rows in data_frames.items():
        if rows is not None or name == "responses":
            layout = layout_of(name, settings)
            tables[name] = stacked_table(layout, [_part_of(rows, layout)], marks, notices)
    if "frame" not in tables and not describe_their_population(tables["responses"]):
        raise RefusalError("there is no frame; pass one, or give the responses domain, stratum and population_size")
    require_frame_if_needed(tables, settings, remedy="pass one")
    return Extracts(tables, tuple(notices))


def _part_of(rows: object, layout: Layout) -> Part:
    """A named index counts as columns."""
    if not isinstance(rows, pd.DataFrame):
        raise RefusalError(f"{layout.table} is a {type(rows).__name__}; pass a pandas DataFrame")
    require_few_enough(layout.table, len(rows))
    levels = [name for name in rows.index.names if name is not None and name not in rows.columns]
    headers = [*levels, *map(_plain, rows.columns)]
    columns = [pd.Series(rows.index.get_level_values(str(name))) for name in levels]
    columns += [column for _, column in rows.items()]
    origin = f"the DataFrame {layout.table}"
    cells = {name: _cells(columns[position], name) for name, position in layout.locate(headers, origin).items()}
    return Part(origin, len(rows), cells, doubts=doubts_about(headers, layout, origin))


def _cells(column: pd.Series, name: str) -> Cells:
    if isinstance(column.dtype, pd.CategoricalDtype | pd.PeriodDtype):
        indices, distinct = pd.factorize(column)
        listed = np.array([*map(_plain, distinct), None], object)[indices]
        return cells_from(listed.tolist(), name)
    if column.dtype == object:
        return cells_from(list(map(_plain, column.where(column.notna(), None))), name)
    return plain_cells(pa.chunked_array(pa.array(column, from_pandas=True)))


def _plain(cell: object) -> object:
    if isinstance(cell, pd.Period):
        # The quarters of a fiscal year have labels that look like calendar ones, so they must not pass as those.
        label = PERIOD_LABELS.get(cell.freqstr)
        return cell.strftime(label) if label else repr(cell)
    return cell.item() if isinstance(cell, np.number | np.bool_ | np.str_) else cell
