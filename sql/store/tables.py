"""The store's tables as they are today, and moving whole data frames in and out of them.

The migrations create the tables, and rows are only ever added. The prefix keeps them apart from the office's own
tables, since the store may be the source database. On MariaDB, a new table also needs the long types and the exact
collation that format 0004 gave these.
"""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import sqlalchemy as sa
from numpy.typing import ArrayLike
from pyarrow import csv

from schemas.keys import CATEGORY, SERIES, WHOLE_SERIES

metadata = sa.MetaData()
CODE = sa.Unicode(200)
BATCH_ROWS = 20_000  # as Python's objects, a row takes nearly a kilobyte
Columns = Mapping[str, ArrayLike]


def _required(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False)


def _key(name: str, kind: Any = sa.Integer) -> sa.Column[Any]:
    return sa.Column(name, kind, primary_key=True, autoincrement=False)


vintages = sa.Table(
    "panelalign_vintages",
    metadata,
    _key("vintage"),
    _required("base", sa.Integer),
    _required("created_at", sa.String(40)),
    _required("kind", sa.String(20)),
    _required("period", sa.String(10)),
    _required("first_month", sa.Integer),
    _required("last_month", sa.Integer),
    _required("frozen_through", sa.Integer),
    _required("final_through", sa.Integer),
    _required("reused_domains", sa.Integer),
    sa.Column("as_of", sa.String(40)),
    _required("configuration", sa.JSON),
    _required("product_version", sa.String(40)),
    sa.Column("flow_run", sa.String(40)),
    _required("gates", sa.JSON),
    _required("summary", sa.JSON),
)
releases = sa.Table(
    "panelalign_releases",
    metadata,
    _key("vintage"),
    _required("released_at", sa.String(40)),
    sa.Column("approved_by", CODE),
)
retractions = sa.Table(
    "panelalign_retractions",
    metadata,
    _key("vintage"),
    _required("after_vintage", sa.Integer),  # the newest at the time; those up to it may build on the retracted one
    _required("retracted_at", sa.String(40)),
    _required("retracted_by", CODE),
    _required("reason", sa.UnicodeText),
)
project = sa.Table("panelalign_project", metadata, _key("name", CODE))
figures = sa.Table(
    "panelalign_figures",
    metadata,
    _key("vintage"),
    _key("position"),
    *(_required(name, CODE) for name in (*WHOLE_SERIES, "survey")),
    *(_required(name, sa.String(10)) for name in ("estimator", "measure", "period", "base_period")),
    _required("month", sa.Integer),
    *(sa.Column(name, sa.Double) for name in ("estimate", "std_error", "lower", "upper")),
    _required("flags", sa.String(1000)),
    *(sa.Column(name, CODE, nullable=False, server_default="") for name in CATEGORY),
    sa.Index("panelalign_figures_by_month", "month"),
)
withheld = sa.Table(
    "panelalign_withheld",
    metadata,
    _key("vintage"),
    _key("position"),
    *(_required(name, CODE) for name in SERIES),
    _required("reason", sa.String(20)),
    _required("public_through", sa.Integer),  # the last month that earlier public exports showed, or 0
)
chunks = sa.Table(
    "panelalign_chunks",
    metadata,
    _key("vintage"),
    _key("input", sa.String(20)),
    _key("part"),
    _required("content", sa.LargeBinary),
)
snapshots = sa.Table(
    "panelalign_snapshots",
    metadata,
    _key("vintage"),
    _key("input", sa.String(20)),
    _required("row_count", sa.Integer),
    _required("chunks", sa.JSON),
    _required("present", sa.LargeBinary),
)
results = sa.Table(
    "panelalign_results",
    metadata,
    _key("vintage"),
    _key("domain", CODE),
    _required("fingerprint", sa.String(64)),
    _required("content", sa.LargeBinary),
)
levels = sa.Table(
    "panelalign_levels",
    metadata,
    _key("vintage"),
    *(_key(name, CODE) for name in WHOLE_SERIES),
    _required("content", sa.JSON),
)
response_counts = sa.Table(
    "panelalign_response_counts",
    metadata,
    _key("vintage"),
    *(_key(name, CODE) for name in (*WHOLE_SERIES, "survey")),
    _required("period", sa.String(10)),
    *(_required(name, sa.Integer) for name in ("sampled", "respondents", "overlap", "fewest")),
)
findings = sa.Table(
    "panelalign_findings",
    metadata,
    _key("finding"),
    _required("input", sa.String(20)),
    _required("rule", sa.String(40)),
    _required("severity", sa.String(10)),
    _required("location", sa.UnicodeText),
    _required("cells", sa.UnicodeText),
    _required("message", sa.UnicodeText),
)
finding_batches = sa.Table(
    "panelalign_finding_batches",
    metadata,
    _key("batch"),
    _required("recorded_at", sa.String(40)),
    sa.Column("flow_run", sa.String(40)),
    _required("findings", sa.JSON),
)


def arrow_table(columns: pd.DataFrame | Columns) -> pa.Table:
    """The columns in Arrow, with NaN as NULL. Arrow's `from_pandas` would start threads and describe the frame."""
    return pa.table({name: pa.array(values, from_pandas=True) for name, values in columns.items()})


def insert_frame(connection: sa.Connection, table: sa.Table, rows: pd.DataFrame | Columns) -> None:
    """Add rows of text and numbers by the dialect's fastest way. NaN becomes NULL in every dialect."""
    arrays = arrow_table(rows)
    if not len(arrays):
        return
    names = arrays.column_names
    quote = connection.dialect.identifier_preparer.quote
    target = f"{quote(table.name)} ({', '.join(map(quote, names))})"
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
            connection.exec_driver_sql(f"INSERT INTO {target} VALUES ({', '.join('?' * len(names))})", records)
        else:
            connection.execute(table.insert(), [dict(zip(names, record, strict=True)) for record in records])


def select_frame(connection: sa.Connection, statement: sa.Select[*tuple[Any, ...]]) -> pd.DataFrame:
    """The rows of a statement as a data frame, whose columns keep their types also without rows."""
    kinds = {column.name: column.type.python_type for column in statement.selected_columns}
    columns = list(zip(*connection.execute(statement).all(), strict=True)) or [()] * len(kinds)
    arrays = {name: _array(values, kind) for (name, kind), values in zip(kinds.items(), columns, strict=True)}
    return pd.DataFrame(arrays, copy=False)


def _array(values: Sequence[Any], kind: type) -> Any:
    """The values of one column. Only pandas refuses a fraction among integers, where NumPy would cut it off."""
    if kind is str:
        return pd.array(pa.array(values, pa.large_string()), dtype="str")
    return np.array(values, float) if kind is float else pd.Series(values, dtype=kind)
