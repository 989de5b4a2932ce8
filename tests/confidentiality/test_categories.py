"""A simulated survey with parts, regions and a ratio."""

import numpy as np
import pandas as pd
import pytest

from schemas.config.methodology import Methodology
from schemas.errors import RefusalError
from schemas.keys import SERIES
from tasks.disclosure.identities import require_no_remainder
from tests.confidentiality.census import EVEN, RULES, hierarchy, load_places, withheld
from tests.confidentiality.tables import follows
from tests.office import NUMBERS
from tests.tables.shops import BY_REGION, EVERYTHING, PARTS, REGIONS, Shops, load_samples
from tests.tables.test_own_sets import BALANCE, configure

PARTS_OF = {"turnover": ["domestic", "export"], "domestic": ["domestic"], "export": ["export"]}


def exported(office, *options):
    tables = [office.table("export", *options, *more) for more in ([], ["--breakdown", "region"])]
    return pd.concat(tables, ignore_index=True).fillna({"breakdown": "", "category": ""})


def with_terms(totals):
    """Of one period. The basic cells are shaped (domains, parts, regions)."""

    def terms(domain, variable, category):
        domains = np.array([domain in (name, "TOTAL") for name in "ABC"])
        parts = np.isin(PARTS_OF["turnover"], PARTS_OF[variable])
        regions = np.array([category in (name, "") for name in REGIONS])
        return (domains[:, None, None] & parts[:, None] & regions).ravel()

    return totals.assign(terms=[terms(*row) for row in totals[["domain", "variable", "category"]].to_numpy()])


@pytest.mark.slow
def test_a_giant_exporter_in_one_region_cannot_be_worked_out(quick_office):
    office, random = quick_office, np.random.default_rng(1)
    shops = [Shops.simulate(random, domain, units=45, periods=5, large=15) for domain in "ABC"]
    for one in shops:
        one.regions[:] = np.resize(REGIONS, 45)[:, None]
    giant = shops[0].values
    giant["export"][0] = 5 * giant["export"][::3].sum(axis=0)
    giant["turnover"][0] = giant["export"][0] + giant["domestic"][0]
    responses = pd.concat(one.responses(one.sample(random)) for one in shops)
    office.load(frame=pd.concat(one.frame() for one in shops), responses=responses)
    office.configure(EVERYTHING + RULES)
    assert "newly confidential: A (export, region north)" in office("run")

    plain, public = exported(office), exported(office, "--public")
    is_withheld = public["flags"] == "confidential"
    assert plain["flags"].str.contains("confidential").equals(is_withheld)
    assert public.loc[is_withheld, NUMBERS].isna().all(axis=None)
    assert plain["estimate"].notna().all()

    listed = set(public.loc[is_withheld, SERIES].itertuples(index=False, name=None))
    of_totals = {labels for labels in listed if labels[1] != "share"}
    assert len(of_totals) == 8  # the corners of a box: two domains, two variables and two regions
    assert listed - of_totals == {(domain, "share", *place) for domain, _, *place in of_totals}
    for _, totals in public[public["measure"] == "total"].groupby("period"):
        totals = with_terms(totals)
        assert not follows(totals[totals["estimate"].isna()], totals.dropna(subset="estimate")).any()

    ratios = office.table("export", "--public", "--breakdown", "region", "--measure", "ratio", "--domain", "A")
    assert ratios["estimate"].isna().groupby(ratios["category"]).all().sum() == 2
    assert "matches" in office("verify")


def test_a_part_that_follows_in_each_category_must_be_broken_down(quick_office):
    load_samples(quick_office, periods=1)
    quick_office.configure(f"{PARTS}{BY_REGION}[variables.domestic]\n{BY_REGION}{RULES}")
    assert "add 'region' to the breakdowns of 'export'" in quick_office.refusal("run")


def test_so_must_several_parts_and_the_parts_of_a_part():
    def with_regions(*names):
        variables = {"all": {"parts": ["home", "abroad"]}, "abroad": {"parts": ["near", "far"]}}
        variables |= {name: variables.get(name, {}) | {"breakdowns": ["region"]} for name in names}
        return Methodology(surveys={"retail": {"frequency": "monthly"}}, variables=variables)

    for names in (["all"], ["home", "near"], ["all", "home", "abroad"], ["all", "home", "near", "far"]):
        require_no_remainder(with_regions(*names))
    for names, lacking in ((["all", "home"], "'far', 'near'"), (["all", "home", "near"], "'far'")):
        with pytest.raises(RefusalError, match=f"breakdowns of {lacking}$"):
            require_no_remainder(with_regions(*names))


COUNTIES = {"north n1": [700], "north n2": EVEN["C"], "south s1": EVEN["B"], "south s2": EVEN["A"]}


def withheld_categories(office):
    return set(office.sql("SELECT category FROM panelalign_withheld")["category"])


def test_a_county_does_not_follow_from_its_region(quick_office):
    load_places(quick_office, COUNTIES, ["region", "county"])
    quick_office("run")
    assert withheld_categories(quick_office) == {"n1", "n2"}


@pytest.mark.exhaustive
@pytest.mark.parametrize(("first_period", "partner"), [("2023-01", "s1"), ("2023-02", "n2")])
def test_counties_nest_in_the_periods_in_which_none_crosses_a_border(quick_office, first_period, partner):
    load_places(quick_office, COUNTIES | {"south n2": [500]}, ["region", "county"])
    quick_office.sql(f"UPDATE frame SET first_period = '{first_period}' WHERE unit_id = 'south n2-0'")
    quick_office.sql(f"DELETE FROM responses WHERE unit_id = 'south n2-0' AND period < '{first_period}'")
    quick_office("run")
    assert withheld_categories(quick_office) == {"n1", partner}
    assert "matches" in quick_office("verify")


@pytest.mark.exhaustive
def test_a_large_table_finds_the_partner_within_the_region(quick_office):
    sizes = {f"r{n // 2} c{n}": [100 + 10 * n] * 3 for n in range(120)} | {"r50 c100": [700]}
    load_places(quick_office, sizes, ["region", "county"])
    quick_office("run")
    assert withheld_categories(quick_office) == {"c100", "c101"}

    # A new parent's category that has nothing under it to hide behind.
    quick_office.sql("UPDATE responses SET value = 100 * value WHERE unit_id = 'r3 c6-0'")
    quick_office.load(domains=hierarchy({"A": "P"}))
    assert "together give away P (value, county c6)" in quick_office("revise")


@pytest.mark.exhaustive
def test_the_variables_of_an_own_set_are_withheld_together(quick_office):
    random = np.random.default_rng(0)
    shops = [Shops.simulate(random, domain, units=20, periods=3, large=20) for domain in "ABC"]
    shops[0].values["export"][2:] = 0
    shops[0].values["turnover"] = shops[0].values["domestic"] + shops[0].values["export"]
    quick_office.load(
        frame=pd.concat(one.frame() for one in shops), responses=pd.concat(one.responses() for one in shops)
    )
    configure(quick_office, BALANCE, RULES, FIXED=["turnover"])
    quick_office("run")
    assert "A" in withheld(quick_office)
    assert len(withheld(quick_office)) == 2
