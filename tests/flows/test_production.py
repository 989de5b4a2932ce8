import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tests.office import (
    KEY,
    MONTHLY,
    NUMBERS,
    Office,
    assert_consistent,
    assert_final_figures_stand,
    assert_same_figures,
    figure,
    simulated_survey,
)

BOTH = MONTHLY + '[surveys.structural]\nfrequency = "quarterly"\n'


@pytest.fixture
def office(quick_office):
    """Most of these tests are about figures, and Prefect would take most of their time."""
    return quick_office


def test_a_first_run_publishes_its_whole_window(any_office):
    frame, responses = any_office.load_simulated(("A", "B", "C"))
    any_office.load(domains=pd.DataFrame({"domain": ["A", "B", "AB", "unused"], "parent": ["AB", "AB", "deep", "AB"]}))
    assert "Published vintage 1 for 2024-06" in any_office("run")
    rows = any_office.export()
    assert_consistent(rows, {"AB": ["A", "B"], "deep": ["AB"], "TOTAL": ["deep", "C"]})
    assert set(rows["domain"]) == {"A", "B", "C", "AB", "deep", "TOTAL"}
    assert rows.query("domain == 'A' and estimator == 'aligned'").groupby("measure").size().to_dict() == {
        "total": 18 + 6 + 3 + 1,
        "growth": 17 + 6 + 5 + 2 + 2 + 1,
        "change": 17 + 6 + 5 + 2 + 2 + 1,
    }
    assert set(rows["period"][rows["status"] == "provisional"]) == {
        "2024-04",
        "2024-05",
        "2024-06",
        "2024-Q2",
        "2024-S1",
    }
    assert rows[NUMBERS].notna().all(axis=None)

    alive = frame[frame["last_period"].isna()]
    strata = responses.query("period == '2024-06'").merge(alive).groupby(["domain", "stratum"])["value"]
    sizes = alive.groupby(["domain", "stratum"]).size()
    standard = figure(rows, "TOTAL", "2024-06", estimator="standard")
    assert standard["estimate"] == pytest.approx((sizes * strata.mean()).sum())
    assert standard["std_error"] ** 2 == pytest.approx(
        (sizes**2 * (1 / strata.count() - 1 / sizes) * strata.var()).sum()
    )

    view = any_office.sql("SELECT * FROM aligned_series").fillna({"base_period": "", "survey": ""})
    assert list(view.columns) == list(rows.columns)
    assert_same_figures(
        view.astype(dict.fromkeys(KEY, "str")), any_office.table("export"), [*NUMBERS, "status", "flags", "vintage"], 0
    )
    assert len(any_office.sql("SELECT * FROM responses")) == len(responses)


def exact_sample(size, means, covariance):
    noise = np.random.default_rng(size).normal(size=(size, len(means)))
    noise -= noise.mean(axis=0)
    return (
        noise @ np.linalg.inv(np.linalg.cholesky(np.atleast_2d(np.cov(noise.T)))).T @ np.linalg.cholesky(covariance).T
        + means
    )


@pytest.fixture
def supermarkets(office):
    """Made-up units with the moments of Knottnerus' stratum."""
    both = exact_sample(57, [97.30, 102.19], [[2028.64, 2351.42], [2351.42, 3551.27]])
    tables = []
    for period, column, size, mean, variance, first in (
        ("2011-02", 0, 15, 89.84, 2232, 100),
        ("2012-02", 1, 17, 97.191, 3781, 200),
    ):
        own_mean = ((57 + size) * mean - both[:, column].sum()) / size
        squares = (56 + size) * variance - ((both[:, column] - mean) ** 2).sum() - size * (own_mean - mean) ** 2
        values = [*both[:, column], *exact_sample(size, [own_mean], [[squares / (size - 1)]])[:, 0]]
        tables.append(
            pd.DataFrame({"unit_id": [*range(57), *range(first, first + size)], "period": period, "value": values})
        )
    frame = pd.DataFrame(
        {"unit_id": range(386), "domain": "47.11", "stratum": 3, "first_period": "2011-02", "last_period": None}
    )
    office.load(frame=frame, responses=pd.concat(tables))
    return office


