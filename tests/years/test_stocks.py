"""Variables whose longer periods are averages or last values."""

import numpy as np
import pandas as pd
import pytest

from tests.office import figure, simulated_survey
from tests.years.surveys import BOTH, joined, panel, periods_from, totals_of

MONTHS = periods_from("2023-01", 18)
STAFF = 100.0 + np.arange(18)
OF_QUARTER = {"flow": np.sum, "average": np.mean, "end_of_period": lambda months: months[-1]}


def kind_is(kind):
    return f'[variables.value]\nkind = "{kind}"\n'


@pytest.mark.slow
@pytest.mark.parametrize("kind", OF_QUARTER)
def test_longer_periods_follow_the_kind_month_after_month(quick_office, kind):
    quick_office.configure(kind_is(kind))
    quick_office.load(**joined(panel(STAFF, MONTHS), panel(STAFF, MONTHS, "B")))
    quick_office("backfill", "2024-03", "2024-06")
    rows, of = quick_office.export(), OF_QUARTER[kind]
    assert figure(rows, "A", "2023")["estimate"] == pytest.approx(of(STAFF[:12]))
    assert figure(rows, "TOTAL", "2024-Q2")["estimate"] == pytest.approx(2 * of(STAFF[15:]))
    assert figure(rows, "A", "2024-Q2", "2023-Q2")["estimate"] == pytest.approx(of(STAFF[15:]) / of(STAFF[3:6]) - 1)
    assert "Warning" not in quick_office("verify")
    quick_office.sql("UPDATE panelalign_vintages SET product_version = '0.0.9'")
    assert "Warning" not in quick_office("verify")


def test_standard_errors_follow_the_kind(scenario):
    frame, responses = simulated_survey("A")
    scenario.configure("".join(f'[variables.{kind}]\nkind = "{kind}"\n' for kind in OF_QUARTER))
    scenario.load(frame=frame, responses=pd.concat(responses.assign(variable=kind) for kind in OF_QUARTER))
    scenario.run()
    rows = dict(iter(scenario.export().groupby("variable")))

    def error(kind, *periods):
        return figure(rows[kind], "A", *periods)["std_error"]

    assert error("average", "2024-Q2") == pytest.approx(error("flow", "2024-Q2") / 3)
    assert error("average", "2024-Q2", "2023-Q2") == pytest.approx(error("flow", "2024-Q2", "2023-Q2"))
    assert error("end_of_period", "2024-Q2") == pytest.approx(error("flow", "2024-06"))
    assert error("end_of_period", "2024-Q2", "2023-Q2") == pytest.approx(error("flow", "2024-06", "2023-06"))


@pytest.mark.parametrize("kind", ["average", "end_of_period"])
def test_a_slower_survey_of_a_stock_is_met_halfway(quick_office, kind):
    quarters = 1.02 * np.array([OF_QUARTER[kind](months) for months in STAFF.reshape(6, 3)])
    quick_office.configure(kind_is(kind), BOTH)
    slower = panel(quarters, periods_from("2023-Q1", 6), survey="tax")
    quick_office.load(**joined(panel(STAFF, MONTHS, survey="retail"), slower))
    assert "sources_disagree" not in quick_office("run")
    assert totals_of(quick_office).loc[MONTHS, "estimate"].to_numpy() == pytest.approx(1.01 * STAFF, rel=0.008)


def test_a_new_kind_needs_every_final_sum_reopened(quick_office):
    quick_office.load(**panel(100, MONTHS))
    quick_office("run")
    quick_office.configure(kind_is("average"))
    assert "run `panelalign revise --reopen 2023-01`" in quick_office.refusal("revise")
    assert "final figures of the kind flow" in quick_office.refusal("revise", "--reopen", "2024-01")
    quick_office("revise", "--reopen", "2023-01")
    assert totals_of(quick_office)["estimate"].to_numpy() == pytest.approx(100)


def test_a_kind_for_a_misspelt_variable_is_refused(quick_office):
    quick_office.load(**panel(100, MONTHS, variable="staff"))
    quick_office.configure('[variables.staf]\nkind = "average"')
    assert "did you mean 'staff'" in quick_office.refusal("run")
