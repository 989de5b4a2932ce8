"""What was withheld stays protected, whatever happens to the store."""

import pytest

from tests.confidentiality.census import EVEN, GIANT, PAIRS, RULES, hierarchy, load_census, reasons, withheld
from tests.releases.stores import RELEASES, restore_store
from tests.tables.shops import months

SHORT_WINDOW = "[estimation]\nwindow_months = 13\n"


def scale(office, unit, period, factor):
    office.sql(f"UPDATE responses SET value = {factor} * value WHERE unit_id = '{unit}' AND period = '{period}'")


def flagged(office, *options):
    rows = office.table("export", *options)
    return set(rows["domain"][rows["flags"].str.contains("confidential")])


@pytest.mark.slow
def test_a_typing_error_is_remembered_until_the_office_starts_afresh(quick_office):
    office = quick_office
    load_census(office, EVEN)
    office("run")
    assert withheld(office) == set()

    scale(office, "D-0", "2023-04", 20)
    told = office("revise")
    assert "newly confidential: D (value)" in told
    assert "earlier public exports showed D (value)" in told
    assert "D-0" not in told
    assert withheld(office) == withheld(office, "--vintage", 1) == {"C", "D"}
    assert flagged(office, "--vintage", 1) == set()
    moved = office.table("diff")
    assert set(moved["domain"][moved["flags_new"].str.contains("confidential")]) == {"C", "D"}
    assert "earlier ones showed it up to 2023-04" in office("explain", "D")

    office("retract", 2, "--reason", "a typing error")
    assert flagged(office) == {"C", "D"}
    scale(office, "D-0", "2023-04", 0.051)
    assert "confidential" not in office("revise")
    assert withheld(office) == {"C", "D"}

    office.configure(f"{RULES}afresh_from = 5")
    assert "set it to 4" in office.refusal("revise")
    office.configure(f"{RULES}afresh_from = 4")
    assert "confidentiality_change" in office("revise")
    assert withheld(office) == set()
    assert withheld(office, "--vintage", 2) == {"C", "D"}
    assert all("matches" in office("verify", number) for number in (2, 4))


@pytest.mark.slow
def test_a_new_parent_does_not_undo_what_was_withheld(quick_office):
    office = quick_office
    load_census(office, EVEN | {"D": [50, 40]}, months(5))
    office("run", "--period", "2023-04")
    assert withheld(office) == {"C", "D"}
    # B is the smallest partner for the new parents, but its old figures are out.
    office.load(domains=hierarchy({"A": "AC", "C": "AC", "B": "BD", "D": "BD"}))
    office("run")
    assert withheld(office) == {"C", "D", "AC", "BD"}
    assert "matches" in office("verify")


def test_a_parent_that_has_been_withdrawn_is_still_known(quick_office):
    sizes = {name: [50, 40] for name in "ABCDEF"}
    load_census(quick_office, sizes, months(2), PAIRS | {"E": "EF", "F": "EF"})
    quick_office("run")
    quick_office.load(domains=hierarchy(dict.fromkeys("ABC", "ABC") | dict.fromkeys("DEF", "DEF")))
    quick_office("revise")
    assert quick_office.export("--domain", "AB")["estimate"].isna().all()
    assert withheld(quick_office) == {*sizes, "ABC", "DEF"}  # or C would be ABC less the old AB


@pytest.mark.exhaustive
def test_a_partner_that_becomes_confidential_gets_its_own_reason(quick_office):
    load_census(quick_office, EVEN | {"D": [50, 40]})
    quick_office("run")
    assert reasons(quick_office) == {"C": "secondary", "D": "few_units"}
    assert "no new vintage" in quick_office("revise")
    quick_office.sql("DELETE FROM responses WHERE unit_id IN ('C-0', 'C-1') AND period = '2023-04'")
    quick_office("revise")
    assert reasons(quick_office) == {"C": "few_units", "D": "few_units"}