@pytest.mark.parametrize(
    ("settings", "printed"),
    [
        ('covariance = "pairwise"', {"standard": (0.082, 0.00324), "overlap": (0.050, 0.00166)}),
        (
            'covariance = "overlap"',
            {"standard": (0.082, 0.00254), "overlap": (0.050, 0.00134), "composite": (0.056, 0.00127)},
        ),
        ('covariance = "overlap"\niterate = true', {"aligned": (0.0546, 0.00130)}),
    ],
)
def test_the_papers_examples_through_the_command_line(supermarkets, settings, printed):
    supermarkets.configure(f"links = [12]\n[estimation]\n{settings}")
    supermarkets("run")
    rows = supermarkets.export()
    assert set(rows["period"]) == {"2011-02", "2012-02"}
    for estimator, (growth, variance) in printed.items():
        found = figure(rows, "47.11", "2012-02", "2011-02", estimator)
        assert (found["estimate"], found["std_error"] ** 2) == (
            pytest.approx(growth, abs=5e-4),
            pytest.approx(variance, abs=1e-5),
        )
    if "composite" in printed:
        means = [figure(rows, "47.11", period)["estimate"] / 386 for period in ("2012-02", "2011-02")]
        assert means == pytest.approx([95.945, 91.000], abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("covariance", ["pooled", "pairwise", "overlap"])
def test_awkward_months(office, covariance):
    frame, responses = simulated_survey(("A", "B", "C"))
    domain, period = responses["unit_id"].str[0], responses["period"]
    responses.loc[(domain == "A") & (period == "2024-01"), "value"] = 0
    responses.loc[(domain == "A") & (period == "2023-03"), "value"] *= -1
    gone = (period == "2023-08") | ((domain == "B") & (period == "2023-11")) | ((domain == "C") & (period < "2023-05"))
    frame = frame[(frame["domain"] != "C") | ~(frame["last_period"] < "2023-05")]
    frame.loc[frame["domain"] == "C", "first_period"] = frame["first_period"].clip(lower="2023-05")
    office.load(frame=frame, responses=responses[~gone])
    office.configure(f'[estimation]\ncovariance = "{covariance}"')
    office("run")
    rows = office.export()
    assert_consistent(rows, {"TOTAL": "ABC"})
    assert not {"2023-08", "2023-Q3", "2023"} & {*rows["period"], *rows["base_period"]}
    for place, flag, is_empty in [
        (("A", "2024-02", "2024-01"), "zero_base", True),
        (("A", "2023-04", "2023-03"), "negative_base", True),
        (("A", "2024-01"), "assumed_variance", False),
        (("A", "2023-01"), "no_history", False),
        (("A", "2023-09"), "no_history", False),
        (("B", "2023-Q4"), "no_response", True),
        (("TOTAL", "2023-11"), "missing_child", True),
        (("C", "2023-04"), "no_population", False),
    ]:
        found = figure(rows, *place)
        assert flag in found["flags"].split()
        assert found[NUMBERS].isna().tolist() == [is_empty] * 4
    assert "no responses for 2023-08" in type(office)(office.folder / "other", office.url).refusal(
        "check", "--period", "2023-08"
    )


@pytest.mark.parametrize("frequency", ["monthly", "quarterly", "semesterly", "annual"])
def test_one_period_alone_at_any_frequency(office, frequency):
    frame, responses = simulated_survey()
    office.load(
        frame=frame.query("first_period == '2023-01'"),
        responses=responses.query("period == '2023-01'").assign(period="2023-01-15"),
    )
    office.configure(surveys=f'[surveys.s]\nfrequency = "{frequency}"')
    office("run")
    rows = office.export()
    assert len(rows) == 6
    assert_same_figures(
        *(rows.query(f"estimator == '{name}'").assign(estimator="", survey="") for name in ("aligned", "standard")),
        ["estimate"],
    )
    office("report"), office("verify"), office("explain", "A")


def with_quarterly_survey(factor=1.0):
    """A second survey of the monthly one's first-month respondents, which has no second quarter of 2024 yet."""
    frame, responses = simulated_survey()
    starts = responses.dropna()[
        lambda rows: rows["period"].str[5:].isin(["01", "04", "07", "10"]) & (rows["period"] < "2024-04")
    ]
    quarterly = starts.assign(period=starts["period"] + "-01", value=factor * 3 * starts["value"], survey="structural")
    return {
        "frame": pd.concat([frame.assign(survey="retail"), frame.assign(survey="structural")]),
        "responses": pd.concat([responses.assign(survey="retail"), quarterly]),
    }


@pytest.mark.slow
def test_two_surveys_with_a_ragged_edge_and_a_late_quarter(office):
    tables = with_quarterly_survey()
    responses = tables["responses"]
    office.configure(surveys=BOTH)
    office.load(**tables | {"responses": responses[responses["period"] != "2024-01-01"]})
    office("run")
    before = office.export()
    office.load(**tables)
    assert "Final period 2024-Q1" in office("revise")
    rows = office.export()
    assert_consistent(rows, {"TOTAL": "AB"})
    assert_final_figures_stand(before, rows)
    assert set(rows["period"][rows["survey"] == "structural"]) == {
        "2023-Q1",
        "2023-Q2",
        "2023-Q3",
        "2023-Q4",
        "2024-Q1",
    }
    assert figure(rows, "A", "2024-Q2", "2023-Q2")["std_error"] > 0
    office("verify")


@pytest.mark.slow
def test_sources_that_disagree_are_flagged_unless_their_set_is_off(office):
    office.load(**with_quarterly_survey(factor=2))
    office.configure("[restrictions]\ntemporal = false\ngrowth_links = false", surveys=BOTH)
    assert "sources_disagree" not in office("run")
    rows = office.export()
    assert figure(rows, "A", "2024-02")["estimate"] == pytest.approx(
        figure(rows, "A", "2024-02", estimator="standard")["estimate"]
    )
    office.configure(surveys=BOTH)
    assert "sources_disagree in A, B" in office("revise", "--reopen", "2023-01")
    assert "structural 2023-Q4" in office("explain", "A")


@pytest.mark.slow
def test_a_benchmark_moves_the_level_and_keeps_the_movement(office):
    office.load_simulated()
    office("run")
    before = office.table("export")
    outside = 1.08 * figure(before, "A", "2023")["estimate"]
    office.load(benchmarks=pd.DataFrame({"domain": ["A"], "period": [2023], "value": [outside]}))
    assert "`panelalign revise --reopen 2023` would move its total by +8.00%" in office("revise")
    assert_final_figures_stand(before, office.table("export"))
    office("revise", "--reopen", "2023")
    rows = office.table("export")
    assert_consistent(rows, {"TOTAL": "AB"})
    assert figure(rows, "A", "2023")[["estimate", "std_error"]].tolist() == [pytest.approx(outside, 1e-10), 0]
    assert_same_figures(
        *(table.query("domain == 'A' and measure == 'growth'") for table in (rows, before)), ["estimate"], 1e-3
    )
    office.sql("INSERT INTO benchmarks VALUES ('A', 2023, 5)")
    assert "benchmark_pending for A 2023" in office("revise")
    assert "in domain A, variable value, these restrictions contradict" in office.refusal("revise", "--reopen", "2023")


def test_a_methodologists_own_restriction_set_and_estimator(tmp_path, prefect_api):
    office = Office(tmp_path)
    (office.folder / "ours.py").write_text("""
import numpy as np
from estimation import Estimator, Restriction, RestrictionSet

def level_turn_of_year(sources):
    yield Restriction("December is January", sources.total("2023-12") - sources.total("2024-01"))

LEVEL = RestrictionSet("level", level_turn_of_year)
THROUGH_ORIGIN = Estimator("through origin", np.asarray)
""")
    office.load_simulated()
    office.configure(
        'estimator = "ours.py:THROUGH_ORIGIN"\nauxiliary = ["size"]\n[restrictions]\ncustom = ["ours.py:LEVEL"]'
    )
    office("run")
    assert figure(office.export(), "B", "2024-01", "2023-12")["estimate"] == pytest.approx(0, abs=1e-9)
    assert "December is January" in office("explain", "B")
    office("verify")


def test_ratio_estimation_recovers_a_proportional_variable_and_honours_outlier_columns(scenario):
    frame, responses = simulated_survey()
    stays = responses.dropna().merge(frame).query("first_period <= period and not last_period < period")
    scenario.load(
        frame=frame,
        responses=stays[["unit_id", "period"]].assign(value=4 * stays["size"], outlier_weight=0.5, surprise=False),
    )
    scenario.configure(
        'estimator = "ratio"\nauxiliary = ["size"]\ncalibration = "domain"\nwinsorisation = {value = 1e9}'
    )
    scenario.run()
    total = figure(scenario.export(), "TOTAL", "2024-06")
    assert total["estimate"] == pytest.approx(2 * frame["size"][frame["last_period"].isna()].sum())
    assert "outlier_weighted" in total["flags"]


@pytest.mark.slow
@pytest.mark.parametrize("command", ["--help", "export", "vintages", "check"])
def test_quick_commands_do_not_import_prefect(office, command):
    office.load_simulated()
    office("run")
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "flows", command],
        cwd=office.folder,
        capture_output=True,
        text=True,
        check=True,
    )
    assert "flows.cli" in done.stderr
    assert "prefect" not in done.stderr
