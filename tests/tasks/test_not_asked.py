"""A question that some strata do not get. The expected totals are sums and expansions of the answers below."""

import numpy as np
import pandas as pd
import pytest

from tests.office import MONTHLY, assert_consistent, figure
from tests.years.surveys import BOTH, benchmarks, periods_from

MONTHS = periods_from("2024-01", 3)
SIZES = {"large": 2, "middle": 10, "small": 20}
# The first units of each stratum respond. They report this in January, and a tenth of it more in each later month.
ANSWERS = {"large": [400.0, 600], "middle": [40.0, 50, 55, 75], "small": [2.0, 3, 5, 6]}
JANUARY = {"large": 1000, "middle": 550, "small": 80}
MARCH = {stratum: 1.2 * total for stratum, total in JANUARY.items()}
QUARTER = 3.3
BY_DOMAIN = MONTHLY + 'estimator = "ratio"\nauxiliary = ["staff"]\ncalibration = "domain"\n'


def frame(domain="A", strata=SIZES):
    """Within a stratum the auxiliary is constant, so one stratum's ratio estimate is its expansion."""
    units = [(f"{domain}-{stratum}{number}", stratum) for stratum in strata for number in range(SIZES[stratum])]
    rows = pd.DataFrame(units, columns=["unit_id", "stratum"])
    return rows.assign(domain=domain, first_period="2024-01", last_period="", staff=100 / rows["stratum"].map(SIZES))


def rows(variable, strata=SIZES, domain="A", months=MONTHS):
    cells = [
        (f"{domain}-{stratum}{number}", month, variable, value * (1 + 0.1 * (int(month[-2:]) - 1)))
        for stratum in strata
        for number, value in enumerate(ANSWERS[stratum])
        for month in months
    ]
    return pd.DataFrame(cells, columns=["unit_id", "period", "variable", "value"])


def quarterly(variable, strata=SIZES):
    return rows(variable, strata, months=["2024-01"]).eval(f"value = value * {QUARTER}").assign(period="2024-Q1")


def flat(responses):
    placed = responses.merge(frame())
    return {"responses": placed.assign(population_size=placed["stratum"].map(SIZES))}


def exports(office):
    return office.export(variable="exports")


def flagged(figures, flag="not_asked"):
    return figures["flags"].str.contains(flag)


@pytest.fixture
def five_domains():
    """Each is named after what it is asked. In `listed`, the small units are asked and do not answer."""
    asked = {"all": list(SIZES), "large": ["large"], "sampled": ["middle", "small"], "middle": ["middle"]}
    asked["listed"] = ["large", "middle"]
    responses = [rows(*one, domain) for domain, own in asked.items() for one in (("sales", SIZES), ("exports", own))]
    silent = rows("exports", ["small"], "listed").assign(value=np.nan)
    return pd.concat(map(frame, asked)), pd.concat([*responses, silent])


@pytest.mark.slow
def test_the_stratum_is_left_out_and_every_figure_that_lacks_it_says_so(quick_office, five_domains):
    quick_office.configure("[release]\nmin_response_rate = 0.55")
    quick_office.load(frame=five_domains[0], responses=five_domains[1])
    told = quick_office("run")
    assert "not_asked in TOTAL, large, middle, sampled:" in told
    assert "Published vintage 1" in told  # units that were not asked do not lower the response rate
    figures = exports(quick_office)
    expected = {"all": sum(MARCH.values()), "large": 1200, "sampled": 660 + 96, "middle": 660}
    expected["listed"] = (1200 + 660) * 32 / 12
    for domain, total in (expected | {"TOTAL": sum(expected.values())}).items():
        for estimator in ("aligned", "standard"):
            assert figure(figures, domain, "2024-03", estimator=estimator)["estimate"] == pytest.approx(total)
    assert flagged(figures).equals(~figures["domain"].isin(["all", "listed"]))
    assert flagged(figures, "collapsed_stratum").equals(figures["domain"].isin(["listed", "TOTAL"]))
    assert not flagged(figures, "census|no_variation").any()
    assert figures.query("domain == 'large'")["std_error"].isna().all()
    assert not flagged(quick_office.export("--variable", "sales")).any()
    assert_consistent(figures, {"TOTAL": list(expected)})

    assert "were not asked for it: middle, small." in quick_office("explain", "large", "--variable", "exports")
    _, calls, said = quick_office.attempt("chase", "--domain", "sampled", "--variable", "exports")
    assert "is 756.00" in said
    assert "the strata of sampled that were not asked" in said
    assert "sampled-middle" in calls
    assert "sampled-large" not in calls


