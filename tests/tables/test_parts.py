"""Parts add up to their whole, and the whole stays as it is."""

import numpy as np
import pandas as pd
import pytest

from tests.office import MONTHLY, Office, assert_consistent, assert_final_figures_stand, assert_same_figures
from tests.tables.shops import PARTS, Shops, assert_close, load_samples, totals


def assert_add_up(table, whole="turnover", parts=("domestic", "export")):
    assert_close(table[list(parts)].sum(axis=1, skipna=False), table[whole])


def of(rows, *variables):
    return rows[rows["variable"].isin(variables)]


def with_and_without(scenario, settings, plain=""):
    """The export under these settings, and that of the same extracts under the `plain` ones."""
    exports = []
    for own in (settings, plain):
        scenario.start_afresh()
        scenario.configure(own)
        scenario.run()
        exports.append(scenario.export())
    return exports


@pytest.mark.slow
def test_parts_add_up_at_every_depth_and_naming_them_changes_no_whole(scenario):
    _, responses = load_samples(scenario, "AB")
    export = responses[responses["variable"] == "export"]
    share = np.random.default_rng(1).uniform(0, 1, len(export))
    near, far = (
        export.assign(variable="near", value=export["value"] * share),
        export.assign(variable="far", value=export["value"] * (1 - share)),
    )
    scenario.load(responses=pd.concat([responses, near, far.sample(frac=0.9, random_state=0)]))
    deep, shallow = with_and_without(scenario, PARTS + '[variables.export]\nparts = ["near", "far"]', PARTS)
    assert_add_up(totals(deep))
    assert_add_up(totals(deep), "export", ("near", "far"))
    assert_consistent(deep, {"TOTAL": "AB"})
    assert_same_figures(*(of(rows, "turnover", "domestic", "export") for rows in (deep, shallow)))
    assert (totals(shallow).eval("abs(near + far - export) / export") > 0.001).any()


def test_a_part_that_is_a_census_stays_and_the_other_takes_the_error_of_the_whole(scenario):
    random = np.random.default_rng(0)
    shops = Shops.simulate(random)
    sample, census = shops.responses(shops.sample(random)), shops.responses()
    scenario.load(frame=shops.frame(), responses=pd.concat([of(sample, "turnover", "domestic"), of(census, "export")]))
    scenario.configure(PARTS)
    scenario.run()
    rows = scenario.export()
    assert_close(totals(rows).loc["A", "export"][shops.periods], shops.truth("export"))
    assert totals(rows, column="flags")["export"].str.contains("census").all()
    for measure in ("total", "change"):
        errors = rows[(rows["measure"] == measure) & (rows["estimator"] == "aligned")].groupby("variable")["std_error"]
        assert_close(errors.get_group("domestic"), errors.get_group("turnover"), 1e-6)


def load_census(office):
    shops = Shops.simulate(np.random.default_rng(0), units=12, periods=14)
    office.load(frame=shops.frame(), responses=shops.responses())
    office.configure(PARTS)
    return shops


def benchmarks(shops, **factors):
    rows = [("A", "2023", name, factor * shops.truth(name)[:12].sum()) for name, factor in factors.items()]
    return pd.DataFrame(rows, columns=["domain", "period", "variable", "value"])


@pytest.mark.slow
def test_parts_follow_the_benchmark_of_their_whole_in_proportion_month_after_month(quick_office):
    """A census can follow a benchmark only if one unit is absent, which here is so small that shares are exact."""
    census = load_census(quick_office)
    for values in census.values.values():
        values[0] *= 1e-7
    answers = np.ones((12, 14), bool)
    answers[0, 1::2] = False
    quick_office.load(responses=census.responses(answers), benchmarks=benchmarks(census, turnover=1.2))
    assert "refuted_final" not in quick_office("backfill", "2023-12", "2024-02")
    rows = quick_office.export()
    for name in census.values:
        assert_close(totals(rows).loc["A", name][census.periods], 1.2 * census.truth(name), 1e-6)
    assert totals(rows, column="flags")["export"].str.contains("benchmarked").all()


@pytest.mark.slow
def test_a_part_keeps_its_own_benchmark_and_the_other_makes_room(scenario):
    (shops,), _ = load_samples(scenario, periods=14)
    given = benchmarks(shops, turnover=1.1, export=1.3)
    scenario.load(benchmarks=given)
    scenario.configure(PARTS)
    for period in ("2023-12", "2024-01", "2024-02"):
        scenario.run(period)
    table = totals(scenario.export())
    assert_add_up(table)
    assert_close(table.loc[("A", "2023"), given["variable"]], given["value"])


