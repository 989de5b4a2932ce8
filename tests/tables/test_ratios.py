"""Ratios, their growth and their change."""

import numpy as np
import pandas as pd
import pytest

from tests.office import MONTHLY, figure
from tests.tables.shops import BY_REGION, PARTS, RATIO, Shops, assert_close, load_samples, totals


def series(rows, variable, estimator="aligned"):
    own = rows[(rows["variable"] == variable) & (rows["estimator"] == estimator)]
    return (
        own.replace({"measure": {"ratio": "total"}})
        .set_index(["domain", "measure", "period", "base_period"])
        .sort_index()
    )


def test_a_ratio_and_its_growth_follow_from_the_totals_in_domains_and_parents(quick_office):
    load_samples(quick_office, "AB")
    quick_office.configure(RATIO)
    quick_office("run")
    rows = quick_office.export()
    for estimator in ("aligned", "standard"):
        table = totals(rows, estimator=estimator)
        assert_close(totals(rows, measure="ratio", estimator=estimator)["share"], table["export"] / table["turnover"])
        share, export, turnover = (
            series(rows, name, estimator).loc["TOTAL", "growth"]["estimate"] for name in ("share", "export", "turnover")
        )
        assert_close(1 + share, (1 + export) / (1 + turnover))
    assert len(quick_office.sql("SELECT * FROM aligned_series WHERE measure = 'ratio'")) == len(totals(rows))


def test_two_shares_of_one_whole_have_the_same_error(scenario):
    load_samples(scenario, "AB")
    scenario.configure(f'{PARTS}{RATIO}rest = ["domestic", "turnover"]')
    scenario.run()
    share, rest = (series(scenario.export(), name).drop("growth", level="measure") for name in ("share", "rest"))
    assert_close(share["std_error"], rest["std_error"], 1e-6)


def test_a_ratio_that_all_respondents_share_gets_no_interval(scenario):
    random = np.random.default_rng(0)
    shops = Shops.simulate(random)
    shops.values["export"] = 0.2 * shops.values["turnover"]
    scenario.load(frame=shops.frame(), responses=shops.responses(shops.sample(random) & (random.random((60, 8)) > 0.1)))
    scenario.configure(RATIO)
    scenario.run()
    rows = scenario.export(measure="ratio")
    assert_close(rows["estimate"], 0.2)
    assert rows["std_error"].isna().all()
    assert rows["flags"].str.contains("no_variation").all()


def test_turnover_per_person_divides_a_sum_by_an_average_from_a_slower_census(scenario):
    random = np.random.default_rng(0)
    shops = Shops.simulate(random, periods=6)
    monthly = shops.responses(shops.sample(random)).query("variable == 'turnover'").assign(survey="retail")
    staff = pd.DataFrame(
        {"unit_id": np.repeat(shops.units, 2), "period": ["2023-Q1", "2023-Q2"] * 60, "value": [2.0, 3.0] * 60}
    )
    frames = [shops.frame().assign(survey=name) for name in ("retail", "jobs")]
    scenario.load(
        frame=pd.concat(frames), responses=pd.concat([monthly, staff.assign(survey="jobs", variable="staff")])
    )
    settings = '[variables.staff]\nkind = "average"\n[ratios]\nper_person = ["turnover", "staff"]'
    scenario.configure(settings, surveys=MONTHLY + '[surveys.jobs]\nfrequency = "quarterly"')
    scenario.run()
    ratio, turnover = (
        series(scenario.export(), name).loc["A", "total"][["estimate", "std_error"]]
        for name in ("per_person", "turnover")
    )
    assert list(ratio.index.get_level_values("period")) == ["2023-Q1", "2023-Q2", "2023-S1"]
    assert_close(ratio.mul([120, 180, 150], axis=0), turnover.loc[ratio.index])


def test_a_ratio_on_a_total_that_a_parents_benchmark_has_fixed_has_the_error_of_its_numerator(scenario):
    shops, _ = load_samples(scenario, "ABC", periods=12)
    value = sum(one.truth("turnover").sum() for one in shops)
    scenario.load(
        benchmarks=pd.DataFrame({"domain": ["TOTAL"], "period": "2023", "variable": "turnover", "value": value})
    )
    scenario.configure(PARTS + RATIO)
    scenario.run()
    errors = scenario.export(estimator="aligned", domain="TOTAL", period="2023").set_index("variable")["std_error"]
    assert errors["turnover"] == 0
    assert_close([errors["domestic"], errors["share"] * value], errors["export"], 1e-4)


def test_a_ratio_on_zero_is_empty_and_flagged(scenario):
    shops = Shops.simulate(np.random.default_rng(0), units=8, periods=3)
    shops.values["turnover"][:, 1] = 0
    scenario.load(frame=shops.frame(), responses=shops.responses())
    scenario.configure(RATIO)
    scenario.run()
    rows = scenario.export(variable="share")
    for found in (figure(rows, "A", "2023-02", measure="ratio"), figure(rows, "A", "2023-03", "2023-02")):
        assert np.isnan(found["estimate"])
        assert "zero_base" in found["flags"]


