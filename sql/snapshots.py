"""Each vintage's input, stored so that the store grows by the changes only.

New rows go into Parquet chunks. A snapshot lists chunks, and has one bit for each of their rows: still present or not.
Rows are recognised by the 64-bit hash in their column `row_hash`.
"""

import io
import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import sqlalchemy as sa
from numpy.typing import NDArray

from sql.tables import chunks, snapshots

CHUNK_ROWS = 250_000
Bits = NDArray[np.bool_]


@dataclass(frozen=True)
class Difference:
    """One input table against its last snapshot."""

    added: pd.DataFrame
    removed: pd.DataFrame
    kept: dict[tuple[int, int], Bits]  # by chunk, the rows that are still present


def compare(connection: sa.Connection, vintage: int, name: str, rows: pd.DataFrame) -> Difference:
    stored = list(_stored_chunks(connection, vintage, name))
    if not stored:
        return Difference(rows, rows[:0], {})
    current = pd.Index(rows["row_hash"])
    is_new, kept, removed = np.ones(len(rows), bool), {}, []
    for key, chunk, present in stored:
        positions = current.get_indexer(chunk.read(["row_hash"])["row_hash"].to_numpy())
        stays = present & (positions >= 0)
        is_new[positions[stays]] = False
        if stays.any():
            kept[key] = stays
        if (present & ~stays).any():
            removed.append(chunk.read().filter(present & ~stays))
    return Difference(rows[is_new], _to_frame(removed) if removed else rows[:0], kept)


def insert_snapshot(connection: sa.Connection, vintage: int, name: str, difference: Difference) -> None:
    listed = dict(difference.kept)
    # An empty table still gets a chunk, which records its columns.
    for part, start in enumerate(range(0, len(difference.added) or int(not listed), CHUNK_ROWS)):
        rows = difference.added[start : start + CHUNK_ROWS]
        connection.execute(chunks.insert(), {"vintage": vintage, "input": name, "part": part, "content": _pack(rows)})
        listed[vintage, part] = np.ones(len(rows), bool)
    present = np.concatenate(list(listed.values()))
    record = {
        "chunks": list(listed),
        "present": zlib.compress(np.packbits(present).tobytes()),
        "row_count": int(present.sum()),
    }
    connection.execute(snapshots.insert(), {"vintage": vintage, "input": name, **record})


def load_snapshot(connection: sa.Connection, vintage: int) -> dict[str, pd.DataFrame]:
    names = connection.scalars(sa.select(snapshots.c.input).where(snapshots.c.vintage == vintage)).all()
    return {
        name: _to_frame([chunk.read().filter(bits) for _, chunk, bits in _stored_chunks(connection, vintage, name)])
        for name in names
    }


def _stored_chunks(
    connection: sa.Connection, vintage: int, name: str
) -> Iterator[tuple[tuple[int, int], pq.ParquetFile, Bits]]:
    snapshot = connection.execute(snapshots.select().filter_by(vintage=vintage, input=name)).first()
    if snapshot is None:
        return
    present = np.unpackbits(np.frombuffer(zlib.decompress(snapshot.present), np.uint8)).astype(bool)
    for origin, part in snapshot.chunks:
        content = connection.scalar(sa.select(chunks.c.content).filter_by(vintage=origin, input=name, part=part))
        chunk = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        yield (origin, part), chunk, present[: chunk.metadata.num_rows]
        present = present[chunk.metadata.num_rows :]


def _pack(rows: pd.DataFrame) -> bytes:
    """Plain column types, so that any Parquet reader of any year can open it."""
    table = pa.Table.from_pandas(rows, preserve_index=False).replace_schema_metadata()
    coded = [field.name for field in table.schema if pa.types.is_dictionary(field.type)]
    table = table.cast(pa.schema(f.with_type(pa.large_string()) if f.name in coded else f for f in table.schema))
    content = io.BytesIO()
    repetitive = [*coded, *(field.name for field in table.schema if pa.types.is_int32(field.type))]
    pq.write_table(table, content, compression="zstd", use_dictionary=repetitive, write_page_checksum=True)
    return content.getvalue()


def _to_frame(tables: list[pa.Table]) -> pd.DataFrame:
    rows: pd.DataFrame = pa.concat_tables(tables, promote_options="default").to_pandas()
    return rows.astype(dict.fromkeys(rows.select_dtypes("str").columns.difference(["unit_id"]), "category"))
