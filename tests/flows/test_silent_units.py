"""Absent giants, imputations, typing errors and new labels, through the command line. All data are simulated."""

import numpy as np
import pandas as pd
import pytest

from estimation import Period
from tests.estimation.shops import turnover
from tests.office import MONTHLY, Office, assert_same_figures, figure, simulated_survey

PERIODS = [str(Period.parse("2023-01").shifted(month)) for month in range(14)]
SIZES = [4000, 900, 300, 250, 200, 150, 100]


@pytest.fixture
def office(quick_office):
    """These tests are about figures, and Prefect would take most of their time."""
    return quick_office


def large_businesses():
    values = turnover(np.random.default_rng(0), SIZES, 0.003, 0.01, len(PERIODS))
    units = [f"firm-{number}" for number in range(len(SIZES))]
    frame = pd.DataFrame({"unit_id": units, "domain": "A", "stratum": "large", "size": SIZES})
    responses = pd.DataFrame(values, pd.Index(units, name="unit_id"), pd.Index(PERIODS, name="period"))
    return frame.assign(first_period=PERIODS[0], last_period=None), responses.stack().reset_index(name="value")


def row(responses, unit, period):
    return (responses["unit_id"] == f"firm-{unit}") & (responses["period"] == period)


def newest_total(office):
    return figure(office.export(), "A", PERIODS[-1])


@pytest.mark.slow
def test_an_absent_giant_is_predicted_told_of_and_explained_and_the_office_can_overrule_that(office):
    frame, responses = large_businesses()
    absent, truth = row(responses, 0, PERIODS[-1]), responses.groupby("period")["value"].sum().iloc[-1]
    others = truth - responses.loc[absent, "value"].item()
    office.load(frame=frame, responses=responses.assign(value=responses["value"].mask(absent, 3000), imputed=absent))
    assert "large_unit_absent in A" in office("run")
    total = newest_total(office)
    assert total["lower"] < truth < total["upper"] < 1.05 * truth
    explanation = office("explain", "A")
    assert "own answers" in explanation
    assert "firm-" not in explanation

    office.configure('[estimation]\ntake_all_imputations = "always"\nbias_correction = true')
    assert "bias_correction is no longer needed" in office("revise")
    assert newest_total(office)["estimate"] == pytest.approx(others + 3000)
    office("verify")


@pytest.mark.slow
def test_a_silent_newcomer_counts_by_what_the_office_knows_of_it(office):
    frame, responses = large_businesses()
    frame.loc[1, "first_period"] = PERIODS[-1]
    responses = responses[responses["unit_id"] != "firm-1"].assign(imputed=False)
    others = responses.groupby("period")["value"].sum().iloc[-1]
    office.load(frame=frame, responses=responses)
    assert "unknown_large_unit in A" in office("run")

    office.configure(surveys=MONTHLY + 'auxiliary = ["size"]')
    office("revise")
    assert newest_total(office)["estimate"] - others == pytest.approx(900, rel=0.05)
    assert "unknown_large_unit" not in newest_total(office)["flags"]

    supplied = pd.DataFrame({"unit_id": ["firm-1"], "period": PERIODS[-1], "value": 750.0, "imputed": True})
    office.load(responses=pd.concat([responses, supplied]))
    assert "imputation_change" in office("revise")
    assert newest_total(office)["estimate"] == pytest.approx(others + 750)


def test_an_expansion_survey_can_do_without_its_auxiliary(offline_office):
    frame, responses = large_businesses()
    offline_office.configure(surveys=MONTHLY + 'auxiliary = ["size"]')
    offline_office.load(frame=frame.drop(columns="size"), responses=responses)
    offline_office("check")
    offline_office.load(frame=frame.assign(size=["big", *map(str, SIZES[1:])]))
    code, _, told = offline_office.attempt("check")
    assert code == 0
    assert "1 cell(s) of size" in told


@pytest.mark.slow
def test_a_typing_error_is_named_in_each_month_that_the_run_makes_final_and_not_afterwards(office):
    frame, responses = large_businesses()
    responses.loc[row(responses, 2, PERIODS[2]) | row(responses, 3, PERIODS[8]), "value"] *= 1000
    office.load(frame=frame, responses=responses[~row(responses, 3, PERIODS[7])])

    def named(*arguments):
        code, _, told = office.attempt(*arguments)
        assert code == 0, told
        return [
            unit for unit in range(len(SIZES)) if f"firm-{unit}" in told.split("warning: responses, influential")[0]
        ]

    assert named("run", "--period", PERIODS[6]) == [2]
    assert named("run") == [3]
    assert named("revise") == []
    assert named("revise", "--reopen", PERIODS[5]) == [3]


@pytest.mark.parametrize("kind", ["first answer", "imputation"])
def test_a_typing_error_is_named_also_where_the_unit_has_no_right_answer(offline_office, kind):
    frame, responses = large_businesses()
    typed, own = row(responses, 3, PERIODS[-1]), responses["unit_id"] == "firm-3"
    responses = responses.assign(value=responses["value"].mask(typed, 250_000), imputed=own & (kind == "imputation"))
    offline_office.load(frame=frame, responses=responses[~own | typed | responses["imputed"]])
    told = offline_office.attempt("check")[2]
    assert "thousandfold, 1 row(s)" in told
    assert "firm-3" in told.split("thousandfold")[1].splitlines()[2]


@pytest.mark.slow
@pytest.mark.parametrize("has_frame", [True, False])
def test_new_labels_change_no_figure(office, tmp_path, has_frame):
    frame, responses = simulated_survey(["A"])
    snapshots = pd.concat(
        frame[(frame["first_period"] <= period) & (period <= frame["last_period"].fillna("9999"))].assign(period=period)
        for period in responses["period"].unique()
    ).drop(columns=["first_period", "last_period"])
    renamed = snapshots.assign(
        stratum=snapshots["stratum"].mask(snapshots["period"] >= "2023-08", "new " + snapshots["stratum"])
    )
    other = Office(tmp_path / "renamed")
    for one, population in ((office, snapshots), (other, renamed)):
        if has_frame:
            one.load(frame=population, responses=responses)
        else:
            sized = population.assign(population_size=population.groupby(["stratum", "period"]).transform("size"))
            one.load(responses=responses.merge(sized))
        one("run")
    assert_same_figures(office.export(), other.export(), tolerance=1e-7)
    assert ", then new " in other("explain", "A")
