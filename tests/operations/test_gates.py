"""The gates that judge a new period. Ten units of a census make each total known exactly."""

import numpy as np
import pandas as pd
import pytest

from tests.office import MONTHLY

UNITS = [f"shop-{number}" for number in range(10)]


def load(office, levels, gate, surveys=MONTHLY):
    """Each unit answers its month's level, from 2024-01 on."""
    periods = [f"2024-{month:02}" for month in range(1, len(levels) + 1)]
    frame = pd.DataFrame(
        {"unit_id": UNITS, "domain": "A", "stratum": "all", "first_period": "2024-01", "last_period": ""}
    )
    responses = pd.DataFrame(
        {"unit_id": UNITS * len(levels), "period": np.repeat(periods, 10), "value": np.repeat(levels, 10) * 1.0}
    )
    office.load(frame=frame, responses=responses)
    office.configure(f"[release]\n{gate}", surveys)


def answer(office, period, value, unit="shop-0"):
    office.sql(f"UPDATE responses SET value = {value} WHERE period = '{period}' AND unit_id = '{unit}'")


def is_held(office, *command):
    office(*command)
    return office.table("vintages")["state"].iloc[-1] == "held"


@pytest.mark.parametrize(
    ("levels", "named"),
    [
        ([100, 100, 149], None),
        ([100, 100, 51], None),
        ([0, 0, 0], None),
        ([100, 100, 429], "A 2024-03 (329.0%)"),
        ([100, 100, 49], "A 2024-03 (-51.0%)"),
        ([-100, -100, -151], "A 2024-03 (-51.0%)"),
        ([0, 0, 1], "A 2024-03 (from zero)"),
        ([100, 100, 300, 300], "A 2024-03 (200.0%)"),
    ],
)
def test_growth_on_the_period_before_is_judged_whatever_the_links(quick_office, levels, named):
    load(quick_office, levels, "max_growth = 0.5", MONTHLY + "links = [12]")
    quick_office("run", "--period", "2024-02")
    told = quick_office("run")
    assert f"on the period before in {named}" in told if named else told.startswith("Published vintage 2")


def test_approved_growth_holds_nothing_again_but_a_late_leap_does(quick_office):
    office = quick_office
    load(office, [10, 100, 100, 200, 200], "max_growth = 0.5")
    assert not is_held(office, "run", "--period", "2024-03")
    assert is_held(office, "run", "--period", "2024-04")
    office("release")
    answer(office, "2024-04", 210)
    assert not is_held(office, "revise")
    assert not is_held(office, "run")
    answer(office, "2024-05", 2000)
    assert is_held(office, "revise")


def test_a_warning_holds_until_that_very_row_is_approved(quick_office):
    office = quick_office
    load(office, [100] * 6, 'hold_on = ["thousandfold"]')
    assert not is_held(office, "run", "--period", "2024-04")
    answer(office, "2024-05", 100_000)
    assert "1 row(s) newly break the rule thousandfold" in office("run", "--period", "2024-05")
    assert "2024-05" not in set(office.export()["period"])
    office("release")
    assert not is_held(office, "run")
    answer(office, "2024-05", 100), answer(office, "2024-06", 100_000, "shop-1")
    assert is_held(office, "revise")


def test_a_flag_holds_each_period_once(quick_office):
    office = quick_office
    load(office, [100] * 7, 'hold_on = ["negative_values"]')
    answer(office, "2024-05", -5), answer(office, "2024-07", -5)
    assert not is_held(office, "run", "--period", "2024-04")
    assert "the flag negative_values is new in A 2024-05" in office("run", "--period", "2024-05")
    office("release")
    assert not is_held(office, "run", "--period", "2024-06")
    assert is_held(office, "run")


def test_hold_always_holds_all_that_changes_and_no_more(quick_office):
    office = quick_office
    load(office, [100, 100], "hold_always = true")
    assert is_held(office, "run")
    assert "vintage 1 still awaits" in office("revise")
    office("release")
    told = office("revise")
    assert "no new vintage" in told
    assert "release" not in told.lower()


def test_a_mistyped_name_is_refused(quick_office):
    load(quick_office, [100], 'hold_on = ["thousandfolt"]')
    for command in ("check", "run"):
        assert "did you mean 'thousandfold'" in quick_office.refusal(command)


@pytest.mark.parametrize("from_init", [True, False])
def test_a_new_project_has_gates_and_an_existing_one_has_none(quick_office, from_init):
    load(quick_office, [100, 100, 429], "")
    if from_init:
        quick_office.config.unlink()
        quick_office("init")
    assert not is_held(quick_office, "run", "--period", "2024-02")
    assert is_held(quick_office, "run") == from_init
