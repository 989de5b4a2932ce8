"""Each vintage's input, stored so that the store grows by the changes only.

New rows go into Parquet chunks. A snapshot lists chunks, and has one bit for each of their rows: still present or not.
Rows are recognised by the 64-bit hash in their column `row_hash`.
"""

import io
import math
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import sqlalchemy as sa
from numpy.typing import NDArray

from schemas.errors import RESTORE, RefusalError
from sql.mariadb import LARGEST_VALUE
from sql.store.tables import arrow_table, chunks, snapshots

PACKING_THREADS = 2
CHUNK_ROWS = 250_000
Bits = NDArray[np.bool_]


@dataclass(frozen=True)
class Difference:
    """The rows by which one input table differs from its last snapshot."""

    added: pd.DataFrame
    removed: pd.DataFrame
    kept: dict[tuple[int, int], Bits]  # by chunk, the rows that are still present


@dataclass(frozen=True)
class _Chunk:
    """A stored chunk, as the snapshot of input `name` in `vintage` uses it."""

    vintage: int
    name: str
    origin: int  # the vintage that wrote it
    part: int
    file: pq.ParquetFile
    present: Bits

    def read(self, columns: list[str] | None = None) -> pa.Table:
        with _refusing_damage(self.vintage, self.name, _chunk_row(self.origin, self.part)):
            rows = self.file.read(columns)
            if len(rows["row_hash"]) != len(self.present):
                raise ValueError(f"it has {len(rows):,} rows, where the snapshot expects {len(self.present):,}")
            # The columns' types have no checksum, and bytes hash as the text that they were.
            if any(pa.types.is_binary(field.type) or pa.types.is_large_binary(field.type) for field in rows.schema):
                raise ValueError("a column of text has lost its type")
        return rows


def compare(connection: sa.Connection, vintage: int, name: str, rows: pd.DataFrame) -> Difference:
    """The difference between a table's rows and its snapshot in a vintage."""
    stored = _stored_chunks(connection, vintage, name)
    if not stored:
        return Difference(rows, rows[:0], {})
    current_hashes = pd.Index(rows["row_hash"])
    is_new = np.ones(len(rows), bool)
    kept, removed = {}, []
    for chunk in stored:
        positions = current_hashes.get_indexer(chunk.read(["row_hash"])["row_hash"].to_numpy())
        stays = chunk.present & (positions >= 0)
        leaves = chunk.present & ~stays
        is_new[positions[stays]] = False
        if stays.any():
            kept[chunk.origin, chunk.part] = stays
        if leaves.any():
            removed.append(chunk.read().filter(leaves))
    return Difference(rows[is_new], _to_frame(removed) if removed else rows[:0], kept)


def insert_snapshot(connection: sa.Connection, vintage: int, name: str, difference: Difference) -> None:
    """Store the added rows in new chunks, and list them with the rows that are kept."""
    listed = dict(difference.kept)
    # An empty table still gets a chunk, which records its columns.
    if len(difference.added) or not listed:
        max_bytes = connection.info.get(LARGEST_VALUE, math.inf) - len(name)
        for part, (size, content) in enumerate(_packed_chunks(difference.added, CHUNK_ROWS, max_bytes)):
            connection.execute(chunks.insert(), {"vintage": vintage, "input": name, "part": part, "content": content})
            listed[vintage, part] = np.ones(size, bool)
    present = np.concatenate(list(listed.values()))
    record = {
        "chunks": list(listed),
        "present": zlib.compress(np.packbits(present).tobytes()),
        "row_count": int(present.sum()),
    }
    connection.execute(snapshots.insert(), {"vintage": vintage, "input": name, **record})


def load_snapshot(connection: sa.Connection, vintage: int) -> dict[str, pd.DataFrame]:
    """The input tables that a vintage was made from, by name."""
    names = connection.scalars(sa.select(snapshots.c.input).where(snapshots.c.vintage == vintage)).all()
    return {name: rows for name in names if (rows := load_input(connection, vintage, name)) is not None}


def load_input(connection: sa.Connection, vintage: int, name: str) -> pd.DataFrame | None:
    """One table of a snapshot, or None if it has none of that name."""
    stored = _stored_chunks(connection, vintage, name)
    return _to_frame([chunk.read().filter(chunk.present) for chunk in stored]) if stored else None