@pytest.mark.slow
def test_rules_that_are_new_or_stricter_judge_the_totals_before_the_window(quick_office):
    office = quick_office
    load_census(office, EVEN, months(18), rules=SHORT_WINDOW)
    scale(office, "D-0", "2023-02", 20)
    office("run", "--period", "2023-06"), office("run")
    assert "add the section [confidentiality]" in office.refusal("export", "--public")

    office.configure(f"{SHORT_WINDOW}{RULES}max_share = 0.95")
    assert "run `panelalign revise`" in office.refusal("export", "--public")
    assert "Published vintage 3 for 2024-06: 0 figures" in office("revise")
    assert withheld(office) == set()

    office.configure(f"{SHORT_WINDOW}{RULES}")
    assert "laxer" in office.refusal("export", "--public")
    office("revise")
    assert withheld(office) == {"C", "D"}
    assert "export a later vintage" in office.refusal("export", "--public", "--vintage", 2)
    assert "matches" in office("verify")


@pytest.mark.exhaustive
def test_a_new_parent_is_judged_on_the_input_of_its_old_totals(quick_office):
    load_census(quick_office, EVEN, months(18), {"A": "AB", "B": "AB"}, SHORT_WINDOW + RULES)
    quick_office("run", "--period", "2023-12")
    quick_office.load(domains=hierarchy(PAIRS))
    quick_office("run")
    assert len(quick_office.export("--domain", "CD", "--period", "2023-04"))
    assert withheld(quick_office) == set()


@pytest.mark.slow
def test_a_gate_holds_a_vintage_that_withholds_more(quick_office):
    office, gate = quick_office, '[release]\nhold_on = ["confidential"]\nmax_growth = 0.5\n'
    load_census(office, EVEN, rules=gate + RULES)
    office("run")
    scale(office, "D-0", "2023-04", 20)
    told = office("revise")
    assert "the flag confidential is new in C (value), D (value)" in told
    assert "D 2023-04 (confidential)" in told
    assert withheld(office) == set()
    assert "run `panelalign release 2` first" in office.refusal("export", "--public", "--vintage", 2)
    assert flagged(office, "--vintage", 2) == {"C", "D"}
    assert "still awaits" in office("revise")

    office.configure(f"{gate}{RULES}max_share = 0.99")
    assert "Vintage 3 for 2023-04 is held" in office("revise")
    office("release", 3)
    assert withheld(office) == set()
    assert "never released" in office.refusal("export", "--public", "--vintage", 2)


@pytest.mark.slow
def test_verify_misses_no_lost_or_altered_row(quick_office):
    load_census(quick_office, EVEN | {"D": [50, 40]})
    quick_office("run")
    quick_office.sql("UPDATE panelalign_withheld SET domain = 'X' WHERE domain = 'C'")
    assert "it must withhold C (value)" in quick_office.refusal("verify")
    quick_office.sql("DELETE FROM panelalign_withheld WHERE domain = 'X'")
    assert "withheld 2 series, but panelalign_withheld has 1" in quick_office.refusal("verify")


@pytest.mark.slow
def test_the_section_is_added_to_a_store_of_the_first_release(quick_office):
    restore_store(quick_office, RELEASES[0])
    quick_office.config.write_text(f"{quick_office.config.read_text()}\n{RULES}min_units = 1000\n")
    quick_office("revise"), quick_office("release", 8)
    assert withheld(quick_office) == {"A", "B", "C", "AB", "TOTAL"}
    quick_office("report")
    assert "<svg" not in (quick_office.folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("server", ["postgresql_office", "mariadb_office"])
@pytest.mark.slow
def test_a_server_keeps_the_list(request, server):
    office = request.getfixturevalue(server)
    load_census(office, EVEN | {"A": GIANT, "B": EVEN["C"]}, months(5))
    office("run", "--period", "2023-04"), office("run")
    assert withheld(office) == {"A", "B"}
    assert "matches" in office("verify")
