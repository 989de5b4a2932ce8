"""Moving whole data frames in and out of the store."""

import io
from typing import Any

import pandas as pd
import pyarrow as pa
import sqlalchemy as sa
from pyarrow import csv

BATCH_ROWS = 20_000  # as Python's objects, a row takes nearly a kilobyte


def insert_frame(connection: sa.Connection, table: sa.Table, rows: pd.DataFrame) -> None:
    """For columns of text and numbers. NaN becomes NULL in every dialect."""
    if rows.empty:
        return
    arrays = pa.Table.from_pandas(rows, preserve_index=False)
    quote = connection.dialect.identifier_preparer.quote
    target = f"{quote(table.name)} ({', '.join(map(quote, rows.columns))})"
    if connection.dialect.driver == "psycopg":
        content = io.BytesIO()
        csv.write_csv(arrays, content, csv.WriteOptions(include_header=False))
        driver: Any = connection.connection.driver_connection
        with driver.cursor() as cursor, cursor.copy(f"COPY {target} FROM STDIN (FORMAT csv)") as copy:
            copy.write(content.getbuffer())
        return
    for start in range(0, len(arrays), BATCH_ROWS):
        batch = arrays.slice(start, BATCH_ROWS)  # Arrow's own batches can be empty
        records = list(zip(*(column.to_pylist() for column in batch.columns), strict=True))
        if connection.dialect.name == "sqlite":
            connection.exec_driver_sql(f"INSERT INTO {target} VALUES ({', '.join('?' * rows.shape[1])})", records)
        else:
            connection.execute(table.insert(), [dict(zip(rows.columns, record, strict=True)) for record in records])


def select_frame(connection: sa.Connection, statement: sa.Select[*tuple[Any, ...]]) -> pd.DataFrame:
    """The columns keep their types also without rows."""
    kinds = {column.name: column.type.python_type for column in statement.selected_columns}
    columns = list(zip(*connection.execute(statement).all(), strict=True)) or [()] * len(kinds)
    return pd.DataFrame(
        {name: pd.Series(values, dtype=kind) for (name, kind), values in zip(kinds.items(), columns, strict=True)}
    )
