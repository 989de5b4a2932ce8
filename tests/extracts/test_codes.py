"""A code is neither altered nor split by the type that it was stored in."""

from datetime import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from schemas.cells.codes import parse_code, parse_identifier
from schemas.rules import UnreadableError
from tasks.validate.cells import _plain_text
from tests.extracts.tiny import ANSWERS, FRAME, RESPONSES, UNITS, answers, configure, told, validated


def domains(office):
    return set(validated(office).tables["frame"]["domain"])


def in_file(office, name, table="frame", **columns):
    rows = {"frame": FRAME, "responses": RESPONSES}[table].assign(**columns)
    write = {"parquet": rows.to_parquet, "xlsx": rows.to_excel, "dta": rows.fillna("").to_stata}
    write[name.partition(".")[2]](office.folder / name)
    return configure(office, **{table: name})


@given(st.integers(1, 99_999), st.integers(1, 3))
def test_a_code_of_five_digits_survives_every_type_of_number(digits, decimals):
    code = f"{Decimal(digits).scaleb(-decimals).normalize():f}"
    for stored in (float(code), float(np.float32(code)), Decimal(code).quantize(Decimal("0.00001"))):
        assert parse_code(stored) == code


def test_a_class_keeps_its_zero_in_a_column_with_two_decimals():
    assert parse_code(Decimal("56.10")) == "56.10"


@pytest.mark.parametrize(
    ("name", "code"),
    [("f.dta", np.float32(56.21)), ("f.parquet", np.float32(56.21)), ("f.parquet", Decimal("56.2100"))],
)
def test_short_floats_and_padded_decimals(offline_office, name, code):
    assert domains(in_file(offline_office, name, domain=code)) == {"56.21"}


@pytest.mark.parametrize(
    ("name", "offset", "kind"),
    [("r.xlsx", 10**16, int), ("r.parquet", 10**8, np.float32), ("r.dta", 10**8, np.float32), ("r.dta", 10**17, float)],
)
def test_an_identifier_that_its_type_cannot_hold_is_a_fault(offline_office, name, offset, kind):
    identifiers = (RESPONSES["unit_id"].astype(int) + offset).astype(kind)
    assert "18 rounded_code" in in_file(offline_office, name, "responses", unit_id=identifiers).refusal("check")


@pytest.mark.parametrize("written", ["4.90123E+11", "4,9E+11", "5E+11", "1.23e+08"])
def test_an_identifier_that_a_spreadsheet_rounded_is_a_fault(offline_office, written):
    frame, responses = (rows.replace({"102": written}) for rows in (FRAME, RESPONSES))
    errors = configure(offline_office, frame=frame, responses=responses).refusal("check")
    assert "1 rounded_code in frame" in errors
    assert written in errors


@pytest.mark.parametrize(("written", "meant"), [("1e+05", "100000"), ("1.02E+02", "102"), ("102.0", "102")])
def test_a_number_that_is_written_in_another_way_is_the_same_unit(offline_office, written, meant):
    office = configure(
        offline_office, frame=FRAME.replace({"102": meant}), responses=RESPONSES.replace({"102": written})
    )
    assert {unit for unit, *_ in answers(office)} == {*UNITS[:8]} - {"102"} | {meant}


@given(
    st.lists(
        st.sampled_from(["1", "0", ".", ",", "E+11", "E13", "e+05", "Err:5", "#", "N/A", "NULL", "\\N", " "]),
        min_size=1,
    )
)
def test_the_fast_way_to_read_identifiers_changes_nothing(pieces):
    text = "".join(pieces)
    if (fast := _plain_text(pa.chunked_array([[text]]))) is not None:
        try:
            assert fast.to_pylist() == [parse_identifier(text)]
        except UnreadableError:
            pytest.fail(f"{text!r} is a fault")


