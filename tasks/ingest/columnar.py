"""Tables whose columns have types: Parquet files and pandas data frames."""

from datetime import date, datetime, time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from schemas.columns import Layout, unread_column_notices
from schemas.errors import RefusalError
from schemas.limits import EARLIEST_DATE, LATEST_DATE
from schemas.raw import Cells, Part, cells_from, require_few_enough

PERIOD_LABELS = {"M": "%Y-%m", "Q-DEC": "%Y-Q%q", "Y-DEC": "%Y", "D": "%Y-%m-%d"}


def read_parquet(path: Path, name: str, layout: Layout) -> Part:
    import pyarrow.parquet as pq

    # In nanoseconds, Spark's far-off dates would wrap around to other years.
    file = pq.ParquetFile(path, coerce_int96_timestamp_unit="us")
    require_few_enough(layout.table, file.metadata.num_rows)
    headers = file.schema_arrow.names
    positions = layout.locate(headers, name)
    columns = {ours: _plain_cells(file.read([headers[position]]).column(0)) for ours, position in positions.items()}
    return Part(name, file.metadata.num_rows, columns, notices=unread_column_notices(headers, layout, name))


def read_data_frame(rows: object, layout: Layout) -> Part:
    """Read a data frame. A named index counts as columns."""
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
    return Part(origin, len(rows), cells, point_is_usual=False, notices=unread_column_notices(headers, layout, origin))


def _cells(column: pd.Series, name: str) -> Cells:
    if isinstance(column.dtype, pd.SparseDtype):
        column = pd.Series(column.to_numpy())
    if isinstance(column.dtype, pd.CategoricalDtype | pd.PeriodDtype | pd.IntervalDtype):
        indices, distinct = pd.factorize(column)
        listed = np.array([*map(plain_cell, distinct), None], object)[indices]
        return cells_from(listed.tolist(), name)
    if column.dtype == object:
        return cells_from(list(map(plain_cell, column.where(column.notna(), None))), name)
    return _plain_cells(pa.chunked_array(pa.array(column, from_pandas=True)))


def plain_cell(cell: object) -> object:
    """A scalar of pandas or NumPy as one of Python's own."""
    if isinstance(cell, pd.Interval):  # as `cut` makes of size classes
        return str(cell)
    if isinstance(cell, pd.Period):
        # The quarters of a fiscal year have labels that look like calendar ones, so they must not pass as those.
        label = PERIOD_LABELS.get(cell.freqstr)
        return cell.strftime(label) if label else repr(cell)
    return cell.item() if isinstance(cell, np.number | np.bool_ | np.str_) else cell


def _plain_cells(cells: Cells) -> Cells:
    """An Arrow column in a plain type, with NaN as missing, and with dates that Python can hold."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    if pa.types.is_string_view(cells.type):  # few of Arrow's functions take it
        return cells.cast(pa.large_string())
    if pa.types.is_floating(cells.type):  # writers that come from NumPy mark a missing number with NaN
        return pc.if_else(pc.is_nan(cells), None, cells)
    if pa.types.is_date(cells.type):
        return _between(cells, EARLIEST_DATE, LATEST_DATE)
    if pa.types.is_timestamp(cells.type) and cells.type.unit != "ns":
        in_utc = cells.cast(pa.timestamp(cells.type.unit))
        return _between(in_utc, datetime.combine(EARLIEST_DATE, time()), datetime.combine(LATEST_DATE, time())).cast(
            cells.type
        )
    return cells


def _between(cells: Cells, earliest: date, latest: date) -> Cells:
    not_earlier = pc.max_element_wise(cells, pa.scalar(earliest, cells.type), skip_nulls=False)
    return pc.min_element_wise(not_earlier, pa.scalar(latest, cells.type), skip_nulls=False)