@pytest.mark.parametrize("form", ["auxiliary", "flat", "wide"])
def test_other_forms_of_the_same_survey(quick_office, form):
    tables = {"frame": frame(), "responses": pd.concat([rows("sales"), rows("exports", ["middle"])])}
    if form == "auxiliary":
        quick_office.configure(surveys=BY_DOMAIN)
    elif form == "flat":
        tables = flat(tables["responses"])
    else:
        quick_office.configure(source='variables = ["sales", "exports"]')
        wide = tables["responses"].pivot_table("value", ["unit_id", "period"], "variable")
        tables["responses"] = wide.reset_index()
    quick_office.load(**tables)
    quick_office("run")
    figures = exports(quick_office)
    assert figures.query("period == '2024-03' and measure == 'total'")["estimate"].tolist() == pytest.approx([660] * 2)
    assert flagged(figures).all()
    assert not flagged(figures, "unsampled_stratum|collapsed_stratum|unknown_large_unit").any()
    if form == "wide":
        assert "matches its snapshot" in quick_office("verify")


@pytest.mark.slow
def test_movers_unsampled_strata_and_a_domain_that_is_not_asked(quick_office):
    """A large unit becomes a small one in March. It keeps the question in `keeps`, and loses it in `loses`."""
    frames, responses = [frame("cut"), frame("none")], [rows("sales", domain="none")]
    responses += [rows("sales", ["large", "middle"], "cut"), rows("exports", ["middle"], "cut")]
    for domain in ("keeps", "loses"):
        stays = frame(domain)
        stays.loc[0, "last_period"] = "2024-02"
        frames += [stays, stays[:1].assign(stratum="small", first_period="2024-03", last_period="")]
        responses += [rows("sales", domain=domain), rows("exports", ["large"], domain)]
    responses[-1] = responses[-1].query("unit_id != 'loses-large0' or period != '2024-03'")
    quick_office.load(frame=pd.concat(frames), responses=pd.concat(responses))
    quick_office("run")
    figures = exports(quick_office)
    march = figures.query("period == '2024-03' and measure == 'total' and estimator == 'aligned'").set_index("domain")
    expected = {"keeps": 1200, "loses": 720, "cut": 660, "none": np.nan, "TOTAL": np.nan}
    assert march["estimate"].to_dict() == pytest.approx(expected, nan_ok=True)
    assert flagged(figures).all()
    assert "collapsed_stratum" not in march["flags"]["cut"]
    assert "were not asked for it: large, middle, small." in quick_office("explain", "none")
    assert "the strata of cut, keeps, loses, none that" in quick_office.attempt("chase", "--variable", "exports")[2]


@pytest.mark.parametrize("form", ["long", "wide"])
def test_a_few_units_with_the_question_are_no_sample(scenario, form):
    """The small units are not asked. `moved` gained one before the window, and `promoted` has a new take-all unit."""
    domains = ("moved", "surprise", "imputed", "promoted")
    stays = pd.concat([frame(domain) for domain in domains]).assign(first_period="2020-01").set_index("unit_id")
    stays.loc["moved-large0", ["stratum", "first_period"]] = "small", "2021-01"
    stays.loc["promoted-middle3", "last_period"] = "2024-02"
    top = stays.loc[["promoted-middle3"]].assign(stratum="top", first_period="2024-03", last_period="")
    responses = [rows(*one, domain) for domain in domains for one in (("sales", SIZES), ("exports", ["large"]))]
    responses += [rows("exports", ["small"], domain)[2:3] for domain in ("surprise", "imputed")]
    responses += [rows("exports", ["middle"], "promoted")]
    responses[-1].loc[11, "value"] = np.nan
    table = pd.concat(responses).query("unit_id != 'moved-small3'")
    if form == "wide":
        scenario.configure(source='variables = ["sales", "exports"]')
        table = table.set_index(["unit_id", "period", "variable"])["value"].unstack().reset_index()
    for mark in ("surprise", "imputed"):
        table[mark] = np.where((table["unit_id"] == f"{mark}-small0") & (table["period"] == "2024-03"), "yes", "no")
    scenario.load(frame=pd.concat([stays, top]).reset_index(), responses=table)
    scenario.run()
    march = exports(scenario).query("period == '2024-03' and measure == 'total' and estimator == 'aligned'")
    expected = {"moved": 1200, "surprise": 1200 + 2.4, "imputed": 1200, "promoted": 1200 + 1.2 * (9 * 145 / 3 + 75)}
    assert march.set_index("domain")["estimate"].drop("TOTAL").to_dict() == pytest.approx(expected)
    assert flagged(march).all()


