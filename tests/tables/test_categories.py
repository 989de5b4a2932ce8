"""The categories of a breakdown add up to their domain, and change nothing else."""

import numpy as np
import pandas as pd
import pytest

from tests.office import MONTHLY, assert_same_figures
from tests.tables.shops import (
    BY_REGION,
    EVERYTHING,
    PARTS,
    RATIO,
    REGIONS,
    Shops,
    assert_close,
    assert_tables_add_up,
    load_samples,
    totals,
)

BREAKDOWN = f"[variables.turnover]\n{BY_REGION}"


def publish(office, shops, responses, settings=BREAKDOWN, frame=None, **options):
    """The regions' aligned totals, standard errors and flags by month, each with a column for each region."""
    office.load(
        frame=shops.frame() if frame is None else frame, responses=responses[responses["variable"] == "turnover"]
    )
    office.configure(settings, **options)
    office("run")
    return regions_of(office, shops.periods)


def regions_of(office, periods):
    rows = office.export("--breakdown", "region")
    return [
        totals(rows, "category", name).loc["A", "turnover"].loc[periods] for name in ("estimate", "std_error", "flags")
    ]


def true_regions(shops):
    return pd.DataFrame({region: shops.truth("turnover", region) for region in np.unique(shops.regions)})


def test_a_breakdown_adds_up_both_ways_and_changes_no_other_figure(any_quick_office):
    office = any_quick_office
    load_samples(office, "AB")
    office.configure(PARTS + RATIO)
    office("run")
    before, view = office.export(), office.sql("SELECT * FROM aligned_series ORDER BY 1, 2, 3, 4, 5")
    office.configure(EVERYTHING)
    office("revise")
    after, regions = assert_tables_add_up(office)
    pd.testing.assert_frame_equal(before, after, check_exact=True)
    pd.testing.assert_frame_equal(view, office.sql("SELECT * FROM aligned_series ORDER BY 1, 2, 3, 4, 5"))
    by_domain = totals(regions, "domain")
    assert_close(by_domain["A"] + by_domain["B"], by_domain["TOTAL"])
    own_view = office.sql("SELECT * FROM aligned_breakdowns")
    assert list(own_view) == list(regions)
    assert_close(totals(own_view, "category"), totals(regions, "category"), 1e-12)
    assert "matches its snapshot" in office("verify")


def test_a_census_is_exact_when_units_change_category_and_a_category_ends(quick_office):
    shops = Shops.simulate(np.random.default_rng(0), units=15)
    shops.regions[::3, 3:] = "east"
    shops.regions[:, 5:][shops.regions[:, 5:] == "west"] = "south"
    estimates, errors, flags = publish(quick_office, shops, shops.responses())
    assert_close(estimates, true_regions(shops))
    assert (errors == 0).all(axis=None)
    assert "no_population" in flags.loc["2023-06", "west"]


def test_a_new_name_for_a_sampled_category_changes_none_of_its_totals(quick_office):
    random = np.random.default_rng(0)
    shops = Shops.simulate(random)
    responses = shops.responses(shops.sample(random))
    expected, *_ = publish(quick_office, shops, responses)
    shops.regions[:, 4:][shops.regions[:, 4:] == "west"] = "east"
    renamed, *_ = publish(quick_office, shops, responses, BREAKDOWN + '[store]\nurl = "sqlite:///other.db"')
    assert_close(renamed["east"] + renamed["west"], expected["west"])
    assert not renamed["west"].iloc[4:].any()


@pytest.mark.parametrize(
    "settings", ["", '[estimation]\ncovariance = "pairwise"', "[restrictions]\ngrowth_links = false"]
)
def test_a_lone_category_is_its_domain(quick_office, settings):
    random = np.random.default_rng(0)
    shops = Shops.simulate(random)
    shops.regions[:] = "north"
    publish(
        quick_office,
        shops,
        shops.responses(shops.sample(random) & (random.random((60, 8)) > 0.1)),
        BREAKDOWN + settings,
    )
    assert_same_figures(
        quick_office.table("export", "--breakdown", "region"), quick_office.table("export"), tolerance=1e-5
    )


