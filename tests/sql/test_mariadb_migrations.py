"""MariaDB commits each change to a table at once, and 0.1.0 left its tables to the server's defaults."""

import re
from contextlib import contextmanager

import pytest
import sqlalchemy as sa
from alembic import command, config

from schemas.config.settings import load_project
from sql.store.opening import MIGRATIONS, VERSION_TABLE, Store, known_formats
from tests.office import Office
from tests.releases.stores import RELEASES, restore_store, view_as_text


class KilledError(Exception):
    pass


@contextmanager
def killed_after(step):
    def interrupt(connection, cursor, statement, *_):
        if re.match(step, statement.strip()):
            raise KilledError

    sa.event.listen(sa.Engine, "after_cursor_execute", interrupt)
    try:
        yield
    finally:
        sa.event.remove(sa.Engine, "after_cursor_execute", interrupt)


def definitions(office):
    names = office.sql("SHOW TABLES").iloc[:, 0]
    return {name: office.sql(f"SHOW CREATE TABLE {name}").iloc[0, 1] for name in names}


def test_a_migration_that_is_interrupted_again_and_again_gets_there(mariadb_office):
    project = load_project(mariadb_office.config)
    Store.for_writing(project).close()
    expected = definitions(mariadb_office)
    mariadb_office.sql("DROP VIEW aligned_series, aligned_breakdowns")
    mariadb_office.sql(f"DROP TABLE {', '.join(expected.keys() - {'aligned_series', 'aligned_breakdowns'})}")
    early = ("CREATE INDEX", "CREATE VIEW", "CREATE.*_levels", "CREATE OR REPLACE", "ALTER.*_findings")
    for step in (*early, "ALTER.*ADD COLUMN breakdown", "CREATE.*_withheld", r"CREATE\s+VIEW aligned_breakdowns"):
        with killed_after(step), pytest.raises(KilledError):
            Store.for_writing(project)
    Store.for_writing(project).close()
    assert definitions(mariadb_office) == expected
    assert mariadb_office.sql(f"SELECT * FROM {VERSION_TABLE}").iloc[0, 0] == known_formats()[-1]


def test_a_view_of_the_offices_own_is_not_replaced(mariadb_office):
    mariadb_office.sql("CREATE VIEW aligned_series AS SELECT 1 AS theirs")
    for _ in range(2):
        assert "already exists" in mariadb_office.refusal("run")
    assert list(mariadb_office.sql("SELECT * FROM aligned_series")) == ["theirs"]


@pytest.fixture
def old_offices(mariadb_office, set_on_mariadb, tmp_path):
    """The recorded store of 0.1.0 on SQLite, and its rows in the tables that 0.1.0 made on a lax MariaDB."""
    set_on_mariadb(sql_mode="", default_storage_engine="MyISAM")
    recorded = Office(tmp_path / "recorded")
    restore_store(recorded, RELEASES[0])
    settings, old_tables = config.Config(), sa.MetaData()
    settings.set_main_option("script_location", str(MIGRATIONS))
    with mariadb_office.engine.begin() as target, recorded.engine.connect() as origin:
        settings.attributes["connection"] = target
        command.upgrade(settings, "0001")
        old_tables.reflect(origin, only=lambda name, _: name.startswith("panelalign_") and name != VERSION_TABLE)
        for table in old_tables.sorted_tables:
            target.execute(table.insert(), [dict(row) for row in origin.execute(table.select()).mappings()])
    mariadb_office.configure((RELEASES[0] / "settings.toml").read_text(encoding="utf-8"))
    return recorded, mariadb_office


def test_a_store_of_the_first_release_opens_whole_and_for_its_owner_only(old_offices):
    recorded, office = old_offices
    stranger = Office(office.folder / "stranger", office.url)
    stranger.configure(surveys='[surveys.other]\nfrequency = "monthly"', source='responses = "others"')
    assert "belongs to another project" in stranger.refusal("export")
    assert office.sql(f"SELECT * FROM {VERSION_TABLE}").iloc[0, 0] == "0001"

    for question in ("vintages", "export --estimator all --vintage 7", "findings --vintage 1", "verify 6"):
        assert office(*question.split()) == recorded(*question.split())
    assert view_as_text(office) == view_as_text(recorded)
    kinds = office.sql(
        "SELECT DISTINCT engine, table_collation FROM information_schema.tables "
        "WHERE table_schema = DATABASE() AND table_type = 'BASE TABLE'"
    )
    assert kinds.to_numpy().tolist() == [["InnoDB", "utf8mb4_nopad_bin"]]


def test_a_snapshot_that_the_first_release_cut_short_is_reported(old_offices):
    _, office = old_offices
    office.sql("UPDATE panelalign_chunks SET content = CONCAT(REPEAT(content, 20), 'x') WHERE input = 'responses'")
    assert office.sql("SELECT MAX(LENGTH(content)) FROM panelalign_chunks").iloc[0, 0] == 2**16 - 1
    assert "the snapshot of the responses in vintage 1 is damaged" in office.refusal("verify", 1)
