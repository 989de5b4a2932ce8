"""A loader at work in the source, and locks that are never given up."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from schemas.config.settings import load_project
from schemas.errors import UnavailableError
from sql.source.reader import SourceReader
from sql.store.opening import Store
from tasks.ingest.extracts import read_extracts
from tasks.run.window import ExtractRange
from tests.office import Office, wait_for

WAITING_FOR_A_LOCK = (
    "SELECT COUNT(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
)


def sizes_read(office):
    extracts = read_extracts(load_project(office.config), ExtractRange())
    return {name: table.size for name, table in extracts.tables.items()}


@contextmanager
def reloading(office, *tables):
    """A loader that has emptied the first table. It fills that and replaces the others once the run waits for it."""
    for table in tables:
        office.sql(f"CREATE TABLE new_{table} AS TABLE {table}")
    with office.engine.connect() as loader, ThreadPoolExecutor(1) as pool:
        loader.exec_driver_sql(f"TRUNCATE {tables[0]}")

        def finish():
            wait_for(lambda: office.sql(WAITING_FOR_A_LOCK).iloc[0, 0], seconds=30, pause=0.01)
            for table in tables:
                loader.exec_driver_sql(f"TRUNCATE {table}; INSERT INTO {table} TABLE new_{table}")
            loader.commit()

        finished = pool.submit(finish)
        yield
        finished.result()


@pytest.mark.parametrize("source", ["", 'frame = "listed"', 'frame = "frame.sql"'])
@pytest.mark.parametrize("order", [("frame", "responses"), ("responses", "frame")])
def test_a_reloaded_table_is_read_whole_and_the_loader_comes_to_no_harm(postgresql_office, source, order):
    office = postgresql_office
    frame, responses = office.load_simulated("A", 3)
    office.sql("CREATE VIEW listed AS TABLE frame")
    (office.folder / "frame.sql").write_text("WITH all_units AS (TABLE frame) SELECT * FROM all_units")
    office.configure(source=source)
    with reloading(office, *order):
        assert sizes_read(office) == {"responses": len(responses), "frame": len(frame)}


def test_a_reader_needs_no_right_to_the_tables_behind_its_views(postgresql_office):
    office, role = postgresql_office, postgresql_office.engine.url.database
    frame, _ = office.load_simulated("A", 3)
    office.sql(f"CREATE ROLE {role} LOGIN; CREATE MATERIALIZED VIEW answers AS TABLE responses")
    office.sql(f'CREATE VIEW "Units: 100%" AS TABLE frame; GRANT SELECT ON answers, "Units: 100%" TO {role}')
    reader = Office(office.folder / "reader", office.engine.url.set(username=role).render_as_string())
    reader.configure(source='frame = "Units: 100%"\nresponses = "answers"')
    with reloading(office, "frame"):
        assert sizes_read(reader)["frame"] == len(frame)


def test_a_table_that_no_lock_reaches_is_not_taken_for_empty(postgresql_office, monkeypatch):
    office, read = postgresql_office, SourceReader.read
    office.load_simulated("A", 3)
    office.sql(
        "CREATE FUNCTION units() RETURNS SETOF frame STABLE LANGUAGE plpgsql "
        "AS 'BEGIN RETURN QUERY TABLE frame; END'; CREATE TABLE new_frame AS TABLE frame"
    )
    (office.folder / "frame.sql").write_text("SELECT * FROM units()")
    office.configure(source='frame = "frame.sql"')

    def reload_after_the_responses(reader, relation, origin, *rest):
        if origin == "table responses":
            office.sql("TRUNCATE frame; INSERT INTO frame TABLE new_frame")
        return read(reader, relation, origin, *rest)

    monkeypatch.setattr(SourceReader, "read", reload_after_the_responses)
    with pytest.raises(UnavailableError, match="was replaced while it was read"):
        sizes_read(office)


def test_a_run_gives_up_on_a_locked_table_and_on_a_busy_store(any_quick_office):
    office = any_quick_office
    office.load_simulated("A", 3)
    office.configure("[timeouts]\nlock_minutes = 0.005")
    with Store.for_writing(load_project(office.config)):
        assert "another run has been using the store" in office.refusal("run")
    with office.engine.connect() as holder:
        holder.exec_driver_sql("LOCK TABLE frame" if office.engine.name == "postgresql" else "BEGIN EXCLUSIVE")
        assert "database is locked; end the job that holds it" in office.refusal("run")
    assert "Published vintage 1" in office("run")
