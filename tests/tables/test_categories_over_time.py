"""Categories and breakdowns that change after figures have become final."""

import numpy as np
import pytest

from tests.tables.regions import publish, regions_of, true_regions
from tests.tables.shops import (
    EVERYTHING,
    PARTS,
    RATIO,
    REGIONS,
    Shops,
    assert_close,
    load_samples,
)


@pytest.mark.slow
def test_a_run_tells_of_units_whose_category_is_corrected_for_final_periods(quick_office):
    shops = Shops.simulate(np.random.default_rng(0), units=15)
    shops.regions[:2] = "north"
    publish(quick_office, shops, shops.responses())
    shops.regions[0, 6:] = "west"
    quick_office.load(frame=shops.frame())
    assert "another region" not in quick_office("revise")
    shops.regions[1, 2:] = "west"
    quick_office.load(frame=shops.frame())
    told = quick_office("revise")
    assert "units have another region for final periods in A" in told
    assert "--reopen 2023-03" in told


@pytest.mark.slow
def test_runs_go_on_when_a_growth_rate_comes_to_rest_on_a_category_that_is_final_and_empty(scenario):
    load_samples(scenario, periods=13)
    scenario.run("2023-07")
    scenario.configure(EVERYTHING)
    scenario.run("2023-08")
    scenario.run("2024-01")
    rows = scenario.export(breakdown="region", estimator="aligned", measure="growth")
    yearly = rows.query("variable == 'export' and period == '2024-01' and base_period == '2023-01'")
    assert len(yearly) == len(REGIONS)
    assert yearly["estimate"].isna().all()
    assert yearly["flags"].str.contains("composition_changed").all()


def test_a_breakdown_can_be_given_up_although_a_category_has_a_ratio_of_zero(scenario):
    shops = Shops.simulate(np.random.default_rng(0), units=15)
    shops.values["export"] *= shops.regions != "north"
    shops.values["domestic"] = shops.values["turnover"] - shops.values["export"]
    scenario.load(frame=shops.frame(), responses=shops.responses())
    scenario.configure(EVERYTHING)
    scenario.run("2023-07")
    scenario.configure(PARTS + RATIO)
    scenario.run()
    rows = scenario.export(breakdown="region", estimator="aligned")
    assert set(rows.loc[rows["period"] == "2023-07", "flags"]) == {"withdrawn"}


@pytest.mark.slow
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