def _stored_chunks(connection: sa.Connection, vintage: int, name: str) -> list[_Chunk]:
    """The chunks of one table of a snapshot, checked against its count of rows."""
    snapshot = connection.execute(snapshots.select().filter_by(vintage=vintage, input=name)).first()
    if snapshot is None:
        return []
    with _refusing_damage(vintage, name, f"its row of {snapshots.name}"):
        present = np.unpackbits(np.frombuffer(zlib.decompress(snapshot.present), np.uint8)).astype(bool)
        listed = [(origin, part) for origin, part in snapshot.chunks]
    stored = []
    for origin, part in listed:
        content = connection.scalar(sa.select(chunks.c.content).filter_by(vintage=origin, input=name, part=part))
        if content is None:
            raise damaged_snapshot(vintage, name, f"{_chunk_row(origin, part)} is missing")
        with _refusing_damage(vintage, name, _chunk_row(origin, part)):
            file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        own, present = present[: file.metadata.num_rows], present[file.metadata.num_rows :]
        stored.append(_Chunk(vintage, name, origin, part, file, own))
    found = sum(int(chunk.present.sum()) for chunk in stored)
    if found != snapshot.row_count or not stored:
        fault = f"{snapshots.name} records {snapshot.row_count:,} rows, and its chunks give {found:,}"
        raise damaged_snapshot(vintage, name, fault)
    return stored


def damaged_snapshot(vintage: int, name: str, fault: str, details: str = "") -> RefusalError:
    return RefusalError(f"the snapshot of the {name} in vintage {vintage} is damaged: {fault}; {RESTORE}", details)


def _chunk_row(origin: int, part: int) -> str:
    return f"part {part} of vintage {origin} in {chunks.name}"


@contextmanager
def _refusing_damage(vintage: int, name: str, row: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, TypeError, NotImplementedError, zlib.error) as error:
        raise damaged_snapshot(vintage, name, f"{row} cannot be read", str(error)) from None


def _packed_chunks(rows: pd.DataFrame, max_rows: int, max_bytes: float) -> Iterator[tuple[int, bytes]]:
    """The number of rows and the content of each new chunk. One that is too long for the server is halved."""
    pieces = [rows[start : start + max_rows] for start in range(0, len(rows) or 1, max_rows)]
    with ThreadPoolExecutor(PACKING_THREADS) as threads:  # Arrow compresses without Python's lock
        contents = list(threads.map(_pack, pieces))
    for some, content in zip(pieces, contents, strict=True):
        if len(content) > max_bytes and len(some) > 1:
            yield from _packed_chunks(some, math.ceil(len(some) / 2), max_bytes)
        else:
            yield len(some), content


def _pack(rows: pd.DataFrame) -> bytes:
    """The rows as Parquet with plain column types, so that any reader of any year can open it."""
    table = arrow_table(rows)
    coded = [field.name for field in table.schema if pa.types.is_dictionary(field.type)]
    table = table.cast(pa.schema(f.with_type(pa.large_string()) if f.name in coded else f for f in table.schema))
    content = io.BytesIO()
    repetitive = [*coded, *(field.name for field in table.schema if pa.types.is_int32(field.type))]
    pq.write_table(table, content, compression="zstd", use_dictionary=repetitive, write_page_checksum=True)
    return content.getvalue()


def _to_frame(tables: list[pa.Table]) -> pd.DataFrame:
    """The chunks' rows as one table, with its codes as categories again."""
    table = pa.concat_tables(tables, promote_options="default")
    return pd.DataFrame({name: _to_column(name, table[name]) for name in table.column_names}, copy=False)


def _to_column(name: str, cells: pa.ChunkedArray) -> Any:
    if cells.type not in (pa.string(), pa.large_string()):
        return np.require(cells.to_numpy(), requirements="W")  # a view of Arrow's memory cannot be written to
    if name == "unit_id":
        return pd.array(cells, dtype="str")
    codes = pc.unique(cells).drop_null().sort()
    numbers = pc.index_in(cells, codes).fill_null(-1).to_numpy()
    return pd.Categorical.from_codes(numbers, pd.Index(codes.to_pylist(), dtype="str"))
