"""The categories of a breakdown add up to their domain, and change nothing else."""

import numpy as np
import pandas as pd
import pytest

from tests.office import MONTHLY, assert_same_figures
from tests.tables.regions import BREAKDOWN, publish, true_regions
from tests.tables.shops import (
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


def test_a_census_is_exact_when_units_change_category_and_a_category_ends(scenario):
    shops = Shops.simulate(np.random.default_rng(0), units=15)
    shops.regions[::3, 3:] = "east"
    shops.regions[:, 5:][shops.regions[:, 5:] == "west"] = "south"
    estimates, errors, flags = publish(scenario, shops, shops.responses())
    assert_close(estimates, true_regions(shops))
    assert (errors == 0).all(axis=None)
    assert "no_population" in flags.loc["2023-06", "west"]


def test_a_new_name_for_a_sampled_category_changes_none_of_its_totals(scenario):
    random = np.random.default_rng(0)
    shops = Shops.simulate(random)
    responses = shops.responses(shops.sample(random))
    expected, *_ = publish(scenario, shops, responses)
    shops.regions[:, 4:][shops.regions[:, 4:] == "west"] = "east"
    scenario.start_afresh()
    renamed, *_ = publish(scenario, shops, responses)
    assert_close(renamed["east"] + renamed["west"], expected["west"])
    assert not renamed["west"].iloc[4:].any()


@pytest.mark.parametrize(
    "settings", ["", '[estimation]\ncovariance = "pairwise"', "[restrictions]\ngrowth_links = false"]
)
def test_a_lone_category_is_its_domain(scenario, settings):
    random = np.random.default_rng(0)
    shops = Shops.simulate(random)
    shops.regions[:] = "north"
    publish(
        scenario,
        shops,
        shops.responses(shops.sample(random) & (random.random((60, 8)) > 0.1)),
        BREAKDOWN + settings,
    )
    assert_same_figures(
        scenario.export(estimator="aligned", breakdown="region"), scenario.export(estimator="aligned"), tolerance=1e-5
    )


def test_an_absent_giant_and_a_typing_error_stay_in_their_own_regions(scenario):
    shops = Shops.simulate(np.random.default_rng(0), units=12, large=12)
    shops.regions[:] = REGIONS[np.arange(12) % 3, None]
    shops.values["turnover"][0] *= 10
    answers = np.ones((12, 8), bool)
    answers[0, -1] = False
    truth = true_regions(shops)
    shops.values["turnover"][1, -1] *= 1000
    estimates, errors, flags = (table.iloc[-1] for table in publish(scenario, shops, shops.responses(answers)))
    assert estimates["north"] == pytest.approx(truth["north"].iloc[-1], abs=2 * errors["north"])
    assert 0 < errors["north"] < 0.2 * estimates["north"]
    assert errors["south"] == pytest.approx(estimates["south"] - truth["south"].iloc[-1], rel=0.01)
    assert (estimates["west"], errors["west"]) == (pytest.approx(truth["west"].iloc[-1]), 0)
    assert flags.str.contains("large_unit_absent").to_dict() == {"north": True, "south": False, "west": False}


def test_a_category_without_a_respondent_claims_no_certainty(scenario):
    random = np.random.default_rng(0)
    shops = Shops.simulate(random)
    sampled = shops.sample(random, step=0)
    shops.regions[np.flatnonzero(~sampled[:, 0])[:2]] = "isle"
    estimates, errors, flags = publish(scenario, shops, shops.responses(sampled))
    assert not estimates["isle"].any()
    assert (true_regions(shops)["isle"] < 2 * errors["isle"]).all()
    assert flags["isle"].str.contains("few_respondents").all()


def test_take_all_respondents_do_not_hide_that_the_sample_missed_the_rest_of_a_category(scenario):
    random = np.random.default_rng(0)
    shops = Shops.simulate(random, units=300, periods=4, large=20)
    sampled = shops.sample(random, size=12, step=0)
    shops.regions[:12] = shops.regions[np.flatnonzero(~sampled[:, 0])[:40]] = "isle"
    sampled[0, -1] = False
    estimates, errors, _ = publish(scenario, shops, shops.responses(sampled))
    missing = true_regions(shops)["isle"] - estimates["isle"]
    assert (missing / errors["isle"]).between(0.7, 1.4).all()


def test_a_category_keeps_the_chance_of_the_draw_once_every_unit_has_been_sampled(scenario):
    """The stratum's own error then owes nothing to single respondents."""
    random = np.random.default_rng(0)
    shops = Shops.simulate(random, units=125, periods=8)
    responses = shops.responses(shops.sample(random, size=50, step=10))
    _, every_unit_seen, _ = publish(scenario, shops, responses)
    unseen = shops.frame().iloc[-1:].assign(unit_id="never drawn")
    scenario.start_afresh()
    _, one_unseen, _ = publish(scenario, shops, responses, frame=pd.concat([shops.frame(), unseen]))
    assert_close(every_unit_seen, one_unseen, 0.15)


@pytest.mark.parametrize("left", [0, 0.03, 0.2])
def test_a_closed_season_of_one_region_is_not_drowned_by_its_other_months(scenario, left):
    random = np.random.default_rng(2)
    shops = Shops.simulate(random, units=200)
    shops.values["turnover"][:, 4:6] *= np.where(shops.regions[:, 4:6] == "south", left, 1)
    estimates, errors, _ = publish(scenario, shops, shops.responses(shops.sample(random, size=50, step=3)))
    truth = true_regions(shops)["south"].iloc[4:6]
    assert_close(estimates["south"].iloc[4:6], truth, 0.35)
    assert (errors["south"].iloc[4:6] <= 0.35 * truth + 0.01 * estimates["south"].iloc[0]).all()


def test_a_stratum_below_the_cut_off_is_divided_by_the_auxiliary(scenario):
    shops = Shops.simulate(np.random.default_rng(0), units=20)
    sizes = shops.values["turnover"][:, :1]
    shops.values["turnover"] = 2 * sizes * np.linspace(1, 1.2, 8)
    frame = shops.frame().assign(size=sizes.ravel())
    responses = shops.responses(np.arange(20)[:, None] < shops.large)
    estimates, errors, _ = publish(scenario, shops, responses, frame=frame, surveys=MONTHLY + 'auxiliary = ["size"]')
    assert_close(estimates, true_regions(shops))
    assert (errors > 0).all(axis=None)


def test_a_slower_survey_of_all_units_gives_the_regions_of_a_partial_frame_their_level(scenario):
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
    publish(scenario, shops, both, frame=frames, surveys=MONTHLY + '[surveys.all]\nfrequency = "quarterly"')
    rows = scenario.export(estimator="aligned", breakdown="region")
    assert_close(totals(rows, "category").loc["A", "turnover", "2023-Q2"], true_regions(shops)[3:].sum(), 1e-6)


def test_a_category_that_only_a_slower_survey_has_goes_on_after_its_last_period(scenario):
    shops = Shops.simulate(np.random.default_rng(0), units=30, large=12)
    shops.regions[12:] = "isle"
    responses, frame = shops.responses().query("variable == 'turnover'"), shops.frame()
    quarters = responses[responses["period"] < "2023-07"]
    quarters = quarters.assign(period=np.where(quarters["period"] < "2023-04", "2023-Q1", "2023-Q2"))
    quarters = quarters.groupby(["unit_id", "period", "variable"], as_index=False).sum()
    of_large = [table[table["unit_id"].isin(shops.units[:12])].assign(survey="retail") for table in (frame, responses)]
    frames = pd.concat([of_large[0], frame.assign(survey="all")])
    both = pd.concat([of_large[1], quarters.assign(survey="all")])
    surveys = MONTHLY + '[surveys.all]\nfrequency = "quarterly"'
    estimates, errors, _ = publish(scenario, shops, both, frame=frames, surveys=surveys)
    assert_close(estimates[6:], true_regions(shops)[6:], 0.15)
    assert (errors["isle"][6:] > 0).all()
