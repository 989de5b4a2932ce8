"""The source on a real MariaDB: a loader at work, and the types that its driver mistreats."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from schemas.errors import LockedError, RefusalError, UnavailableError
from sql.source.reader import SourceReader, read_source
from tests.office import Office, assert_same_figures, wait_for
from tests.sql.extracts import cells_read, sizes_read

WAITING = "SELECT COUNT(*) FROM information_schema.processlist WHERE state LIKE 'Waiting for table metadata lock'"


@pytest.fixture
def office(mariadb_office):
    frame, responses = mariadb_office.load_simulated("A", 3)
    mariadb_office.sizes = {"responses": len(responses), "frame": len(frame)}
    return mariadb_office


@pytest.fixture
def between_the_tables(monkeypatch):
    """Does something once the responses have been read, and before the frame is."""

    def arrange(action):
        def read_and_act(reader, relation, origin, *rest):
            part = read(reader, relation, origin, *rest)
            if origin == "table responses":
                action()
            return part

        monkeypatch.setattr(SourceReader, "read", read_and_act)

    read = SourceReader.read
    return arrange


def wait_until_blocked(office):
    wait_for(lambda: office.sql(WAITING).iloc[0, 0], seconds=30, pause=0.01)


def test_it_gives_the_figures_that_sqlite_gives(office, set_on_mariadb, tmp_path):
    set_on_mariadb(sql_mode="ORACLE,EMPTY_STRING_IS_NULL", sql_select_limit=3)
    (office.folder / "answers.sql").write_text(
        """WITH r AS (SELECT * FROM "responses" WHERE unit_id LIKE 'A' || '%') SELECT * FROM r ORDER BY period;"""
    )
    office.configure(source='responses = "answers.sql"')
    plain = Office(tmp_path / "plain")
    plain.load_simulated("A", 3)
    office("run"), plain("run")
    assert_same_figures(office.export(), plain.export())


def test_nothing_can_be_written(office):
    for statement in ("DELETE FROM responses", "DROP TABLE responses"):
        with (
            pytest.raises(RefusalError, match="source database refused"),
            read_source(office.engine.url, lambda _: []) as reader,
        ):
            reader.connection.exec_driver_sql(statement)
    assert sizes_read(office) == office.sizes


def test_a_loader_does_not_wait_and_its_changes_are_not_seen(office, set_on_mariadb, between_the_tables):
    set_on_mariadb(innodb_lock_wait_timeout=0, lock_wait_timeout=0, tx_isolation="READ-COMMITTED")

    def load():
        office.sql("UPDATE responses SET value = 0")
        office.sql("INSERT INTO responses VALUES ('new', '2023-03', 1)")
        office.sql("DELETE FROM frame")

    between_the_tables(load)
    assert sizes_read(office) == office.sizes
    assert office.sql("SELECT * FROM frame").empty


@pytest.mark.parametrize("source", ["", 'frame = "listed"', 'frame = "frame.sql"'])
@pytest.mark.parametrize("change", ["TRUNCATE frame", "RENAME TABLE frame TO old_frame, new_frame TO frame"])
def test_a_table_is_not_replaced_under_a_run(office, between_the_tables, source, change):
    office.sql("CREATE VIEW listed AS SELECT * FROM frame")
    office.sql("CREATE TABLE new_frame LIKE frame")
    (office.folder / "frame.sql").write_text("WITH units AS (SELECT * FROM frame) SELECT * FROM units")
    office.configure(source=source)
    with ThreadPoolExecutor(1) as pool:
        loading = []
        between_the_tables(lambda: (loading.append(pool.submit(office.sql, change)), wait_until_blocked(office)))
        assert sizes_read(office) == office.sizes
        loading[0].result()
    assert office.sql("SELECT * FROM frame").empty


def test_a_run_waits_for_a_loader_that_locks_its_table_but_not_for_ever(office):
    office.sql("CREATE TABLE new_frame AS SELECT * FROM frame")
    with office.engine.connect() as loader, ThreadPoolExecutor(1) as pool:
        loader.exec_driver_sql("LOCK TABLES frame WRITE, new_frame READ")
        loader.exec_driver_sql("TRUNCATE frame")
        office.configure("[timeouts]\nlock_minutes = 0.001")
        with pytest.raises(LockedError, match="database is locked; end the job that holds it"):
            sizes_read(office)
        office.configure()
        reading = pool.submit(sizes_read, office)
        wait_until_blocked(office)
        loader.exec_driver_sql("INSERT INTO frame SELECT * FROM new_frame")
        loader.exec_driver_sql("UNLOCK TABLES")
        assert reading.result() == office.sizes


def test_a_table_that_a_loader_has_emptied_is_never_taken_in_silence(office):
    office.sql("CREATE TABLE benchmarks (domain TEXT, period TEXT, value DOUBLE)")
    assert "table benchmarks is empty" in office.attempt("check")[2]
    with office.engine.connect() as loader:
        loader.exec_driver_sql("INSERT INTO benchmarks VALUES ('A', '2023-Q1', 5e4)")
        with pytest.raises(UnavailableError, match="table benchmarks was empty, and is being filled"):
            sizes_read(office)


@pytest.mark.parametrize("engine", ["MyISAM", "Aria"])
def test_a_change_to_a_table_without_transactions_is_noticed(office, between_the_tables, engine):
    office.sql(f"ALTER TABLE frame ENGINE = {engine}")
    assert sizes_read(office) == office.sizes
    between_the_tables(lambda: office.sql("DELETE FROM frame LIMIT 5"))
    with pytest.raises(UnavailableError, match="changed while it was read"):
        sizes_read(office)


def test_an_account_needs_the_right_to_select_from_its_views_and_no_other(office):
    name = office.engine.url.database
    office.sql("CREATE VIEW `Units 100%` AS SELECT * FROM frame")
    office.sql(f"CREATE USER {name}@localhost")
    for relation in ("responses", "`Units 100%`"):
        office.sql(f"GRANT SELECT ON {relation} TO {name}@localhost")
    reader = Office(office.folder / "reader", office.engine.url.set(username=name).render_as_string())
    reader.configure(source=f'frame = "{name}.Units 100%"')
    assert sizes_read(reader) == office.sizes


def replace_responses(office, columns, *rows):
    office.sql(f"CREATE OR REPLACE TABLE responses ({columns})")
    office.sql(f"INSERT INTO responses VALUES {', '.join(f'({row})' for row in rows)}")


@pytest.mark.parametrize(
    ("kind", "old", "others"),
    [
        ("VARCHAR(20) CHARACTER SET utf8mb4", "mai 2020", ["maí 2020", "2023-01", ""]),
        ("VARBINARY(20)", "2020-05", ["2023-01", "never"]),
        ("ENUM('2023', '2020', '2')", "2020", ["2023", "2"]),
        ("INT", 202005, [202301, 0]),
        ("DATE", "2020-05-01", ["2023-01-01", "0000-00-00", "2020-05-00"]),
        ("TIMESTAMP NULL", "2020-05-01", ["2023-01-15", "0000-00-00"]),
    ],
)
def test_only_the_rows_of_old_periods_are_skipped(office, set_on_mariadb, kind, old, others):
    """To the usual collation, the unreadable maí is the same as mai."""
    rows = [f"'old', {old!r}, 1", "'kept', NULL, 1", *(f"'kept', {period!r}, 1" for period in others)]
    replace_responses(office, f"unit_id TEXT, period {kind}, value INT", *rows)
    set_on_mariadb(sql_mode="EMPTY_STRING_IS_NULL")
    assert cells_read(office, since="2023-01")["responses"]["unit_id"] == ["kept"] * (1 + len(others))


def test_cells_arrive_as_they_were_stored(office):
    replace_responses(
        office,
        "unit_id BINARY(4), period DATE, value FLOAT, imputed BIT, surprise BOOLEAN",
        "'A1', '0000-00-00', 1234567, 1, TRUE",
        "x'ff00fe01', NULL, 47.11, 0, FALSE",
    )
    assert cells_read(office)["responses"] == {
        "unit_id": ["A1", "0xff00fe01"],
        "period": ["0000-00-00", None],
        "value": [1234567, 47.11],
        "imputed": [1, 0],
        "surprise": [1, 0],
    }


def test_a_timestamp_keeps_its_month_and_its_moment(office, set_on_mariadb):
    # A zone that puts its clocks forward on 31 March 2024 and back on 27 October, at 01:00 UTC.
    for table, rows in {
        "": "(1, 'N')",
        "_name": "('Office', 1)",
        "_transition_type": "(1, 0, 3600, 0, 'W'), (1, 1, 7200, 1, 'S')",
        "_transition": "(1, 1711846800, 1), (1, 1729990800, 0)",
    }.items():
        office.sql(f"REPLACE INTO mysql.time_zone{table} VALUES {rows}")
    set_on_mariadb(time_zone="+00:00")
    replace_responses(
        office,
        "unit_id TEXT, period TIMESTAMP NULL, value INT, received_at TIMESTAMP(3) NULL",
        "'A', '2024-01-31 23:00', 1, '2024-10-27 00:30:00.25'",
        "'A', '2024-06-30 22:00', 1, '2024-10-27 01:30'",
        "'A', '0000-00-00', 1, NULL",
    )
    set_on_mariadb(time_zone="Office")
    read = cells_read(office)["responses"]
    assert read["period"] == ["2024-02-01T00:00:00+01:00", "2024-07-01T00:00:00+02:00", "0000-00-00 00:00:00"]
    assert read["received_at"] == ["2024-10-27T02:30:00.250000+02:00", "2024-10-27T02:30:00+01:00", None]