def test_a_part_that_makes_room_for_a_doubtful_benchmark_shares_the_doubt(scenario):
    (shops,), _ = load_samples(scenario, periods=12)
    scenario.load(benchmarks=benchmarks(shops, export=1.4))
    scenario.configure(PARTS)
    scenario.run()
    domestic = scenario.export(estimator="aligned").query("variable == 'domestic' and period == '2023'").iloc[0]
    assert "benchmarked sources_disagree" in domestic["flags"]
    assert domestic["estimate"] < 0.85 * shops.truth("domestic").sum() < domestic["upper"] * 0.85


def test_benchmarks_that_do_not_add_up_leave_the_whole_alone_and_are_flagged(quick_office):
    (shops,), _ = load_samples(quick_office, periods=12)
    given = benchmarks(shops, turnover=1.2, domestic=1.1, export=1.1)
    quick_office.configure(PARTS)
    quick_office.load(benchmarks=given)
    assert "benchmark_not_met in A" in quick_office("run")
    table = totals(quick_office.export())
    assert_add_up(table)
    assert_close(table.loc[("A", "2023"), "turnover"], given["value"][0])


def test_answers_that_leave_out_a_part_are_scaled_flagged_and_never_refuted(quick_office):
    census = load_census(quick_office)
    quick_office.sql("UPDATE responses SET value = 1.25 * value WHERE variable = 'turnover'")
    told = quick_office("backfill", "2024-01", "2024-02")
    assert "parts_do_not_add_up" in told
    assert "sources_disagree in A" in told
    assert "refuted_final" not in told
    rows = quick_office.export()
    assert_close(totals(rows).loc["A", "export"][census.periods], 1.25 * census.truth("export"))
    assert_close(totals(rows, column="std_error").loc["A", "export"][census.periods], 0.25 * census.truth("export"))


@pytest.mark.parametrize("short_form", [["export"], ["domestic", "export"]])
def test_the_gap_of_a_stratum_that_was_not_asked_goes_to_the_parts_that_lack_it(scenario, short_form):
    census = load_census(scenario)
    responses = census.responses()
    is_small = ~responses["unit_id"].isin(census.units[: census.large])
    scenario.load(responses=responses[~(is_small & responses["variable"].isin(short_form))])
    scenario.run()
    rows = scenario.export()
    of_large = {name: values[: census.large].sum(axis=0) for name, values in census.values.items()}
    in_proportion = census.truth("turnover") * of_large["export"] / of_large["turnover"]
    expected = census.truth("export") if short_form == ["export"] else in_proportion
    assert_close(totals(rows).loc["A", "export"][census.periods], expected, 1e-7)
    assert totals(rows, column="flags")["export"].str.contains("not_asked").all()
    assert (totals(rows, column="std_error")["export"] > 0).all()


def test_parts_from_a_quarterly_survey_add_up_to_the_months_of_the_whole(scenario):
    random = np.random.default_rng(0)
    shops = Shops.simulate(random, periods=6)
    monthly = of(shops.responses(shops.sample(random)), "turnover")
    quarterly = of(shops.responses(shops.sample(random, step=0)), "domestic", "export")
    quarterly["period"] = np.where(quarterly["period"] < "2023-04", "2023-Q1", "2023-Q2")
    quarterly = quarterly.groupby(["unit_id", "period", "variable"], as_index=False).sum()
    frames = [shops.frame().assign(survey=name) for name in ("retail", "trade")]
    scenario.load(
        frame=pd.concat(frames),
        responses=pd.concat([monthly.assign(survey="retail"), quarterly.assign(survey="trade")]),
    )
    scenario.configure(PARTS, surveys=MONTHLY + '[surveys.trade]\nfrequency = "quarterly"')
    scenario.run()
    assert_add_up(totals(scenario.export()).loc["A"].loc[["2023-Q1", "2023-Q2", "2023-S1"]])


@pytest.mark.slow
def test_parts_that_are_named_late_leave_final_figures_alone_until_a_reopening(quick_office, tmp_path):
    load_samples(quick_office)
    quick_office("run")
    before = quick_office.export()
    quick_office.configure(PARTS)
    assert "composition_changed in A" in quick_office("revise")
    after = quick_office.export()
    assert_final_figures_stand(before, after)
    table = totals(after[after["status"] == "provisional"]).loc["A"]
    assert_add_up(table.loc[["2023-06", "2023-07", "2023-08"]])
    assert table.loc["2023-Q2"].isna().to_dict() == {"domestic": True, "export": True, "turnover": False}

    quick_office("revise", "--reopen", "2023-01")
    from_the_start = Office(tmp_path / "other")
    load_samples(from_the_start)
    from_the_start.configure(PARTS)
    from_the_start("run")
    assert_same_figures(quick_office.export(), from_the_start.export())


def test_a_part_may_be_negative_if_its_answers_are(scenario):
    census = load_census(scenario)
    values = census.values
    values["export"] = -3 * values["export"]
    values["turnover"] = values["domestic"] + values["export"]
    scenario.load(responses=census.responses())
    scenario.run()
    assert_close(totals(scenario.export()).loc["A", "export"][census.periods], census.truth("export"))