@pytest.mark.parametrize(
    ("usual", "odd", "way"),
    [
        ("rest", "rest.", "punctuation or spaces"),
        ("10-19", "10 – 19", "punctuation or spaces"),
        ("the rest", "the\u00a0rest", "punctuation or spaces"),
        ("02", "2", "zeros"),
        ("2.5", "2.50", "zeros"),
    ],
)
@pytest.mark.parametrize("column", ["stratum", "domain"])
def test_codes_that_nearly_agree_are_named_with_the_row_of_the_rarer(offline_office, column, usual, odd, way):
    office = configure(offline_office, frame=FRAME.assign(**{column: [usual] * 11 + [odd]}))
    assert f"{column} codes that differ only in {way}" in told(office)
    found = validated(office).findings.rows(None).query("rule == 'similar_code'")
    assert list(found["location"]) == ["frame.csv, row 13"]


def test_size_classes_differ_by_their_signs(offline_office):
    assert told(configure(offline_office, frame=FRAME.assign(stratum=["10+"] * 2 + ["<10"] * 10))) == ""


def test_a_parent_that_is_spelt_in_two_ways_is_named(offline_office):
    hierarchy = pd.DataFrame({"domain": ["56.21", "56."], "parent": ["56", "I"]})
    assert "differ only in punctuation or spaces" in told(configure(offline_office, domains=hierarchy))
    hierarchy = pd.DataFrame({"domain": ["5621"], "parent": ["56"]})
    assert "1 misspelt_domain" in configure(offline_office, domains=hierarchy).refusal("check")


@pytest.mark.parametrize(
    ("parents", "is_named"),
    [
        ({"56.21": "56", "56.29": "56.0"}, True),
        ({"56.21": "056", "56": "I"}, True),
        ({"56.21": "56.2", "56.2": "56", "56.00": "56.0", "56.0": "56", "56": "I"}, False),
    ],
)
def test_a_parent_whose_zeros_cut_it_off_is_named(offline_office, parents, is_named):
    hierarchy = pd.DataFrame(parents.items(), columns=["domain", "parent"])
    assert ("differ only in zeros" in told(configure(offline_office, domains=hierarchy))) == is_named


@pytest.mark.parametrize(("code", "rule"), [("4.9012386E13", "rounded_code"), ("Err:502", "unreadable_code")])
def test_what_sas_and_libreoffice_make_of_a_code_is_a_fault(offline_office, code, rule):
    assert f"3 {rule}" in configure(offline_office, responses=RESPONSES.replace({"102": code})).refusal("check")


@pytest.mark.parametrize("null", ["NULL", "-", "."])
def test_a_printed_null_is_no_code(offline_office, null):
    hierarchy = pd.DataFrame({"domain": ["56.21", "NA"], "parent": ["NA", null]})
    assert list(validated(configure(offline_office, domains=hierarchy)).tables["domains"]["parent"]) == ["NA"]


def test_a_size_class_that_a_spreadsheet_made_a_date_is_named(offline_office):
    office = in_file(offline_office, "f.xlsx", stratum=["big"] * 2 + [datetime(2019, 10, 1)] * 10)
    assert "has dates in stratum" in told(office)


def test_a_unit_whose_spelling_changes_between_periods_is_named(offline_office):
    flat = RESPONSES.merge(FRAME).assign(population_size=10)
    is_respelt = (flat["unit_id"] == "102") & (flat["period"] == "2024-04")
    office = configure(
        offline_office, frame=None, responses=flat.assign(unit_id=flat["unit_id"].mask(is_respelt, "0102"))
    )
    assert "similar_unit in 3 row(s)" in told(office)
    assert told(configure(offline_office, frame=None, responses=flat.replace({"101": "0102"}))) == ""


@pytest.mark.parametrize("cell", ["", " ", "NULL"])
def test_a_value_without_its_variable_is_a_fault(offline_office, cell):
    rows = RESPONSES.assign(variable=["sales"] * 17 + [cell])
    errors = configure(offline_office, responses=rows).refusal("check")
    assert "1 missing_cell" in errors
    assert "row 19: column variable" in errors
    assert answers(configure(offline_office, responses=rows.assign(variable=cell))) == ANSWERS
