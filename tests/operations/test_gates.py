"""The gates that judge a new period. Ten units of a census make each total known exactly."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimation import Period
from tasks.publish.gates import excessive_growth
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


def totals(periods, values, domain="A"):
    rows = pd.DataFrame({"period": periods, "estimate": values, "month": [Period.parse(p).end for p in periods]})
    return rows.assign(domain=domain, variable="value", breakdown="", estimator="aligned", measure="total")


@pytest.mark.slow
@given(st.lists(st.sampled_from([np.nan, 0, -100, -151, 49, 51, 100, 149, 429]), min_size=2, max_size=8), st.data())
def test_the_new_periods_that_are_judged_excessive_are_those_that_a_loop_finds(values, data):
    periods, released = [f"2024-{n + 1:02}" for n in range(len(values))], data.draw(st.integers(1, len(values) - 1))
    known = [(n, value) for n, value in enumerate(values) if not np.isnan(value)]
    leaps = [n for (_, base), (n, value) in pairwise(known) if abs(value - base) > 0.5 * abs(base)]
    before, changes = totals(periods[:released], values[:released]), totals(periods[released:], values[released:])
    new_domain = totals(periods, values, "B")
    found = excessive_growth(0.5, before, pd.concat([changes, new_domain]), Period.parse(periods[released]).end)
    expected = [(domain, periods[n]) for domain in "AB" for n in leaps if n >= released]
    assert sorted(zip(found["domain"], found["period"], strict=True)) == expected


def test_a_quarter_is_judged_only_where_no_month_ends_with_it():
    released = totals(["2024-02", "2024-03", "2023-Q4", "2024-Q1"], [100, 100, 300, 300])
    month_end = Period.parse("2024-06").end
    assert excessive_growth(0.5, released, totals(["2024-Q2"], [900]), month_end)["growth"].tolist() == [2]
    by_months = totals(["2024-04", "2024-05", "2024-06", "2024-Q2"], [140, 190, 260, 590])
    assert excessive_growth(0.5, released, by_months, month_end).empty


@pytest.mark.slow
@pytest.mark.parametrize(
    ("levels", "named"), [([100, 100, 429], "(329.0%)"), ([100, 100, 49], "(-51.0%)"), ([0, 0, 1], "(from zero)")]
)
def test_growth_on_the_period_before_is_judged_whatever_the_links(quick_office, levels, named):
    load(quick_office, levels, "max_growth = 0.5", MONTHLY + "links = [12]")
    quick_office("run", "--period", "2024-02")
    assert f"on the period before in A 2024-03 {named}" in quick_office("run")


@pytest.mark.slow
@pytest.mark.parametrize("gate", ["max_growth = 0.5", "min_response_rate = 0.95"])
def test_what_held_the_first_vintage_holds_the_next_too(quick_office, gate):
    load(quick_office, [100, 100, 429, 429], gate)
    answer(quick_office, "2024-03", "NULL")
    assert is_held(quick_office, "run", "--period", "2024-03")
    assert is_held(quick_office, "run")


def test_a_gate_does_not_give_away_the_growth_of_one_business(quick_office):
    load(quick_office, [100, 100, 100], "max_growth = 0.5")
    quick_office.sql("UPDATE frame SET domain = 'alone' WHERE unit_id = 'shop-0'")
    answer(quick_office, "2024-03", 187.3)
    told = quick_office("run")
    assert "alone 2024-03 (too few respondents to show)" in told
    assert "87.3" not in told


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_flag_holds_each_period_once(quick_office):
    office = quick_office
    load(office, [100] * 6, 'hold_on = ["negative_values"]')
    answer(office, "2024-05", -5)
    assert not is_held(office, "run", "--period", "2024-04")
    assert "the flag negative_values is new in A 2024-05" in office("run", "--period", "2024-05")
    office("release")
    assert not is_held(office, "run", "--period", "2024-06")
    answer(office, "2024-06", -5)  # its growth has carried May's flag already
    assert is_held(office, "revise")


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("from_init", [True, False])
def test_a_new_project_has_gates_and_an_existing_one_has_none(quick_office, from_init):
    load(quick_office, [100, 100, 429], "")
    if from_init:
        quick_office.config.unlink()
        quick_office("init")
    assert not is_held(quick_office, "run", "--period", "2024-02")
    assert is_held(quick_office, "run") == from_init
