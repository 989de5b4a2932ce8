"""The study on quarterly populations and on domains, without Prefect."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from estimation import Period, estimate_survey
from schemas.config.study import Study
from schemas.errors import RefusalError
from tasks.study.presentation import draw_study_chart, readable
from tasks.study.replicates import Replicates, run_replicates, summarise
from tasks.study.setup import set_up
from tasks.study.simulation import simulate_population

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
DESIGN = {"strata": [0.6, 0.95], "sample_sizes": [12, 12]}
ONE_SETTING = {"windows": [15], "links": [[1, 4]]}
BY_GROUP = {"column": "group"}


def quarterly(units=200, group="a", seed=0):
    """A simulated population from 2000-Q1 to 2005-Q4."""
    months = simulate_population(units, Period.between(24000, 24071, 1), np.random.default_rng(seed))
    labels = [str(period) for period in Period.between(24000, 24071, 3)]
    wide = pd.DataFrame(months.values.reshape(-1, 24, 3).sum(axis=2), columns=labels)
    wide["unit"] = [f"{group}{number}" for number in wide.index]
    return wide.melt("unit", var_name="period").dropna().assign(group=group)


def groups(*sizes):
    parts = [quarterly(units, "abcdefgh"[number], number) for number, units in enumerate(sizes)]
    return pd.concat(parts, ignore_index=True)


@pytest.fixture
def prepare(tmp_path):
    def prepare(rows, **keys):
        rows.to_csv(tmp_path / "population.csv", index=False)
        study = Study.model_validate({"design": DESIGN, "compare": ONE_SETTING} | keys)
        return set_up(study, tmp_path / "population.csv")

    return prepare


def run(setup, replicates):
    return summarise(setup, run_replicates(Replicates(setup, range(replicates))))


def row(table, estimator, measure="total", domain="TOTAL"):
    return table.set_index(["domain", "measure", "estimator"]).loc[domain, measure, estimator]


def true_totals(setup):
    return np.array([np.nansum(register.values, axis=0) for register in setup.registers])


@pytest.mark.slow
def test_a_quarterly_study_includes_productions_default_and_scores_four_quarters(prepare):
    setup = prepare(quarterly(), compare={})
    table = run(setup, 2)
    assert [str(setup.periods[index]) for index in setup.references] == [f"2005-Q{n}" for n in (1, 2, 3, 4)]
    assert list(table["measure"].unique()) == ["total", "3-month growth", "12-month growth"]
    aligned = table[table["estimator"] == "aligned"]
    assert set(zip(aligned["window_months"], aligned["links"], strict=True)) == {
        (window, links) for window in (15, 24, 36) for links in ("1", "1 4")
    }
    assert setup.notes == []
    assert len(prepare(quarterly(), compare={"windows": [13]}).references) == 4


@pytest.mark.parametrize("last_period", ["2004-Q4", "2004-12", "2004-12-31"])
def test_quarters_may_be_given_as_dates(prepare, last_period):
    rows = quarterly()
    dates = pd.PeriodIndex(rows["period"], freq="Q").strftime("%Y-%m-%d")
    dated, labelled = prepare(rows.assign(period=dates), last_period=last_period), prepare(rows, last_period="2004-Q4")
    assert dated.periods == labelled.periods
    np.testing.assert_array_equal(true_totals(dated), true_totals(labelled))


def test_settings_without_effect_are_accepted_and_told(prepare):
    setup = prepare(quarterly(), compare={"windows": [36], "links": [[1, 12]], "bias_correction": [False, True]})
    assert len(setup.variants) == 1
    assert "no longer needed" in setup.notes[0]
    assert "a year is 4 here" in setup.notes[1]


def test_a_census_has_no_error_whatever_the_signs(prepare):
    rows = groups(60, 40)
    rows.loc[(rows["group"] == "b") | (rows.index % 7 == 0), "value"] *= -1
    rows.loc[rows["group"] == "a", "value"] *= 10
    census = {"strata": [0.9], "sample_sizes": [500], "nonresponse": 0.0, "take_all_nonresponse": 0.0}
    table = run(prepare(rows, design=census, domains=BY_GROUP), 2)
    # Chaining misses births and deaths even in a census.
    exact = table[table["estimator"] != "chained"]
    assert (exact["mse"] < 1e-20).all()
    assert (exact["coverage"].dropna() == 1).all()
    assert (table["missing"] == 0).all()


@pytest.mark.slow
def test_the_aligned_ratio_estimator_is_a_variant_against_the_same_baseline(prepare):
    plain = run(prepare(quarterly()), 20)
    both = run(prepare(quarterly(), compare=ONE_SETTING | {"estimator": ["expansion", "ratio"]}), 20)
    pd.testing.assert_frame_equal(both[both["estimator"] != "aligned ratio"].reset_index(drop=True), plain)
    assert row(both, "aligned ratio")["mse_ratio"] < row(both, "aligned")["mse_ratio"]
    assert both[both["estimator"].str.startswith("imputed")]["coverage"].isna().all()


def test_each_domain_has_its_own_boundaries_and_the_smallest_groups_are_pooled(prepare):
    rows = groups(100, 300, 30, 20)
    rows.loc[rows["group"] == "a", "value"] *= 1000
    setup = prepare(rows, domains=BY_GROUP | {"count": 3})
    last = rows[rows["period"] == "2005-Q4"].groupby("group")["value"].sum()
    np.testing.assert_allclose(true_totals(setup)[:, -1], [last["b"], last["a"], last["c"] + last["d"]])
    for register in setup.registers:
        first = register.strata[:, 0]
        assert (first[first >= 0] == 0).mean() == pytest.approx(0.6, abs=0.02)
    assert setup.notes == ["Of 4 groups, the 2 smallest are pooled into one domain."]


def test_a_unit_counts_in_the_domain_that_it_is_in(prepare):
    rows = groups(200, 100)
    rows.loc[rows["unit"].str.endswith("7") & (rows["period"] >= "2005"), "group"] = "b"
    setup = prepare(rows, domains=BY_GROUP)
    expected = rows.pivot_table("value", "group", "period", "sum")[[str(period) for period in setup.periods]]
    np.testing.assert_allclose(true_totals(setup), expected)


@pytest.mark.slow
def test_domains_may_be_tiny_and_may_come_and_go(prepare):
    rows = groups(200, 50, 50, 50)
    stays = {"a": ("2000", "2006"), "b": ("2005-Q2", "2006"), "c": ("2000", "2004-Q3"), "d": ("2000", "2003-Q3")}
    rows = rows[[stays[group][0] <= period < stays[group][1] for period, group in rows[["period", "group"]].to_numpy()]]
    lone = pd.DataFrame({"unit": "lone", "period": rows["period"].unique(), "value": 5.0, "group": "e"})
    setup = prepare(pd.concat([rows, lone]), domains=BY_GROUP)
    table = run(setup, 10)
    assert len(setup.registers) == 4
    assert "In 1 of 4 domains there are no more units" in setup.notes[0]
    assert np.isfinite(table[["mse", "mse_ratio", "bias"]]).all(axis=None)
    # While the lone unit is silent, its domain has no total, and neither has the sum.
    assert row(table, "imputed")["missing"] < row(table, "aligned")["missing"] < 0.5
    assert "missing, %" in readable(table)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_over_domains_variances_add_up_and_a_bias_stays(prepare, monkeypatch):
    def two_per_cent_too_high(panel, method):
        estimate = estimate_survey(panel, replace(method, growth_links=False))
        too_high = replace(estimate.totals.aligned, values=1.02 * estimate.totals.standard.values)
        return replace(estimate, totals=estimate.totals._replace(aligned=too_high))

    monkeypatch.setattr("tasks.study.estimators.estimate_survey", two_per_cent_too_high)
    setup = prepare(pd.concat([quarterly(group=group) for group in "abcdef"]), domains=BY_GROUP)
    table = run(setup, 40)
    total, domains = (row(table, "standard", domain=level) for level in ("TOTAL", "domains"))
    assert total["mse"] == pytest.approx(domains["mse"] / 6, abs=3 * total["mse_mc_error"])
    assert total["sample_needed"] == pytest.approx(6 * domains["sample_needed"])
    for measure in ("total", "12-month growth"):
        assert 0.85 < row(table, "standard", measure)["coverage"] < 1
    assert row(table, "aligned")["bias"] - total["bias"] == pytest.approx(0.02, abs=0.001)
    assert row(table, "aligned")["mse_ratio"] > row(table, "aligned", domain="domains")["mse_ratio"]
    titles = {text.text for text in ElementTree.fromstring(draw_study_chart(table)).iter()}
    assert {"TOTAL: total", "domains: 3-month growth"} <= titles


def test_a_simulated_population_has_as_many_domains_as_asked():
    setup = set_up(Study.model_validate({"domains": {"count": 21}, "compare": {"windows": [13]}}), None)
    assert len(set(true_totals(setup)[:, -1])) == 21
    assert "Each of the 21 domains" in setup.notes[0]
    with pytest.raises(RefusalError, match="a simulated population has no column 'group'"):
        set_up(Study.model_validate({"domains": BY_GROUP}), None)


@pytest.mark.parametrize(
    ("cell", "domains", "told"),
    [
        ("", BY_GROUP, ["1 missing_cell in population", "population.csv, row 2: column group", "fill it in"]),
        ("TOTAL", BY_GROUP, ["1 reserved_domain in population", "population.csv, row 2", "rename the domain"]),
        ("a", {"column": "region"}, ["population (population.csv) has no column 'region'", "--domains"]),
        ("a", {"column": "unit"}, ["takes 200 at most", "[domains] count"]),
        ("a", {"count": 2}, ["count needs the column of population.csv"]),
    ],
)
def test_faulty_domains_are_refused(prepare, cell, domains, told):
    rows = quarterly(300)
    rows.loc[rows.index[0], "group"] = cell
    with pytest.raises(RefusalError) as refusal:
        prepare(rows, domains=domains)
    assert [part for part in told if part not in f"{refusal.value} {refusal.value.details}"] == []
