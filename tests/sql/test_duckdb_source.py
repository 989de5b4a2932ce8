"""A DuckDB file as the source."""

import subprocess
import sys
from contextlib import closing
from datetime import UTC, datetime
from decimal import Decimal

import duckdb
import pytest

from schemas.config.settings import load_project
from schemas.errors import LockedError, RefusalError
from sql.connection import source_url
from sql.source.reader import read_source
from tests.office import Office, assert_same_figures, simulated_survey
from tests.sql.extracts import cells_read, sizes_read


def execute(office, statements, **tables):
    options = {"autoinstall_known_extensions": False}
    with closing(duckdb.connect(office.folder / "survey.duckdb", config=options)) as connection:
        for name, rows in tables.items():
            connection.register(name, rows)
        connection.execute(statements)


@pytest.fixture
def office(tmp_path):
    office = Office(tmp_path / "duckdb", "duckdb:///survey.duckdb")
    frame, responses = simulated_survey("A", 3)
    execute(office, "CREATE TABLE frame AS FROM f; CREATE TABLE responses AS FROM r", f=frame, r=responses)
    office.sizes = {"responses": len(responses), "frame": len(frame)}
    return office


@pytest.mark.slow
def test_it_gives_the_figures_that_sqlite_gives_and_is_left_as_it_was(office, quick_office):
    before = (office.folder / "survey.duckdb").read_bytes()
    quick_office.load_simulated("A", 3)
    office("run"), quick_office("run")
    assert_same_figures(office.export(), quick_office.export(), tolerance=0)
    assert (office.folder / "panelalign.db").is_file()
    assert (office.folder / "survey.duckdb").read_bytes() == before


@pytest.mark.parametrize("name", ["listed", "Listed", "office.units", "survey.office.units", "frame.sql"])
def test_views_schemas_and_queries(office, name):
    execute(office, "CREATE VIEW listed AS FROM frame; CREATE SCHEMA office; ALTER TABLE frame RENAME TO every")
    execute(office, "CREATE TABLE office.units AS FROM every; CREATE OR REPLACE VIEW listed AS FROM every")
    execute(office, "CREATE TABLE office.domains (unrelated INTEGER)")
    (office.folder / "frame.sql").write_text("WITH f AS (FROM every WHERE unit_id::TEXT LIKE '%') FROM f ORDER BY ALL;")
    office.configure(source=f'frame = "{name}"')
    assert sizes_read(office) == office.sizes


def test_a_missing_table_or_file_is_named_and_nothing_is_created(office):
    office.configure(source='frame = "nowhere.units"')
    assert "has no table 'nowhere.units'" in office.refusal("check")
    office.url = "duckdb:///mistyped.duckdb"
    office.configure()
    assert f"{office.folder / 'mistyped.duckdb'} does not exist" in office.refusal("check")
    assert not (office.folder / "mistyped.duckdb").exists()


def test_it_can_neither_be_written_nor_fetch_extensions(office):
    with (
        pytest.raises(RefusalError, match="source database refused"),
        read_source(source_url(load_project(office.config)), lambda _: []) as reader,
    ):
        assert reader.connection.exec_driver_sql("SELECT current_setting('autoinstall_known_extensions')").one() == (0,)
        reader.connection.exec_driver_sql("DELETE FROM responses")
    assert sizes_read(office) == office.sizes


def test_cells_arrive_as_they_were_stored_and_old_periods_are_skipped(office):
    execute(
        office,
        """CREATE OR REPLACE TABLE responses
        (unit_id HUGEINT, period DATE, value FLOAT, outlier_weight DECIMAL(3, 2), received_at TIMESTAMPTZ);
        INSERT INTO responses VALUES (1, '2020-01-01', 1, 1, NULL), (2, '2023-01-01', 47.11, 0.5,
            '2023-02-01 00:30:00+01')
        """,
    )
    read = cells_read(office, since="2023-01")["responses"]
    assert (read["unit_id"], read["value"], read["outlier_weight"]) == ([2], [47.11], [Decimal("0.5")])
    assert read["received_at"] == [datetime(2023, 1, 31, 23, 30, tzinfo=UTC)]


def test_a_run_waits_for_a_writer_but_not_for_ever(office, monkeypatch):
    program = "import duckdb, sys; held = duckdb.connect('survey.duckdb'); print(flush=True); sys.stdin.read()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], cwd=office.folder, **pipes) as writer:
        writer.stdout.readline()
        office.configure("[timeouts]\nlock_minutes = 0.001")
        with pytest.raises(LockedError, match="another program has the source database open for writing"):
            sizes_read(office)
        office.configure()
        monkeypatch.setattr("sql.connection.time.sleep", lambda _: (writer.stdin.close(), writer.wait()))
        assert sizes_read(office) == office.sizes
