"""Parquet files."""

from datetime import date, datetime, time
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from schemas.columns import Layout, doubts_about
from schemas.limits import EARLIEST_DATE, LATEST_DATE
from schemas.raw import Cells, Part, require_few_enough


def read_parquet(path: Path, name: str, layout: Layout) -> Part:
    import pyarrow.parquet as pq

    # In nanoseconds, Spark's far-off dates would wrap around to other years.
    file = pq.ParquetFile(path, coerce_int96_timestamp_unit="us")
    require_few_enough(layout.table, file.metadata.num_rows)
    headers = file.schema_arrow.names
    positions = layout.locate(headers, name)
    columns = {ours: plain_cells(file.read([headers[position]]).column(0)) for ours, position in positions.items()}
    return Part(name, file.metadata.num_rows, columns, doubts=doubts_about(headers, layout, name))


def plain_cells(cells: Cells) -> Cells:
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
