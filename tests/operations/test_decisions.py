"""Releasing a vintage, and taking one back."""

import pytest

from tests.office import Office, assert_consistent, assert_same_figures
from tests.releases.stores import RELEASES, restore_store, view_as_text

GATE = "[release]\nmax_revision = 0.001"


def scale(office, period, factor):
    office.sql(f"UPDATE responses SET value = {factor} * value WHERE period = '{period}' AND unit_id LIKE 'A-%'")


def states(office):
    return office.table("vintages")["state"].tolist()


def stored_rows(office):
    tables = ("vintages", "releases", "figures", "snapshots", "chunks", "results")
    return [office.sql(f"SELECT COUNT(*) FROM panelalign_{name}").iloc[0, 0] for name in tables]


@pytest.mark.slow
def test_a_bare_release_asks_for_the_number_once_a_held_vintage_has_been_replaced(quick_office):
    office = quick_office
    office.load_simulated("A", 3)
    office.configure(GATE)
    office("run")
    for _ in range(2):
        scale(office, "2023-03", 2)
        office("revise")
    assert "then run `panelalign release 3`" in office.refusal("release")
    assert "superseded by 3" in office.refusal("release", 2)
    assert states(office) == ["released", "superseded", "held"]
    assert office.table("diff", 2, 3)["causes"].str.fullmatch(r"corrected_response \(\d+\)").all()
    office("release", 3)
    scale(office, "2023-03", 2)
    office("revise")
    assert "Released vintage 4" in office("release")
    for factor in (2, 0.5, 3):  # held, passed, and held
        scale(office, "2023-03", factor)
        office("revise")
    assert "vintage 7 has replaced vintage 5" in office.refusal("release")


def test_a_run_says_that_it_discards_a_held_reopening(quick_office):
    quick_office.load_simulated("A", 6)
    quick_office("run", "--period", "2023-05")
    quick_office.configure("[release]\nhold_always = true")
    scale(quick_office, "2023-01", 2), quick_office("revise", "--reopen", "2023-01")
    assert "replaces the held reopening in vintage 2: repeat it with `revise --reopen 2023-01`" in quick_office("run")
    assert all("reopened" in causes for causes in quick_office.table("diff", 2, 3)["causes"])


def test_after_a_retraction_the_store_goes_on_as_if_the_mistake_had_never_been_made(any_quick_office, tmp_path):
    office = any_quick_office
    careful = Office(tmp_path / "careful")
    for one in (office, careful):
        one.load_simulated("AB", 8)
        one("run", "--period", "2023-05")
    before, view = office("export", "--estimator", "all"), view_as_text(office)
    scale(office, "2023-05", 4), office("revise"), office("run")
    mistaken, rows = {n: office("export", "--vintage", n) for n in (2, 3)}, stored_rows(office)

    assert "retract 3 first" in office.refusal("retract", 2, "--reason", "wrong file")
    assert "Vintage 2 for 2023-05 is current again" in office("retract", 3, "--reason", "too early")
    office("retract", 2, "--reason", "=wrong file, 'said' Ann", "--by", "Bea")
    assert (office("export", "--estimator", "all"), view_as_text(office)) == (before, view)
    assert stored_rows(office) == rows
    recorded = office.table("vintages").iloc[1]
    assert list(recorded[["state", "retracted_by", "reason"]]) == ["retracted", "Bea", "'=wrong file, 'said' Ann"]

    scale(office, "2023-05", 0.25)
    for one in (office, careful):
        one("run", "--period", "2023-06")
    assert_same_figures(office.export(), careful.export())
    assert_consistent(office.export())
    assert office.table("diff")["causes"].unique().tolist() == ["new_period"]
    for number, figures in mistaken.items():
        assert office.attempt("export", "--vintage", number)[1:] == (figures, f"Vintage {number} was retracted\n")
    for number in (2, 3, 4):
        assert "matches its snapshot" in office("verify", number)


@pytest.mark.slow
def test_a_revision_does_not_publish_a_retracted_mistake_again(quick_office):
    office = quick_office
    office.load_simulated("A", 3)
    office("run")
    before = office.export()
    scale(office, "2023-03", 4), office("revise")
    office("retract", 2, "--reason", "wrong file")
    assert "vintage 2 was retracted, and had the same input" in office("revise")
    assert_same_figures(office.export(), before, tolerance=0)
    scale(office, "2023-03", 0.26)
    told = office("revise")
    assert "Published vintage 4" in told
    assert "1. this follows the retraction of vintage 2" in told
    assert office("explain", "A", "--vintage", 2).startswith("Vintage 2 was retracted")


@pytest.mark.slow
def test_a_held_vintage_falls_with_its_base(quick_office):
    office = quick_office
    office.load_simulated("A", 3)
    office.configure(GATE)
    office("run")
    scale(office, "2023-03", 2), office("revise")
    assert "never released" in office.refusal("retract", 2, "--reason", "no")
    assert "--reason is empty" in office.refusal("retract", 1, "--reason", " ")
    assert "held vintage 2 builds on it" in office("retract", 1, "--reason", "test data")
    assert "which was retracted" in office.refusal("release", 2)
    assert "retracted already" in office.refusal("retract", 1, "--reason", "again")
    assert "every released vintage has been retracted" in office.refusal("export")
    assert "nothing to revise" in office.refusal("revise")
    assert office.sql("SELECT * FROM aligned_series").empty
    office("run", "--period", "2023-02"), office("verify")
    assert states(office) == ["retracted", "superseded", "released"]
    assert set(office.export()["vintage"]) == {3}


def test_the_upgrade_keeps_the_grants_on_the_view_and_the_views_built_on_it(tmp_path, new_database):
    office = Office(tmp_path, new_database())
    restore_store(office, RELEASES[0])
    office.sql("CREATE VIEW website AS SELECT * FROM aligned_series; GRANT SELECT ON aligned_series TO pg_monitor")
    current = office.sql("SELECT MAX(vintage) FROM website").iloc[0, 0]
    office("retract", current, "--reason", "wrong file")
    assert office.sql("SELECT MAX(vintage) FROM website").iloc[0, 0] < current
    assert office.sql("SELECT has_table_privilege('pg_monitor', 'aligned_series', 'SELECT')").iloc[0, 0]
