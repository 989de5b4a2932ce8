"""Which totals are confidential in themselves."""

import numpy as np
import pandas as pd
import pytest

from tests.confidentiality.census import EVEN, GIANT, RULES, census, hierarchy, load_census, reasons
from tests.office import MONTHLY
from tests.tables.shops import months


def primary(office):
    office("run")
    return {domain: reason for domain, reason in reasons(office).items() if reason != "secondary"}


def test_few_businesses_and_dominance_in_domains_and_parents(quick_office):
    sizes = {
        "two": [50, 40],
        "three": [50, 40, 30],
        "zeros_are_no_cover": [50, 40, 0, 0, 0],
        "two_zeros": [0, 0],
        "three_zeros": [0, 0, 0],
        "giant": GIANT,
        "small": [9, 8, 7],
        "losses": [-900, 30, 20, 10],
        "cancelling": [300, 280, -290, -280],
        "large": [9000, 8000, 7000],
    }
    load_census(quick_office, sizes, parent_of={"giant": "P", "small": "P", "two": "Q", "three": "Q"})
    few, dominated = ["two", "zeros_are_no_cover", "two_zeros"], ["giant", "P", "losses"]
    assert primary(quick_office) == dict.fromkeys(few, "few_units") | dict.fromkeys(dominated, "dominance")


def test_a_quarter_is_dominated_if_the_other_businesses_months_cancel(quick_office):
    _, responses = load_census(quick_office, EVEN | {"A": [100] * 4}, months(3))
    is_other = responses["unit_id"].isin(["A-1", "A-2", "A-3"])
    responses.loc[is_other, "value"] = [101, 90, 80, -50, -45, -41, -50, -44, -40]
    quick_office.load(responses=responses)
    assert primary(quick_office) == {"A": "dominance"}


def test_an_imputed_value_can_dominate_but_is_no_respondent(quick_office):
    _, responses = load_census(quick_office, EVEN | {"A": GIANT, "D": [50, 40, 30]})
    quick_office.load(responses=responses.assign(imputed=responses["unit_id"].isin(["A-0", "D-0"])))
    assert primary(quick_office) == {"A": "dominance", "AB": "dominance", "D": "few_units"}


@pytest.mark.parametrize("has_frame", [True, pytest.param(False, marks=pytest.mark.exhaustive)])
def test_an_absent_giant_dominates_once_the_others_shrink(quick_office, has_frame):
    frame, responses = census({"A": [3000, 300, 300, 300, 300, 300], "B": EVEN["C"]}, months(8))
    is_late = responses["unit_id"].str.startswith("A") & (responses["period"] == "2023-08")
    responses.loc[is_late & (responses["unit_id"] > "A-3"), "value"] = 0
    responses.loc[is_late & (responses["unit_id"] == "A-3"), "value"] = 10
    responses.loc[is_late & (responses["unit_id"] == "A-0"), "value"] = np.nan
    frame["population_size"] = frame.groupby("domain")["domain"].transform("size")
    if has_frame:
        quick_office.load(frame=frame, responses=responses.dropna())
    else:
        quick_office.load(responses=responses.merge(frame))
    quick_office.configure(f"{RULES}max_share = 0.75")
    assert primary(quick_office) == {"A": "dominance"}


def test_a_parent_over_two_surveys_is_judged_on_all_its_businesses(quick_office):
    monthly = census({"A": [100, 100], "C": [100, 100, 100], "E": [500], "G": EVEN["C"]}, months(6))
    quarterly = census({"B": [300, 300], "D": [9000, 20, 20], "F": [1500]}, ["2023-Q1", "2023-Q2"], "slow")
    frame, responses = (pd.concat(pair).replace("F-0", "E-0") for pair in zip(monthly, quarterly, strict=True))
    parent_of = {"A": "AB", "B": "AB", "C": "CD", "D": "CD", "E": "EF", "F": "EF"}
    quick_office.load(frame=frame, responses=responses, domains=hierarchy(parent_of))
    quick_office.configure(f"{RULES}min_units = 2", f'{MONTHLY}[surveys.slow]\nfrequency = "quarterly"')
    few, dominated = ["E", "F", "EF"], ["D", "CD"]
    assert primary(quick_office) == dict.fromkeys(few, "few_units") | dict.fromkeys(dominated, "dominance")
