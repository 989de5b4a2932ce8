"""A snapshot that is not as it was written is refused, by name, and never computed from."""

import io
import random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import sqlalchemy as sa

from schemas.config.settings import load_project
from schemas.errors import RefusalError
from sql.store.opening import Store
from sql.store.tables import chunks
from sql.store.vintages import get_vintage
from tasks.outputs.replay import recorded_inputs
from tests.releases.stores import RELEASES, restore_store

FIRST_CHUNK = (chunks.c.vintage == 1) & (chunks.c.input == "responses")


@pytest.fixture
def office(offline_office):
    restore_store(offline_office, RELEASES[0])
    return offline_office


def read_chunk(office):
    with office.engine.connect() as connection:
        return connection.scalar(sa.select(chunks.c.content).where(FIRST_CHUNK))


def write_chunk(office, content):
    with office.engine.begin() as connection:
        connection.execute(chunks.update().where(FIRST_CHUNK).values(content=content))


def rewrite_chunk(office, change):
    content = io.BytesIO()
    pq.write_table(change(pq.read_table(io.BytesIO(read_chunk(office)))), content, write_page_checksum=True)
    write_chunk(office, content.getvalue())


@pytest.mark.parametrize(
    ("damage", "told"),
    [
        ("DELETE FROM panelalign_chunks WHERE vintage = 1", "part 0 of vintage 1 in panelalign_chunks is missing"),
        ("UPDATE panelalign_chunks SET content = substr(content, 1, 500)", "in panelalign_chunks cannot be read"),
        ("UPDATE panelalign_snapshots SET present = x'00'", "its row of panelalign_snapshots cannot be read"),
        ("UPDATE panelalign_chunks SET content = hex(content)", "in panelalign_chunks cannot be read"),
        ("UPDATE panelalign_snapshots SET chunks = 'null'", "its row of panelalign_snapshots cannot be read"),
        ("UPDATE panelalign_snapshots SET row_count = row_count + 1", "rows, and its chunks give"),
        ("UPDATE panelalign_snapshots SET chunks = '[]'", "its chunks give 0"),
        ("DELETE FROM panelalign_snapshots WHERE input = 'benchmarks'", "its row of panelalign_snapshots is missing"),
    ],
)
def test_each_command_that_reads_a_snapshot_names_the_damage(office, damage, told):
    assert office.sql(damage)
    for command in (["verify"], ["explain", "A"]):
        refusal = office.refusal(*command)
        assert told in refusal
        assert "restore the store from a backup" in refusal


def test_a_value_that_was_rewritten_with_fresh_checksums_is_noticed(office):
    def raise_one_value(rows):
        values = rows["value"].to_pylist()
        values[next(index for index, value in enumerate(values) if value)] += 0.01
        return rows.set_column(rows.column_names.index("value"), "value", pa.array(values))

    rewrite_chunk(office, lambda rows: rows)
    office("verify", 1)
    rewrite_chunk(office, raise_one_value)
    assert "responses in vintage 1 is damaged: 1 of its rows" in office.refusal("verify", 1)


def test_codes_that_became_bytes_are_noticed(office):
    def as_bytes(rows):
        return rows.set_column(rows.column_names.index("domain"), "domain", rows["domain"].cast(pa.binary()))

    rewrite_chunk(office, as_bytes)
    assert "a column of text has lost its type" in office.refusal("verify", 1)


@pytest.mark.slow
def test_no_flipped_bit_changes_the_input_unnoticed(office):
    def responses():
        with Store.for_reading(load_project(office.config)).transaction() as connection:
            return recorded_inputs(connection, get_vintage(connection, 1)).responses

    sound, whole = responses(), read_chunk(office)
    seeded, refused = random.Random(1), 0
    # The file's last bytes describe its columns, and have no checksum.
    positions = seeded.sample(range(len(whole)), 20) + seeded.sample(range(len(whole) - 3000, len(whole)), 40)
    for position in positions:
        content = bytearray(whole)
        content[position] ^= 1 << seeded.randrange(8)
        write_chunk(office, bytes(content))
        try:
            assert responses().equals(sound)
        except RefusalError:
            refused += 1
    assert refused >= 20
