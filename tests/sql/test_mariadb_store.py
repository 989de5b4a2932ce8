"""The store on a real MariaDB, whose settings are as unhelpful as an office's can be."""

import io
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa

from schemas.config.settings import load_project
from schemas.errors import LockedError, RefusalError
from schemas.keys import SeriesKey
from sql.store import snapshots, tables
from sql.store.figures import insert_results
from sql.store.findings import COLUMNS, load_findings, record_findings
from sql.store.opening import Store
from sql.store.tables import insert_frame, select_frame
from tasks.estimate.results import pack
from tests.office import Office, simulated_survey, wait_for
from tests.releases.stores import view_as_text
from tests.years.surveys import benchmarks, joined, panel, periods_from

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


def live(office):
    """Gives what the commands say at each step."""
    office("run")
    office.sql("UPDATE responses SET value = 2 * value WHERE period = '2023-04'")
    assert "Vintage 2 for 2023-04 is held" in office("revise")
    office("release", "--by", "Zoë Łuk")
    said = [office("export", "--estimator", "all")]
    office("retract", 2, "--by", "Zoë Łuk", "--reason", "it's \\ wrong")
    assert "matches its snapshot" in office("verify", 2)
    decisions = office.table("vintages")[["state", "approved_by", "reason"]]
    return [*said, office("export", "--estimator", "all"), decisions.to_csv()]


def test_a_whole_life_gives_the_figures_that_sqlite_gives(mariadb_office, set_on_mariadb, tmp_path):
    set_on_mariadb(**UNHELPFUL)
    frame, responses = simulated_survey("ABC", 4)
    frame["domain"] = frame["domain"].map({"A": "A", "B": "a", "C": "á'\\Ж🛒"})
    on_sqlite, on_mariadb = Office(tmp_path / "plain"), Office(tmp_path / "served")
    gate = "[release]\nmax_revision = 0.2\n"
    on_sqlite.configure(gate)
    on_mariadb.configure(f'{gate}[store]\nurl = "{mariadb_office.url.replace("mariadb+pymysql", "mysql")}"')
    for office in (on_sqlite, on_mariadb):
        office.load(frame=frame, responses=responses)
    assert live(on_mariadb) == live(on_sqlite)
    set_on_mariadb(sql_select_limit=10**6)
    assert view_as_text(mariadb_office) == view_as_text(on_sqlite)
    assert pd.read_csv(io.StringIO(view_as_text(mariadb_office)))["domain"].nunique() == 4


@pytest.mark.parametrize(("packet", "is_split"), [(2**24, False), (2**17, True)])
def test_a_large_snapshot_reads_back(mariadb_office, set_on_mariadb, packet, is_split):
    set_on_mariadb(sql_mode="", max_allowed_packet=packet)
    random = np.random.default_rng(0)
    rows = pd.DataFrame(
        {"row_hash": random.integers(2**63, size=20_000, dtype=np.uint64), "value": random.random(20_000)}
    )
    with open_store(mariadb_office) as store, store.transaction() as connection:
        snapshots.insert_snapshot(connection, 1, "responses", snapshots.compare(connection, 0, "responses", rows))
        pd.testing.assert_frame_equal(snapshots.load_input(connection, 1, "responses"), rows, check_exact=True)
    assert (len(mariadb_office.sql("SELECT part FROM panelalign_chunks")) > 1) == is_split


def test_nothing_is_cut_short_or_rounded(mariadb_office, set_on_mariadb):
    set_on_mariadb(**UNHELPFUL | {"max_allowed_packet": 2**20})
    random = np.random.default_rng(0)
    awkward = [np.nan, 0.1 + 0.2, 5e-324, 1.7976931348623157e308, 2.0**53 + 2, 1e15 + 0.125, 1e-15 / 3]
    numbers = pd.DataFrame({"number": [*awkward, *random.normal(size=500) * 10.0 ** random.integers(-40, 40, 500)]})
    table = sa.Table("numbers", sa.MetaData(), sa.Column("number", sa.Double))
    findings = pd.DataFrame([["responses", "rule", "error", *["Ж" * 40_000] * 3]], columns=COLUMNS)
    moments = {"A": ("digest", random.bytes(100_000)), "a": ("", b""), "A ": ("", b"\\'\0")}
    with open_store(mariadb_office) as store:
        with store.transaction() as connection:
            table.create(connection)
            insert_frame(connection, table, numbers)
            pd.testing.assert_frame_equal(select_frame(connection, table.select()), numbers, check_exact=True)
            record_findings(connection, findings, None)
            pd.testing.assert_frame_equal(load_findings(connection)[COLUMNS], findings)
            insert_results(connection, 1, moments)
            stored = connection.execute(tables.results.select())
            assert {row.domain: (row.fingerprint, row.content) for row in stored} == moments
        with pytest.raises(RefusalError, match=r"refused \(DataError\)"), store.transaction() as connection:
            connection.execute(tables.project.insert(), {"name": "x" * 201})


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


def test_a_result_that_is_too_long_for_the_server_is_computed_again_with_its_family(
    mariadb_office, set_on_mariadb, monkeypatch
):
    office, months = mariadb_office, periods_from("2023-01", 12)
    office.load(**joined(*(panel(1000.0, months, domain) for domain in "ABC")))
    office.load(domains=pd.DataFrame({"domain": ["A", "B"], "parent": "P"}), benchmarks=benchmarks({"2023": 26e3}, "P"))
    set_on_mariadb(max_allowed_packet=2**20)

    def pack_a_long_one(result):
        return bytes(2**20) if SeriesKey("A", "value") in result.aligned.series else pack(result)

    monkeypatch.setattr("tasks.estimate.workload.pack", pack_a_long_one)
    office("run")
    office.sql("UPDATE responses SET value = 1.5 * value WHERE unit_id = 'C-1' AND period = '2023-12'")
    office("revise")
    assert office.sql("SELECT reused_domains FROM panelalign_vintages ORDER BY vintage")["reused_domains"].tolist() == [
        0,
        0,
    ]
    assert "matches its snapshot" in office("verify")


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