def test_a_revision_follows_the_rows_of_another_variable(quick_office):
    asked = rows("exports", ["middle"])
    quick_office.load(frame=frame(strata=["middle", "small"]), responses=pd.concat([rows("sales", ["middle"]), asked]))
    quick_office("run")
    assert figure(exports(quick_office), "A", "2024-03")["estimate"] == pytest.approx(660 * 3)
    quick_office.load(responses=pd.concat([rows("sales", ["middle", "small"]), asked]))
    assert "not_asked in A" in quick_office("revise")
    assert figure(exports(quick_office), "A", "2024-03")["estimate"] == pytest.approx(660)


@pytest.mark.slow
def test_a_question_that_is_extended_to_a_stratum(quick_office):
    """The small units get it from March on, when January and February are final without them."""
    quick_office.configure("[revision]\nopen_periods = 1")
    extended = rows("exports", ["small"], months=["2024-03"])
    responses = pd.concat([rows("sales", ["middle", "small"]), rows("exports", ["middle"]), extended])
    quick_office.load(frame=frame(strata=["middle", "small"]), responses=responses)
    quick_office("run", "--period", "2024-02")
    assert "refuted_final in A" in quick_office("run")
    figures = exports(quick_office)
    march = figure(figures, "A", "2024-03")
    assert march["estimate"] == pytest.approx(660 + 96)  # not drawn towards the final totals
    assert "not_asked" not in march["flags"]
    for estimator in ("aligned", "standard"):
        jump = figure(figures, "A", "2024-03", "2024-02", estimator)
        assert jump["estimate"] == pytest.approx(756 / 605 - 1)
        assert "not_asked" in jump["flags"]
    assert "not_asked" in figure(figures, "A", "2024-Q1")["flags"]

    quick_office("revise", "--reopen", "2024-01")
    growth = figure(exports(quick_office), "A", "2024-03", "2024-02")
    assert growth["estimate"] == pytest.approx(1.2 / 1.1 - 1)
    assert "carried_stratum" in growth["flags"]
    assert "not_asked" not in growth["flags"]


def test_a_question_that_is_extended_to_one_of_two_strata(quick_office):
    quick_office.configure("[revision]\nopen_periods = 1")
    responses = [rows("sales"), rows("exports", ["middle"]), rows("exports", ["small"], months=["2024-03"])]
    quick_office.load(frame=frame(), responses=pd.concat(responses))
    quick_office("run", "--period", "2024-02")
    assert "refuted_final in A" in quick_office("run")
    assert figure(exports(quick_office), "A", "2024-03")["estimate"] == pytest.approx(660 + 96)


def test_a_stratum_that_joins_a_raised_survey_counts_once(scenario):
    months = periods_from("2024-01", 5)
    monthly = [rows("sales", months=months), rows("exports", ["large"], months=months)]
    monthly.append(rows("exports", ["middle"], months=months[3:]))
    scenario.configure("[revision]\nopen_periods = 1", surveys=BOTH)
    scenario.load(
        frame=pd.concat(frame().assign(survey=name) for name in ("retail", "tax")),
        responses=pd.concat([pd.concat(monthly).assign(survey="retail"), quarterly("exports").assign(survey="tax")]),
    )
    for month in months[2:]:
        scenario.run(month)
    totals = [figure(exports(scenario), "A", month)["estimate"] for month in months[3:]]
    assert totals == pytest.approx([1.3 * 1630, 1.4 * 1630])