def test_an_absent_giant_and_a_typing_error_stay_in_their_own_regions(quick_office):
    shops = Shops.simulate(np.random.default_rng(0), units=12, large=12)
    shops.regions[:] = REGIONS[np.arange(12) % 3, None]
    shops.values["turnover"][0] *= 10
    answers = np.ones((12, 8), bool)
    answers[0, -1] = False
    truth = true_regions(shops)
    shops.values["turnover"][1, -1] *= 1000
    estimates, errors, flags = (table.iloc[-1] for table in publish(quick_office, shops, shops.responses(answers)))
    assert estimates["north"] == pytest.approx(truth["north"].iloc[-1], abs=2 * errors["north"])
    assert 0 < errors["north"] < 0.2 * estimates["north"]
    assert errors["south"] == pytest.approx(estimates["south"] - truth["south"].iloc[-1], rel=0.01)
    assert (estimates["west"], errors["west"]) == (pytest.approx(truth["west"].iloc[-1]), 0)
    assert flags.str.contains("large_unit_absent").to_dict() == {"north": True, "south": False, "west": False}


def test_a_category_without_a_respondent_claims_no_certainty(quick_office):
    random = np.random.default_rng(0)
    shops = Shops.simulate(random)
    sampled = shops.sample(random, step=0)
    shops.regions[np.flatnonzero(~sampled[:, 0])[:2]] = "isle"
    estimates, errors, flags = publish(quick_office, shops, shops.responses(sampled))
    assert not estimates["isle"].any()
    assert errors["isle"].isna().all()
    assert flags["isle"].str.contains("no_variation.*few_respondents").all()


def test_a_stratum_below_the_cut_off_is_divided_by_the_auxiliary(quick_office):
    shops = Shops.simulate(np.random.default_rng(0), units=20)
    sizes = shops.values["turnover"][:, :1]
    shops.values["turnover"] = 2 * sizes * np.linspace(1, 1.2, 8)
    frame = shops.frame().assign(size=sizes.ravel())
    responses = shops.responses(np.arange(20)[:, None] < shops.large)
    estimates, errors, _ = publish(
        quick_office, shops, responses, frame=frame, surveys=MONTHLY + 'auxiliary = ["size"]'
    )
    assert_close(estimates, true_regions(shops))
    assert (errors > 0).all(axis=None)


def test_a_slower_survey_of_all_units_gives_the_regions_of_a_partial_frame_their_level(quick_office):
    shops = Shops.simulate(np.random.default_rng(0), units=30, periods=6, large=6)
    shops.regions[:6] = REGIONS[np.arange(6) % 3, None]
    responses, frame = shops.responses().query("variable == 'turnover'"), shops.frame()
    quarters = responses.assign(period=np.where(responses["period"] < "2023-04", "2023-Q1", "2023-Q2"))
    quarters = quarters.groupby(["unit_id", "period", "variable"], as_index=False).sum()
    of_large = [table[table["unit_id"].isin(shops.units[:6])].assign(survey="retail") for table in (frame, responses)]
    frames, both = (
        pd.concat([of_large[0], frame.assign(survey="all")]),
        pd.concat([of_large[1], quarters.assign(survey="all")]),
    )
    publish(quick_office, shops, both, frame=frames, surveys=MONTHLY + '[surveys.all]\nfrequency = "quarterly"')
    rows = quick_office.table("export", "--breakdown", "region")
    assert_close(totals(rows, "category").loc["A", "turnover", "2023-Q2"], true_regions(shops)[3:].sum(), 1e-6)


def test_a_category_that_arrives_for_final_periods_is_empty_there_until_they_are_reopened(quick_office):
    shops = Shops.simulate(np.random.default_rng(0), units=15)
    before, *_ = publish(quick_office, shops, shops.responses())
    shops.regions[0] = "east"
    shops.regions[1, -1] = "coast"
    quick_office.load(frame=shops.frame())
    assert "composition_changed in A by region" in quick_office("revise")
    after, *_ = regions_of(quick_office, shops.periods)
    assert_close(after[list(before)][:5], before[:5], 0)
    assert after["east"][:5].isna().all()
    assert not after["coast"][:7].any()
    assert_close(after[5:], true_regions(shops)[5:])
    quick_office("revise", "--reopen", "2023-01")
    assert_close(regions_of(quick_office, shops.periods)[0], true_regions(shops))
