"""The store on a real MariaDB, whose settings are as unhelpful as an office's can be."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from schemas.config_file import load_project
from schemas.errors import LockedError, RefusalError
from sql.results import insert_results
from sql.store import Store
from tests.office import Office, wait_for

UNHELPFUL = {
    "sql_mode": "ORACLE,ANSI_QUOTES,EMPTY_STRING_IS_NULL,NO_BACKSLASH_ESCAPES",
    "default_storage_engine": "MyISAM",
    "innodb_default_row_format": "compact",
    "sql_select_limit": 3,
    "max_allowed_packet": 64 * 1024,
    "tx_isolation": "READ-UNCOMMITTED",
}


def open_store(office):
    return Store.for_writing(load_project(office.config))


def test_a_row_that_the_server_cannot_take_names_the_setting_and_leaves_nothing(mariadb_office, set_on_mariadb):
    set_on_mariadb(**UNHELPFUL)
    with (
        open_store(mariadb_office) as store,
        pytest.raises(RefusalError, match="raise its max_allowed_packet to 2M"),
        store.transaction() as connection,
    ):
        insert_results(connection, 1, {"A": ("", b"small")})
        insert_results(connection, 1, {"B": ("", bytes(600_000))})
    assert mariadb_office.sql("SELECT * FROM panelalign_results").empty


def test_one_run_writes_at_a_time(mariadb_office, mariadb, tmp_path):
    office, name = mariadb_office, mariadb_office.engine.url.database
    office.sql(f"CREATE DATABASE {name}_other")
    neighbour = Office(tmp_path / "neighbour", office.url.replace(name, f"{name}_other"))
    waiting = "SELECT COUNT(*) FROM information_schema.processlist WHERE state = 'User lock'"
    with ThreadPoolExecutor(1) as pool:
        with open_store(office):
            open_store(neighbour).close()
            office.configure("[timeouts]\nlock_minutes = 0.002")
            with pytest.raises(LockedError, match="another run has been using the store"):
                open_store(office)
            office.configure("[timeouts]\nlock_minutes = 0")
            second = pool.submit(open_store, office)
            wait_for(lambda: office.sql(waiting).iloc[0, 0], seconds=30, pause=0.01)
        second.result().close()


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({"query": {"unix_socket": "no-such-socket"}}, "the store database cannot be reached"),
        ({"password": "hunter2"}, "the store database cannot be reached"),
        ({"database": "mistyped"}, "the store database cannot be reached"),
        ({"database": ""}, "the store URL names no database"),
    ],
)
def test_a_wrong_url_is_named(mariadb_office, offline_office, change, told):
    url = mariadb_office.engine.url.set(**change).render_as_string(hide_password=False)
    offline_office.configure(f'[store]\nurl = "{url}"')
    refusal = offline_office.refusal("export")
    assert told in refusal
    assert "hunter2" not in refusal
