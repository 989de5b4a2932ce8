"""What validation makes of parts and categories."""

import numpy as np
import pandas as pd
import pytest

from tests.extracts import tiny
from tests.tables.shops import BY_REGION, PARTS, Shops

BREAKDOWN = f"[variables.value]\n{BY_REGION}"


@pytest.mark.parametrize(
    ("whole", "parts", "is_named"),
    [
        (100.0, (60, 30), True),
        (571, (300, 270), False),
        (3, (1, 1), True),
        (57.1, (30, 27), False),
        (57.1, (30, 26.8), True),
        (100, (60, None), False),
    ],
)
def test_a_response_that_does_not_add_up_gets_a_warning_unless_rounding_explains_it(
    offline_office, whole, parts, is_named
):
    shops = Shops.simulate(np.random.default_rng(0), units=8, periods=2)
    responses = shops.responses()
    responses.loc[(responses["unit_id"] == "A-6") & (responses["period"] == "2023-02"), "value"] = np.array(
        [whole, *parts], float
    )
    office = tiny.configure(offline_office, rest=PARTS, frame=shops.frame(), responses=responses)
    findings = tiny.validated(office).findings.rows(None)
    named = findings[findings["rule"] == "parts_do_not_add_up"]
    assert ["A-6" in cells and "turnover" in cells for cells in named["cells"]] == [True] * is_named
    assert ("parts_do_not_add_up in 1 row" in tiny.told(office)) == is_named


def test_a_unit_without_a_readable_category_stays_and_is_named(offline_office):
    regions = ["01", "", "#N/A", *["02"] * 9]
    office = tiny.configure(offline_office, rest=BREAKDOWN, frame=tiny.FRAME.assign(region=regions))
    tables = tiny.validated(office).tables
    assert tables["frame"]["breakdown:region"].value_counts().to_dict() == {"02": 9, "unknown": 2, "01": 1}
    assert set(tables["responses"].loc[tables["responses"]["unit_id"] == "101", "breakdown:region"]) == {"01"}
    assert tiny.answers(office) == tiny.ANSWERS
    assert "no_category in 2 row(s)" in tiny.told(office)


def test_categories_that_are_spelt_in_two_ways_are_named(offline_office):
    frame = tiny.FRAME.assign(region=["north", *["North"] * 11])
    assert "North, north" in tiny.told(tiny.configure(offline_office, rest=BREAKDOWN, frame=frame))


@pytest.mark.parametrize("in_database", [False, True])
def test_a_column_that_has_another_use_can_be_a_breakdown_too(offline_office, in_database):
    settings = '[variables.value]\nbreakdowns = ["stratum"]'
    tiny.configure(offline_office, rest=settings)
    if in_database:
        offline_office.load(frame=tiny.FRAME, responses=tiny.RESPONSES)
        offline_office.configure(settings)
    frame = tiny.validated(offline_office).tables["frame"]
    assert list(frame["breakdown:stratum"]) == list(frame["stratum"])


def test_a_breakdown_needs_its_column_in_a_frame(offline_office):
    assert "has no column 'region'" in tiny.configure(offline_office, rest=BREAKDOWN).refusal("check")
    flat = pd.merge(tiny.RESPONSES, tiny.FRAME).assign(population_size=12, region="north")
    assert "set [source] frame" in tiny.configure(offline_office, rest=BREAKDOWN, frame=None, responses=flat).refusal(
        "check"
    )
