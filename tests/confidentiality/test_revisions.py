"""What two exports give away together is protected, or else the run says so."""

import pytest

from tests.confidentiality.census import EVEN, RULES, hierarchy, load_census, load_places, withheld
from tests.tables.shops import months

GIVES_AWAY = "earlier public exports together give away"
GATE = '[release]\nhold_on = ["confidential"]\n'
SMALL = {"A": [70], "B": [50, 40], "E": [60, 30], "C": EVEN["C"], "D": EVEN["A"]}
HOMES = {"A": "P", "B": "P", "E": "P", "C": "Q", "D": "Q"}
exhaustive = pytest.mark.exhaustive


@exhaustive
def test_a_public_parent_that_takes_in_a_withheld_domain_is_withheld(quick_office):
    load_census(quick_office, SMALL, months(2), HOMES)
    quick_office("run")
    assert withheld(quick_office) == {"A", "B", "E"}
    quick_office.load(domains=hierarchy(HOMES | {"A": "Q"}))
    assert GIVES_AWAY not in quick_office("revise")
    assert withheld(quick_office) == {"A", "B", "E", "P", "Q"}
    assert "matches" in quick_office("verify")


def test_a_domain_that_leaves_holds_the_vintage_and_is_told_once(quick_office):
    office = quick_office
    load_census(office, SMALL, months(3), HOMES, GATE + RULES)
    office("run", "--period", "2023-02"), office("release", 1)
    office.sql("UPDATE frame SET domain = 'C' WHERE domain = 'A'")
    told = office("revise")
    assert "is held" in told
    assert f"{GIVES_AWAY} A (value): " in told
    assert "A-0" not in told
    office("release", 2)
    assert GIVES_AWAY not in office("run")


@exhaustive
@pytest.mark.parametrize(
    ("new", "is_told"), [({"N": [700]}, True), ({"N": [700], "M": EVEN["C"]}, False)], ids=["alone", "in company"]
)
def test_a_domain_that_arrives_needs_another_that_does(quick_office, new, is_told):
    load_census(quick_office, EVEN, months(2))
    quick_office("run")
    load_census(quick_office, EVEN | new, months(2))
    assert (f"{GIVES_AWAY} N (value): " in quick_office("revise")) == is_told
    assert "TOTAL" not in withheld(quick_office)
    assert is_told or withheld(quick_office) == {"M", "N"}
    assert "matches" in quick_office("verify")


@exhaustive
def test_a_domain_that_starts_in_a_new_period_gives_nothing_away(quick_office):
    load_census(quick_office, EVEN | {"N": [700]}, months(3))
    quick_office.sql("UPDATE frame SET first_period = '2023-03' WHERE domain = 'N'")
    quick_office.sql("DELETE FROM responses WHERE unit_id = 'N-0' AND period < '2023-03'")
    quick_office("run", "--period", "2023-02")
    told = quick_office("run")
    assert "newly confidential: N (value)" in told
    assert GIVES_AWAY not in told


@exhaustive
@pytest.mark.parametrize(
    ("step", "named"),
    [(1, "A (value, region east)"), (-1, "A (value, region east), A (value, region north)")],
    ids=["arrives", "leaves, and was the only cover of another"],
)
def test_a_category_that_comes_or_goes_is_its_domains_revision(quick_office, step, named):
    regions = {"north": [700], "south": EVEN["B"], "west": EVEN["C"]}
    first, second = [regions, regions | {"east": [333]}][::step]
    load_places(quick_office, first)
    quick_office("run")
    load_places(quick_office, second)
    assert f"{GIVES_AWAY} {named}: " in quick_office("revise")


@exhaustive
def test_a_new_confidential_parent_that_was_out_already_is_told(quick_office):
    load_census(quick_office, {"A": [9000], "B": [50, 40], "C": [9000, 8000, 7000]}, months(2), {"C": "Q"})
    quick_office("run")
    quick_office.load(domains=hierarchy({"A": "P", "B": "P", "C": "Q"}))
    assert f"{GIVES_AWAY} P (value): " in quick_office("revise")


@exhaustive
def test_a_hierarchy_from_before_the_first_public_export_is_not_held_against_it(quick_office):
    load_census(quick_office, SMALL, months(3), HOMES | {"A": "Q"}, rules="")
    quick_office("run", "--period", "2023-02")
    load_census(quick_office, SMALL, months(3), HOMES)
    quick_office("revise")
    assert GIVES_AWAY not in quick_office("run")
    assert withheld(quick_office) == {"A", "B", "E"}


@exhaustive
@pytest.mark.parametrize("factor", [1, 1000])
def test_a_renamed_variable_keeps_its_partners_or_is_told(quick_office, factor):
    office = quick_office
    _, responses = load_census(
        office, {"A": [700], "B": EVEN["B"], "C": [95, 85, 75, 60]}, months(3), {"A": "P", "B": "P", "C": "P"}
    )
    office("run", "--period", "2023-02")
    assert withheld(office) == {"A", "B"}
    responses.loc[responses["unit_id"].str.startswith("B") & (responses["period"] == "2023-03"), "value"] *= 3
    office.load(responses=responses.assign(variable="turnover", value=factor * responses["value"]))
    is_told = "is gone, and there is the new turnover" in office("run")
    expected = ({"A", "B"}, False) if factor == 1 else ({"A", "C"}, True)
    assert (withheld(office, "--variable", "turnover"), is_told) == expected
    assert "matches" in office("verify")
