"""The validated tables of one window: what a snapshot holds, and all that the figures depend on."""

import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from schemas.columns import breakdown_column

TOTAL = "TOTAL"
HASH_BATCH = 20_000  # hashing needs Python strings, and millions at once would take a gigabyte
HASHED_ROWS = 250_000


@dataclass(frozen=True)
class Inputs:
    """The validated tables, each with a `row_hash`.

    The frame and the responses also have `unit`, which numbers `unit_id`. The responses carry their domain, stratum and
    categories. Without a frame, they also carry `population_size`.
    """

    responses: pd.DataFrame
    frame: pd.DataFrame | None = None
    domains: pd.DataFrame | None = None
    benchmarks: pd.DataFrame | None = None

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: table for name, table in vars(self).items() if table is not None}

    @property
    def population(self) -> pd.DataFrame:
        """The table that says which units there are."""
        return self.responses if self.frame is None else self.frame


def number_units(tables: dict[str, pd.DataFrame]) -> NDArray[np.uint64]:
    """Add the column `unit` to each table with a `unit_id`, and return each number's hash.

    Units are numbered in the order of their hashes, so the order of rows cannot reach even the last digit of a figure.
    """
    with_units = [table for table in tables.values() if "unit_id" in table]
    identifiers = pa.array(pd.concat([table["unit_id"] for table in with_units]))
    encoded = pa.chunked_array(identifiers).dictionary_encode().combine_chunks()
    hashes = np.empty(len(encoded.dictionary), np.uint64)
    for start in range(0, len(hashes), HASH_BATCH):
        texts = encoded.dictionary[start : start + HASH_BATCH].to_numpy(zero_copy_only=False)
        hashes[start : start + HASH_BATCH] = pd.util.hash_array(texts, categorize=False)
    order = np.argsort(hashes)
    numbers = np.empty(len(order), np.int32)
    numbers[order] = np.arange(len(order))
    ends = np.cumsum([len(table) for table in with_units])
    for table, units in zip(with_units, np.split(numbers[encoded.indices.to_numpy()], ends[:-1]), strict=True):
        table["unit"] = units
    return hashes[order]


def with_row_hashes(table: pd.DataFrame, unit_hashes: NDArray[np.uint64]) -> pd.DataFrame:
    """The table with the column `row_hash`, which depends on a row's content alone."""
    names = sorted(table.columns.drop("unit_id") if "unit" in table else table.columns)
    salt, hashes = np.uint64(zlib.crc32(" ".join(names).encode())), np.empty(len(table), np.uint64)
    for start in range(0, len(table), HASHED_ROWS):
        rows = table[names][start : start + HASHED_ROWS]
        content = rows.assign(unit=unit_hashes[rows["unit"]]) if "unit" in rows else rows
        hashes[start : start + HASHED_ROWS] = pd.util.hash_pandas_object(content, index=False).to_numpy() ^ salt
    return table.assign(row_hash=pd.Series(hashes, table.index, copy=False))


def answered(responses: pd.DataFrame) -> NDArray[np.bool_]:
    """The rows that count as a response. An imputed value does not."""
    has_value = responses["value"].notna().to_numpy()
    return has_value & ~responses["imputed"].to_numpy(bool, na_value=False) if "imputed" in responses else has_value


def end_months(table: pd.DataFrame) -> NDArray[np.int32]:
    """The last month of each row's period."""
    ends: NDArray[np.int32] = table["month"].to_numpy() + table["months"].to_numpy() - 1
    return ends


def codes(table: pd.DataFrame, column: str) -> NDArray[np.int64]:
    """The numbers of a categorical column's labels."""
    return np.asarray(table[column].cat.codes, np.int64)


def breakdown_columns(table: pd.DataFrame) -> list[str]:
    """The columns that hold the units' categories."""
    return [name for name in table.columns if name.startswith(breakdown_column(""))]


def starts_series(responses: pd.DataFrame) -> NDArray[np.bool_]:
    """Whether each row is the first of its unit, survey and variable.

    The rows must be in the order that validation gives them: by variable, survey, unit and period.
    """
    starts: NDArray[np.bool_] = np.arange(len(responses)) == 0
    for keys in (responses["unit"].to_numpy(), codes(responses, "survey"), codes(responses, "variable")):
        starts[1:] |= keys[1:] != keys[:-1]
    return starts


def follows_own_response(responses: pd.DataFrame) -> NDArray[np.bool_]:
    """Whether each row and the one before are one unit's responses in successive periods, in validation's order."""
    follows = answered(responses).copy()
    follows[1:] &= follows[:-1] & (np.diff(responses["month"]) == responses["months"].to_numpy()[1:])
    return follows & ~starts_series(responses)


def return_freed_memory() -> None:
    """Hand freed tables back to the system. The allocator would keep them in pieces too small for the next array."""
    pa.default_memory_pool().release_unused()
