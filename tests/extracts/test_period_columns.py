"""A column for each period, in place of `period` and `value`."""

import pandas as pd
import pyreadstat
import pytest

from tests.extracts.tiny import ANSWERS, FRAME, RESPONSES, answers, configure, told, validated

WIDE = RESPONSES.pivot(index="unit_id", columns="period", values="value")


def headed(form, rows=WIDE):
    return rows.rename(columns=lambda period: pd.Timestamp(period).strftime(form)).reset_index()


@pytest.mark.parametrize("form", ["%Y-%m", "%b %Y", "%b-%y", "%Y%m", "X%Y.%m", "value_%Y_%m", "%d.%m.%Y"])
def test_headers_as_offices_write_them(offline_office, form):
    office = configure(offline_office, responses=headed(form).assign(name="Shop"))
    assert (answers(office), told(office)) == (ANSWERS, "")


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("r.xlsx", lambda path: WIDE.rename(columns=pd.Timestamp).to_excel(path)),
        ("r.parquet", lambda path: WIDE.to_parquet(path)),
        ("r.dta", lambda path: pyreadstat.write_dta(headed("v%Y%m"), path)),
        ("r.csv", lambda path: WIDE.to_csv(path, sep=";", decimal=",", na_rep="NA")),
        ("wide", lambda path: WIDE.to_sql("wide", f"sqlite:///{path.parent / 'survey.db'}")),
    ],
)
def test_in_any_file_or_table_an_empty_cell_is_no_sampled_unit(offline_office, name, write):
    offline_office.load(unrelated=FRAME)
    write(offline_office.folder / name)
    office = configure(offline_office, 'url = "sqlite:///survey.db"', responses=name)
    assert answers(office) == ANSWERS
    assert len(validated(office).tables["responses"]) == len(ANSWERS)


@pytest.mark.parametrize(("mark", "stored_as"), [(":", str), (-99.9, "float32")])
def test_an_own_mark_lists_a_unit_that_did_not_answer(offline_office, mark, stored_as):
    WIDE.replace({27.5: mark}).astype(stored_as).to_parquet(offline_office.folder / "r.parquet")
    office = configure(offline_office, f"missing = ['{mark}']", responses="r.parquet")
    assert answers(office) == [row for row in ANSWERS if row[2] != 27.5]
    assert len(validated(office).tables["responses"]) == len(ANSWERS)


def test_each_variable_has_its_own_columns(offline_office):
    wide = headed("sales_%Y%m").merge(headed("sales_abroad_%Y%m", WIDE / 2))
    rows = validated(configure(offline_office, 'variables = ["sales", "sales_abroad"]', responses=wide))
    totals = rows.tables["responses"].groupby("variable")["value"].sum().to_dict()
    assert totals == {"sales": RESPONSES["value"].sum(), "sales_abroad": RESPONSES["value"].sum() / 2}


def test_benchmarks_may_have_a_column_for_each_year(offline_office):
    wide = pd.DataFrame({"domain": ["56.21"], "2023": 9000, "2024-Q1": 2400})
    rows = validated(configure(offline_office, benchmarks=wide)).tables["benchmarks"]
    assert rows[["months", "value"]].to_numpy().tolist() == [[12, 9000], [3, 2400]]


def test_no_period_is_lost_in_silence(offline_office):
    wide = WIDE.reset_index()
    office = configure(offline_office, responses=wide.rename(columns={"2024-04": "2024-O4"}))
    assert "the column(s) 2024-O4 are no period" in told(office)
    twice = wide.set_axis(["unit_id", "2024-02", "2024-03", "2024-03"], axis=1)
    assert "more than one column" in configure(offline_office, responses=twice).refusal("check")


def test_a_fault_names_the_row_of_the_file(offline_office):
    text = WIDE.to_csv().replace("30.5", "x").replace("104,", "104,1,")
    (offline_office.folder / "r.csv").write_text(text)
    errors = configure(offline_office, responses="r.csv").refusal("check")
    assert 'r.csv, row 3: column value: {"unit_id": "102", "value": "x", "period": "2024-03"}' in errors
    assert "1 ragged_row" in errors