@pytest.mark.slow
def test_a_ratio_cannot_change_its_meaning_under_final_figures(quick_office):
    load_samples(quick_office)
    quick_office.configure(RATIO)
    quick_office("run", "--period", "2023-05")
    quick_office.configure()
    assert "withdrawn in A" in quick_office("run", "--period", "2023-06")
    quick_office.configure(RATIO.replace("export", "domestic"))
    assert "revise --reopen 2023-01" in quick_office.refusal("run")
    quick_office.configure(RATIO)
    assert "composition_changed in A" in quick_office("run")
    quick_office.configure(RATIO.replace("export", "domestic"))
    quick_office("revise", "--reopen", "2023-01")
    assert (quick_office.export("--measure", "ratio")["estimate"] > 0.5).all()


@pytest.mark.parametrize(
    ("ratio", "message"),
    [
        ('share = ["exports", "turnover"]', "did you mean 'export'"),
        ('export = ["domestic", "turnover"]', "the name of a variable"),
    ],
)
def test_a_ratio_must_name_variables_and_must_not_be_one(offline_office, ratio, message):
    load_samples(offline_office)
    offline_office.configure(f"[ratios]\n{ratio}")
    assert message in offline_office.refusal("check")


@pytest.mark.parametrize(("parts", "has_ratio"), [("", False), (PARTS, True)])
def test_a_ratio_needs_both_its_totals_to_cover_the_same_units(scenario, parts, has_ratio):
    """The small units of A get a short form. As a part, their exports are made up for from their turnover."""
    shops, responses = load_samples(scenario, "AB", item_nonresponse=0)
    on_the_short_form = responses["unit_id"].isin(shops[0].units[shops[0].large :])
    scenario.load(responses=responses[~on_the_short_form | (responses["variable"] == "turnover")])
    scenario.configure(parts + RATIO)
    scenario.run()
    rows = scenario.export(measure="ratio").query("period == '2023-08'").set_index(["estimator", "domain"])
    assert rows.loc["aligned", "estimate"].notna().to_dict() == {"A": has_ratio, "B": True, "TOTAL": has_ratio}
    assert rows.loc["standard", "estimate"].notna().to_dict() == {"A": False, "B": True, "TOTAL": False}
    assert rows.loc[rows["estimate"].isna(), "flags"].str.contains("not_asked").all()


def test_a_parents_category_keeps_its_ratio_if_the_domain_that_was_not_asked_has_no_unit_in_it(scenario):
    random = np.random.default_rng(0)
    asked, other = (Shops.simulate(random, name, units=12, periods=2) for name in "AB")
    asked.regions[:6], asked.regions[6:], other.regions[:] = "north", "west", "north"
    other.values.pop("export")
    responses = pd.concat([asked.responses(), other.responses()])
    scenario.load(frame=pd.concat([asked.frame(), other.frame()]), responses=responses)
    scenario.configure(f"[variables.turnover]\n{BY_REGION}[variables.export]\n{BY_REGION}{RATIO}")
    scenario.run()
    shares = totals(scenario.export(breakdown="region"), "category", measure="ratio").loc["TOTAL", "share"]
    assert shares["north"].isna().all()
    assert_close(shares["west"], asked.truth("export", "west") / asked.truth("turnover", "west"))


def test_a_parents_ratio_allows_for_a_benchmarked_domain_that_has_only_the_denominator(scenario):
    """Turnover is asked in A and B, whose sum a benchmark makes exact. So only the exports can be in error."""
    random, frames, responses = np.random.default_rng(0), [], []
    for domain, variables in {"A": ["turnover", "export"], "B": ["turnover"], "C": ["export"]}.items():
        shops = Shops.simulate(random, domain, periods=3)
        answers = shops.responses(shops.sample(random))
        frames += [shops.frame().assign(survey=variable) for variable in variables]
        responses.append(answers[answers["variable"].isin(variables)].assign(survey=answers["variable"]))
    responses = pd.concat(responses)
    scenario.configure(RATIO, "".join(MONTHLY.replace("retail", name) for name in ("turnover", "export")))
    scenario.load(
        frame=pd.concat(frames), responses=responses, domains=pd.DataFrame({"domain": ["A", "B"], "parent": "P"})
    )
    scenario.load(benchmarks=pd.DataFrame({"domain": ["P"], "variable": "turnover", "period": "2023-Q1", "value": 6e4}))
    scenario.run()
    quarter = scenario.export(domain="TOTAL", estimator="aligned", period="2023-Q1", base_period="").set_index(
        "variable"
    )
    assert quarter["std_error"]["turnover"] == 0
    assert quarter["std_error"]["share"] == pytest.approx(quarter["std_error"]["export"] / 6e4, rel=1e-6)