def test_a_question_that_a_stratum_loses(quick_office):
    """Its level is carried while the window holds an answer, and then it is left out."""
    quick_office.configure("[revision]\nopen_periods = 1\n[estimation]\nwindow_months = 2")
    last_answers = rows("exports", ["small"], months=["2024-01"])
    responses = pd.concat([rows("sales", ["middle", "small"]), rows("exports", ["middle"]), last_answers])
    quick_office.load(frame=frame(strata=["middle", "small"]), responses=responses)
    assert "carried_stratum in A" in quick_office("run", "--period", "2024-02")
    assert "not_asked in A" in quick_office("run")
    figures = exports(quick_office)
    totals = [figure(figures, "A", month)["estimate"] for month in ("2024-02", "2024-03")]
    assert totals == pytest.approx([1.1 * (550 + 80), 660])
    assert "not_asked" in figure(figures, "A", "2024-03", "2024-02")["flags"]


def march_under_both_surveys(scenario, monthly, slower):
    scenario.configure(surveys=BOTH)
    scenario.load(
        frame=pd.concat(frame().assign(survey=name) for name in ("retail", "tax")),
        responses=pd.concat([pd.concat(monthly).assign(survey="retail"), pd.concat(slower).assign(survey="tax")]),
    )
    scenario.run()
    return scenario.export(estimator="aligned", period="2024-03", measure="total").set_index("variable")


def test_two_surveys(scenario):
    """Each variable is named after the survey that asks only the large units, or after the only one that has it."""
    monthly = [rows("sales"), rows("retail", ["large"]), rows("tax"), rows("only_retail")]
    slower = [quarterly("sales"), quarterly("retail"), quarterly("tax", ["large"])]
    totals = march_under_both_surveys(scenario, monthly, slower)
    assert totals["estimate"].tolist() == pytest.approx([sum(MARCH.values())] * 4)
    assert totals.index[flagged(totals)].tolist() == ["retail"]
    assert "partial_frame" in totals["flags"]["retail"]


@pytest.mark.parametrize("has_frame", [True, False])
def test_a_partial_frame_is_raised_to_what_the_slower_survey_asks(scenario, has_frame):
    slower = pd.concat([quarterly("sales"), quarterly("exports", ["large", "middle"])])
    responses = pd.concat([rows("exports", ["large"]).assign(survey="retail"), slower.assign(survey="tax")])
    frames = pd.concat([frame(strata=["large"]).assign(survey="retail"), frame().assign(survey="tax")])
    scenario.configure(surveys=BOTH)
    scenario.load(**({"frame": frames, "responses": responses} if has_frame else flat(responses)))
    scenario.run()
    march = figure(exports(scenario), "A", "2024-03")
    assert march["estimate"] == pytest.approx(1200 + 660)
    assert {"not_asked", "partial_frame"} <= set(march["flags"].split())


def test_units_that_only_a_survey_without_the_question_reaches(quick_office):
    """The other survey has further strata in A, the same ones in B, and all of C to itself."""
    asking = {"A": ["large"], "B": SIZES}
    frames = [frame(domain, strata).assign(survey="retail") for domain, strata in asking.items()]
    responses = [rows("exports", strata, domain).assign(survey="retail") for domain, strata in asking.items()]
    frames += [frame(domain).assign(survey="other") for domain in "ABC"]
    responses += [rows("sales", domain=domain).assign(survey="other") for domain in "ABC"]
    quick_office.configure(surveys=MONTHLY + MONTHLY.replace("retail", "other"))
    hierarchy = pd.DataFrame({"domain": ["B", "C"], "parent": "BC"})
    quick_office.load(frame=pd.concat(frames), responses=pd.concat(responses), domains=hierarchy)
    quick_office("run")
    figures = quick_office.table("export", "--variable", "exports")
    assert set(figures["domain"]) == {"A", "B", "BC", "TOTAL"}
    assert flagged(figures).equals(figures["domain"] != "B")
    assert figure(figures, "TOTAL", "2024-03")["estimate"] == pytest.approx(1200 + sum(MARCH.values()))
    assert "exports: the sum leaves out C," in quick_office("explain", "TOTAL")


def test_of_two_surveys_that_lack_different_strata_the_wider_counts(scenario):
    asked = {
        "fewer": (["large", "middle"], ["middle"]),
        "others": (["large", "small"], ["middle", "small"]),
        "more": (["middle"], ["large", "middle"]),
        "a little more": (["large", "middle"], SIZES),  # the small units have under 5% of the total
    }
    monthly = [rows("sales"), *(rows(variable, strata) for variable, (strata, _) in asked.items())]
    slower = [quarterly("sales"), *(quarterly(variable, strata) for variable, (_, strata) in asked.items())]
    totals = march_under_both_surveys(scenario, monthly, slower)
    expected = {"fewer": 1860, "others": 1296, "more": 1860, "a little more": 1956, "sales": 1956}
    assert totals["estimate"].to_dict() == pytest.approx(expected)
    assert set(totals.index[flagged(totals)]) == set(asked)


