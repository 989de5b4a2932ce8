"""An office's own codes for no answer, and its design weights."""

import numpy as np
import pandas as pd
import pytest

from tests.extracts.tiny import ANSWERS, FRAME, RESPONSES, answers, configure, told, validated
from tests.office import assert_same_figures

FLAT = RESPONSES.merge(FRAME[["unit_id", "domain", "stratum"]])
WEIGHTS = np.where(FLAT["stratum"] == "big", 1, 10 / 4)


def with_silent_unit(value, rows=RESPONSES, **cells):
    return pd.concat([rows, pd.DataFrame([{"unit_id": "112", "period": "2024-04", "value": value} | cells])])


@pytest.mark.parametrize(
    ("missing", "cell"),
    [('["-999"]', -999.0), ("[-999]", "-999,00"), ('["-999"]', "999-"), ('["refused"]', "Refused")]
    + [("[]", cell) for cell in (".A", ".z", "._", "#NULL!")],
)
def test_a_mark_for_no_answer_is_counted_and_is_no_value(offline_office, missing, cell):
    office = configure(offline_office, f"missing = {missing}", responses=with_silent_unit(cell))
    assert answers(office) == ANSWERS
    assert "missing_mark (warning): 1 failed" in office("check")


def test_a_mark_holds_in_typed_files_auxiliaries_and_dates_but_not_in_codes(offline_office):
    with_silent_unit(-99.9).astype({"value": "float32"}).to_parquet(offline_office.folder / "r.parquet")
    frame = FRAME.assign(staff=[5] * 11 + [99], last_period="31-DEC-99", domain="99")
    source, method = 'missing = ["-99.9", "99", "31-dec-99"]', 'auxiliary = ["staff"]'
    office = configure(offline_office, source, method, frame=frame, responses="r.parquet")
    assert answers(office) == ANSWERS
    assert validated(office).tables["frame"]["auxiliary:staff"].isna().sum() == 1


@pytest.mark.parametrize("value", [-999, -8, 9_999_999])
def test_a_value_that_looks_like_such_a_mark_is_named(offline_office, value):
    assert "suspected_mark in 1 row(s)" in told(configure(offline_office, responses=with_silent_unit(value)))


def test_it_is_not_named_among_values_like_it(offline_office):
    losses = RESPONSES.assign(value=-RESPONSES["value"] - 950)
    assert told(configure(offline_office, responses=with_silent_unit(-999, losses))) == ""


@pytest.mark.slow
def test_equal_weights_stand_in_for_a_frame(quick_office, tmp_path):
    configure(quick_office)("run")
    other = configure(type(quick_office)(tmp_path / "flat"), frame=None, responses=FLAT.assign(design_weight=WEIGHTS))
    assert "list non-respondents too" in other("run")
    assert_same_figures(other.export(), quick_office.export())


@pytest.mark.slow
def test_a_non_respondent_and_a_late_answer_count_as_sampled(quick_office):
    rows = FLAT.assign(design_weight=WEIGHTS, received_at="2024-05-01")
    rows.loc[rows["period"] == "2024-04", "design_weight"] = rows["design_weight"].replace({2.5: 2.0})
    late = with_silent_unit(1e3, rows, domain="56.21", stratum="rest", design_weight=2.0, received_at="2024-06-01")
    april = RESPONSES["value"][RESPONSES["period"] == "2024-04"].to_numpy()
    for options, extract in (([], late.replace({1e3: None})), (["--as-of", "2024-05-15"], late)):
        configure(quick_office, frame=None, responses=extract)("run", *options)
        total = quick_office.export("--period", "2024-04", "--measure", "total").query("estimator == 'standard'")
        assert total["estimate"].item() == pytest.approx(april[:2].sum() + 10 * april[2:].mean())


@pytest.mark.parametrize("frame", [FRAME, None], ids=["frame", "flat"])
def test_unequal_weights_are_another_design(offline_office, frame):
    rows = FLAT.assign(design_weight=np.where(FLAT.index == 17, 4, WEIGHTS))
    errors = configure(offline_office, frame=frame, responses=rows).refusal("check")
    assert errors.splitlines()[-1].endswith("faults: 4 unequal_weights in responses")


def test_a_column_that_means_something_else_can_be_switched_off(offline_office):
    rows, off = RESPONSES.assign(design_weight=range(18)), '[source.columns.responses]\ndesign_weight = ""'
    assert answers(configure(offline_office, off, responses=rows)) == ANSWERS


def test_a_surprise_and_a_non_respondent_may_have_weights_of_their_own(offline_office):
    rows = RESPONSES.assign(design_weight=np.where(FLAT.index == 17, 1, WEIGHTS), surprise=FLAT.index == 17)
    assert told(configure(offline_office, responses=with_silent_unit(None, rows, design_weight=0))) == ""


def test_weights_that_were_raised_for_non_response_give_no_size(offline_office):
    rows = with_silent_unit(None, FLAT.assign(design_weight=WEIGHTS), domain="56.21", stratum="rest", design_weight=0)
    assert "wrong_population_size" in configure(offline_office, frame=None, responses=rows).refusal("check")


def test_beside_a_frame_a_weight_that_cannot_be_read_stops_nothing(offline_office):
    office = configure(offline_office, responses=RESPONSES.assign(design_weight="1 in 4"))
    assert "18 cell(s) of design_weight that are no usable number" in told(office)


def test_weights_show_a_frame_that_lists_only_the_sample(offline_office):
    office = configure(offline_office, responses=RESPONSES.assign(design_weight=np.where(WEIGHTS > 1, 40, 1)))
    assert "weights_exceed_population" in told(office)
