import pytest

from tests.office import assert_same_figures
from tests.sql.stand_ins import standing_in_for

OPT_IN = "[store]\nallow_untested = true"


@pytest.fixture
def office(quick_office):
    quick_office.load_simulated("A", 3)
    return quick_office


def store_tables(office):
    return office.sql("SELECT name FROM sqlite_master WHERE name LIKE 'panelalign%'")


def test_a_new_one_is_refused_and_nothing_is_created(office):
    with standing_in_for("oracle", office):
        refusal = office.refusal("run")
        assert "a store in oracle is untested" in refusal and "allow_untested = true" in refusal
        assert store_tables(office).empty
        office.configure('[store]\nurl = "sqlite:///panelalign.db"')
        office("run")
        assert len(office.export()) and store_tables(office).empty


def test_a_duckdb_file_is_not_created_either(office):
    office.configure('[store]\nurl = "duckdb:///results.duckdb"')
    assert "a store in duckdb is untested" in office.refusal("run")
    assert "nothing has been published" in office.refusal("export")
    assert not (office.folder / "results.duckdb").exists()


@pytest.mark.slow
def test_one_that_is_in_use_goes_on_without_the_setting(office):
    with standing_in_for("other", office):
        office.configure(OPT_IN)
        office("run", "--period", "2023-02")
        office.configure()
        office("run")
        published = office.export()
    assert set(published["period"]) == {"2023-01", "2023-02", "2023-03", "2023-Q1"}
    office.url = office.url.replace("other+standin:", "sqlite:")
    office.configure()
    assert_same_figures(office.export(), published, tolerance=0)
