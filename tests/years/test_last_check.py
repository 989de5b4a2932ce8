"""Nothing is published that does not add up."""

import numpy as np
import pandas as pd
import pytest

from tasks.publish import drafting
from tests.office import MONTHLY, NUMBERS, assert_consistent, assert_final_figures_stand, figure
from tests.years.surveys import BOTH, joined, panel, periods_from

MONTHS, QUARTERS = periods_from("2023-01", 18), periods_from("2023-Q1", 6)


def scale(rows, chosen, factor=1.001):
    rows.loc[chosen, NUMBERS] *= factor


def is_aligned(rows, domain, period, measure="total"):
    return (rows[["domain", "period", "measure", "estimator"]] == [domain, period, measure, "aligned"]).all(axis=1)


def infinite(rows):
    rows.loc[rows["estimator"] == "overlap", "std_error"] = np.inf


def unexplained(rows):
    rows.loc[is_aligned(rows, "A", "2024-06", "growth"), [*NUMBERS, "flags"]] = [np.nan] * 4 + [""]


def beside_its_interval(rows):
    rows.loc[is_aligned(rows, "A", "2024-06", "change"), "upper"] -= 1000


def other_growth(rows):
    rows.loc[is_aligned(rows, "A", "2024-06", "growth"), ["estimate", "lower", "upper"]] += 1e-6


def other_quarter(rows):
    scale(rows, is_aligned(rows, "A", "2024-Q2"))


def other_parent(rows):
    scale(rows, is_aligned(rows, "TOTAL", "2024-06"))


def on_a_final_period(rows):
    rows.loc[rows["estimator"] == "overlap", ["period", "base_period", "month"]] = ["2023-02", "2023-01", 2023 * 12 + 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "breach"),
    [
        (infinite, "(it has an infinite number)"),
        (unexplained, "(it is empty, and no flag says why)"),
        (beside_its_interval, "(its interval does not follow"),
        (other_growth, "A value aligned growth 2024-06 2023-06, A value aligned growth 2024-06 2024-05 (it does not"),
        (
            other_quarter,
            "A value aligned total 2024-Q2, A value aligned total 2024-S1 (it is not the sum of its shorter",
        ),
        (other_parent, "TOTAL value aligned total 2024-06 (it is not the sum of its domains)"),
        (on_a_final_period, "(it would replace a final figure)"),
    ],
)
def test_a_breach_publishes_nothing(quick_office, monkeypatch, spoil, breach):
    quick_office.load(**joined(panel(1000, MONTHS), panel(500, MONTHS, "B")))
    quick_office("run", "--period", "2024-05")
    find_changes = drafting.find_changes

    def spoilt_changes(*arguments):
        changes = find_changes(*arguments)
        spoil(changes)
        return changes

    monkeypatch.setattr(drafting, "find_changes", spoilt_changes)
    assert breach in quick_office.refusal("run")
    assert breach in quick_office.refusal("run", "--dry-run")
    assert len(quick_office.table("vintages")) == 1


def carry_on(office, before, after, parents, first_run="2023-12"):
    """The figures after the extracts have changed between two runs."""
    office.load(**before)
    office("run", "--period", first_run)
    published = office.export()
    office.load(**after)
    assert "composition_changed" in office("run") + office.export()["flags"].str.cat()
    rows = office.export()
    assert_final_figures_stand(published, rows)
    assert_consistent(rows, parents)
    assert "Warning" not in office("verify")
    return rows


@pytest.mark.slow
def test_a_new_parent_is_empty_where_it_would_lack_a_child_that_has_left_a_survey(quick_office):
    quick_office.configure(surveys=MONTHLY + MONTHLY.replace("retail", "second"))
    parts = [panel(1000, MONTHS, domain, survey=survey) for survey in ("retail", "second") for domain in "AB"]
    hierarchy = {"domains": pd.DataFrame({"domain": ["A", "B"], "parent": "AB"})}
    rows = carry_on(quick_office, joined(*parts), joined(*parts[:3]) | hierarchy, {"AB": "AB"})
    assert np.isnan(figure(rows[rows["survey"] == "second"], "AB", "2023-06", estimator="standard")["estimate"])
    assert figure(rows, "AB", "2023-06")["estimate"] == pytest.approx(2000)


def test_months_of_zero_are_withheld_under_a_final_quarter_that_is_not(quick_office):
    quick_office.configure(surveys=BOTH)
    quarterly = panel(3000, QUARTERS, survey="tax")
    monthly = panel([0] * 3 + [1000] * 15, MONTHS, survey="retail")
    rows = carry_on(quick_office, quarterly, monthly, {}, first_run="2023-Q4")
    assert np.isnan(figure(rows, "A", "2023-02")["estimate"])
    assert figure(rows, "A", "2023-05")["estimate"] == pytest.approx(1000)


@pytest.mark.slow
def test_total_gets_no_months_under_a_final_quarter_that_held_another_domain(quick_office):
    quick_office.configure(surveys=BOTH)
    monthly = [panel(1000, MONTHS, domain, survey="retail") for domain in "AB"]
    before = joined(*monthly, panel(3000, QUARTERS, "C", survey="tax"))
    rows = carry_on(quick_office, before, joined(*monthly), {})
    assert figure(rows, "TOTAL", "2023-Q1")["estimate"] == pytest.approx(9000)
    assert np.isnan(figure(rows, "TOTAL", "2023-02")["estimate"])
    assert figure(rows, "TOTAL", "2024-06")["estimate"] == pytest.approx(2000)
