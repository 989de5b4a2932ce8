import shutil

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from schemas.columns import layout_of
from schemas.config.settings import load_project
from schemas.errors import RefusalError
from sql.source.reader import read_source
from sql.store import snapshots, tables
from sql.store.opening import MIGRATIONS, VERSION_TABLE, Store, known_formats
from sql.store.tables import insert_frame, select_frame
from sql.store.vintages import all_vintages
from tests.releases.stores import RELEASES, restore_store


@pytest.fixture
def store(any_office):
    any_office.load_simulated()
    with Store.for_writing(load_project(any_office.config)) as opened:
        yield opened


def test_the_migrations_build_the_tables_that_the_code_uses(store):
    with store.transaction() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
        differences = compare_metadata(context, tables.metadata)
    assert sorted((change, table.name) for change, table in differences) == [
        ("remove_table", "frame"),
        ("remove_table", "responses"),
    ]


def test_a_reader_brings_an_older_store_up_to_date(any_office, tmp_path, monkeypatch):
    any_office.load_simulated()
    any_office("run")
    before, later = any_office("export"), shutil.copytree(MIGRATIONS, tmp_path / "migrations")
    (later / "versions" / "9000_later.py").write_text(f"""
import sqlalchemy as sa
from alembic import op
revision, down_revision = "9000", "{known_formats()[-1]}"
def upgrade():
    op.add_column("panelalign_releases", sa.Column("remark", sa.Text))
""")
    monkeypatch.setattr("sql.store.opening.MIGRATIONS", later)
    assert any_office("export") == before
    assert "remark" in any_office.sql("SELECT * FROM panelalign_releases")


def test_a_store_from_a_newer_version_is_refused(any_office, store):
    store.close()
    any_office.sql(f"UPDATE {VERSION_TABLE} SET version_num = '9999'")
    for command in ("run", "export"):
        assert "format 9999, from a newer panelalign" in any_office.refusal(command)


@pytest.mark.parametrize("portable", [False, True])
def test_bulk_writes_keep_text_floats_and_gaps(store, portable, monkeypatch):
    rows = pd.DataFrame(
        {
            "text": ["", 'a,"b"\n\\N', "\\.", "'); DROP TABLE frame; --", "é"],
            "number": [np.nan, 0.1 + 0.2, 1e-300, -0.0, 1e50],
        }
    )
    table = sa.Table("bulk", sa.MetaData(), sa.Column("text", sa.Text), sa.Column("number", sa.Double))
    with store.transaction() as connection:
        table.create(connection)
        with monkeypatch.context() as patch:
            if portable:
                patch.setattr(connection.dialect, "name", "other")
                patch.setattr(connection.dialect, "driver", "other")
            insert_frame(connection, table, rows)
        pd.testing.assert_frame_equal(select_frame(connection, table.select()), rows, check_exact=True)
        assert connection.scalar(sa.select(sa.func.count()).where(table.c.number.is_(None))) == 1


def test_every_snapshot_reads_back_and_stores_only_new_rows(store, monkeypatch):
    monkeypatch.setattr(snapshots, "CHUNK_ROWS", 7)
    random, before, written = np.random.default_rng(0), set(), {}
    with store.transaction() as connection:
        for vintage, size in enumerate([20, 25, 0, 12, 30, 30], 1):
            keys = random.choice(30, size, replace=False)
            written[vintage] = pd.DataFrame({"row_hash": keys.astype(np.uint64), "value": keys / 3})
            difference = snapshots.compare(connection, vintage - 1, "responses", written[vintage])
            assert (set(difference.added["row_hash"]), set(difference.removed["row_hash"])) == (
                set(keys) - before,
                before - set(keys),
            )
            snapshots.insert_snapshot(connection, vintage, "responses", difference)
            before = set(keys)
        for vintage, rows in written.items():
            assert sorted(snapshots.load_snapshot(connection, vintage)["responses"]["value"]) == sorted(rows["value"])


def test_both_tables_are_read_from_one_state_and_cannot_be_written(any_office):
    frame, _ = any_office.load_simulated()
    if any_office.engine.name == "sqlite":
        with any_office.engine.connect() as connection:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")  # or else the writer would have to wait
    settings = load_project(any_office.config).settings
    with (
        pytest.raises(RefusalError, match="source database refused"),
        read_source(any_office.engine.url, lambda _: []) as reader,
    ):
        reader.read(reader.find("responses"), "", layout_of("responses", settings), {})
        any_office.sql("DELETE FROM frame")
        assert reader.read(reader.find("frame"), "", layout_of("frame", settings), {}).size == len(frame)
        reader.connection.exec_driver_sql("DELETE FROM responses")


@pytest.mark.parametrize("column", ["summary", "configuration"])
def test_a_record_that_cannot_be_read_is_named(offline_office, column):
    restore_store(offline_office, RELEASES[0])
    offline_office.sql(f"UPDATE panelalign_vintages SET {column} = '{{}}' WHERE vintage = 2")
    assert f"the {column} of vintage 2 in panelalign_vintages cannot be read" in offline_office.refusal("vintages")


def test_a_vintage_is_written_back_as_it_was_recorded(offline_office):
    """Also where its other settings would be refused today, as a time zone that this machine does not know."""
    restore_store(offline_office, RELEASES[0])
    offline_office.sql("UPDATE panelalign_vintages SET configuration = replace(configuration, 'UTC', 'Nowhere')")
    with Store.for_reading(load_project(offline_office.config)).transaction() as connection:
        recorded = connection.execute(tables.vintages.select().order_by("vintage")).all()
        loaded = all_vintages(connection)
    assert "Nowhere" in str(recorded[0].configuration)
    for row, vintage in zip(recorded, loaded, strict=True):
        assert vintage.summary.model_dump(exclude_unset=True) == row.summary
        assert vintage.configuration.model_dump(exclude_unset=True) == row.configuration
    assert any(vintage.summary.causes for vintage in loaded)