def test_a_benchmark_of_the_whole_is_not_applied_to_a_part(quick_office):
    """`census` has a benchmark of its own, `whole` and `part` share their parent's, and `own` lacks nothing."""
    asked = {"census": ["large"], "part": ["large", "middle"], "whole": SIZES, "own": SIZES}
    responses = [rows(*one, domain) for domain, own in asked.items() for one in (("sales", SIZES), ("exports", own))]
    given = {"census": 1630, "both": 3260, "own": 1700}
    quick_office.load(
        frame=pd.concat(map(frame, asked)),
        responses=pd.concat(responses),
        domains=pd.DataFrame({"domain": ["part", "whole"], "parent": "both"}),
        benchmarks=pd.concat(benchmarks({"2024-Q1": QUARTER * given[one]}, one, variable="exports") for one in given),
    )
    assert "benchmark_not_applied for census 2024-Q1 (exports), both 2024-Q1 (exports):" in quick_office("run")
    march = exports(quick_office).query("period == '2024-03' and measure == 'total' and estimator == 'aligned'")
    march = march.set_index("domain").loc[list(asked)]
    assert march["estimate"].tolist() == pytest.approx([1200, 1860, 1956, 1.2 * 1700])
    assert flagged(march, "benchmark_not_applied").tolist() == [True, True, True, False]
    assert flagged(march, "benchmarked").tolist() == [False, False, False, True]


def test_nor_to_a_parent_that_lacks_a_domain_but_to_totals_that_are_raised_to_the_whole(quick_office):
    """B answers only a survey without exports."""
    monthly = pd.concat([rows("sales"), rows("exports", ["large"])]).assign(survey="retail")
    others = [quarterly("exports").assign(survey="tax"), rows("sales", domain="B").assign(survey="other")]
    given = {"A": 1700, "TOTAL": 3400}
    quick_office.configure(surveys=BOTH + MONTHLY.replace("retail", "other"))
    quick_office.load(
        frame=pd.concat(
            [*(frame().assign(survey=one) for one in ("retail", "tax")), frame("B").assign(survey="other")]
        ),
        responses=pd.concat([monthly, *others]),
        benchmarks=pd.concat(benchmarks({"2024-Q1": QUARTER * given[one]}, one, variable="exports") for one in given),
    )
    assert "benchmark_not_applied for TOTAL 2024-Q1 (exports):" in quick_office("run")
    assert figure(exports(quick_office), "A", "2024-03")["estimate"] == pytest.approx(1.2 * 1700)


@pytest.mark.slow
def test_a_benchmark_is_applied_once_the_stratum_has_joined(quick_office):
    """January has left the window by then."""
    quick_office.configure("[revision]\nopen_periods = 1\n[estimation]\nwindow_months = 2")
    responses = [rows("sales"), rows("exports", ["middle"]), rows("exports", ["large", "small"], months=["2024-03"])]
    given = benchmarks({"2024-01": 1700}, variable="exports")
    quick_office.load(frame=frame(), responses=pd.concat(responses), benchmarks=given)
    quick_office("run", "--period", "2024-02")
    assert "benchmark_not_applied for A 2024-01" in quick_office("run")
    assert figure(exports(quick_office), "A", "2024-03")["estimate"] == pytest.approx(1956)
    assert "benchmark_not_applied" not in quick_office("revise", "--reopen", "2024-01")
    assert figure(exports(quick_office), "A", "2024-03")["estimate"] == pytest.approx(1.2 * 1700)


@pytest.mark.slow
def test_a_run_names_a_benchmark_that_outlasts_a_stratum(quick_office):
    quick_office.configure("[revision]\nopen_periods = 1\n[estimation]\nwindow_months = 2")
    responses = [rows("sales"), rows("exports", ["large", "middle"]), rows("exports", ["small"], months=["2024-01"])]
    given = benchmarks({"2024-01": 1700}, variable="exports")
    quick_office.load(frame=frame(), responses=pd.concat(responses), benchmarks=given)
    assert "still sets the level" not in quick_office("run", "--period", "2024-02")
    assert "a benchmark of the whole still sets the level of A:" in quick_office("run")
