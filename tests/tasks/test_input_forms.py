"""Every form of the same data must validate to the same rows, or give the same figures."""

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from schemas.config.settings import load_project
from tasks.ingest.extracts import read_extracts
from tasks.run.window import ExtractRange
from tasks.validate.validation import validate
from tests.office import NUMBERS, Office, assert_consistent, assert_same_figures, figure, simulated_survey

FRAME, RESPONSES = simulated_survey(("Café", "01.10"), 14)
RESPONSES["value"] *= 64
MONTHS = pd.to_datetime(RESPONSES["period"])


def understood(office):
    project = load_project(office.config)
    validation = validate(read_extracts(project, ExtractRange()), project.settings, ExtractRange())
    assert validation.refusal is None
    return {
        name: rows.drop(columns="row").astype(object).fillna("").to_numpy().tolist()
        for name, rows in validation.tables.items()
    }


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    office = Office(tmp_path_factory.mktemp("clean"))
    office.load(frame=FRAME, responses=RESPONSES)
    return understood(office)


def text(make, encoding="utf-8"):
    return lambda rows, path: path.write_bytes(make(rows).encode(encoding))


def grouped(rows):
    return rows.to_csv(index=False, float_format="{:,.2f}".format)


def with_title(rows, path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["nothing"]}).to_excel(book, sheet_name="notes")
        rows.to_excel(book, sheet_name="data", index=False, startrow=2, startcol=1)
        book.sheets["data"].write(0, 0, "Retail survey")


SAVED = {
    "bom.csv": text(lambda rows: rows.to_csv(index=False), "utf-8-sig"),
    "utf16.tsv": text(lambda rows: rows.to_csv(index=False, sep="\t"), "utf-16"),
    "unmarked.txt": text(lambda rows: rows.to_csv(index=False, sep="|"), "utf-16-le"),
    "windows.csv": text(lambda rows: rows.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n"), "cp1252"),
    "numeric-codes.csv": text(lambda rows: rows.to_csv(index=False, sep=";").replace(";01.10;", ";01,10;")),
    "full-width.csv": text(lambda rows: rows.assign(survey="RETAIL").to_csv(index=False).replace("7", "７")),
    "thousands.csv": text(grouped),
    "headers.csv": text(lambda rows: rows.rename(columns=lambda name: f" {name.upper().replace('_', ' ')} ").to_csv()),
    "title.csv": text(lambda rows: "Retail, 2024\n\n" + rows.to_csv(index=False).replace("\n", "\n,,\n\n", 3)),
    "marks.csv": text(lambda rows: rows.to_csv(index=False, na_rep="#N/A")),
    "packed.csv.gz": lambda rows, path: rows.to_csv(path, index=False),
    "book.xlsx": with_title,
    "columns.parquet": lambda rows, path: rows.astype({"unit_id": "category"}).to_parquet(path),
    "spss.sav": pyreadstat.write_sav,
    "stata.dta": pyreadstat.write_dta,
    "sas.xpt": pyreadstat.write_xport,
}


@pytest.mark.parametrize("name", SAVED)
def test_files_as_people_save_them(offline_office, clean, name):
    for table, rows in (("frame", FRAME), ("responses", RESPONSES)):
        SAVED[name](rows, offline_office.folder / f"{table}-{name}")
    offline_office.load(unrelated=FRAME[:1])
    offline_office.configure(source=f'frame = "frame-{name}"\nresponses = "responses-{name}"')
    assert understood(offline_office) == clean


@pytest.mark.parametrize(
    "periods",
    [
        MONTHS,
        MONTHS.dt.strftime("%Y%m").astype(int),
        MONTHS.dt.strftime("%b %Y"),
        (MONTHS + pd.offsets.MonthEnd()).dt.strftime("%d/%m/%Y"),
    ],
)
def test_spellings_of_periods_in_a_database(offline_office, clean, periods):
    offline_office.load(frame=FRAME.fillna({"last_period": "9999-12-31"}), responses=RESPONSES.assign(period=periods))
    assert understood(offline_office) == clean


@pytest.mark.parametrize("kind", ["csv", "parquet", pytest.param("timestamptz", marks=pytest.mark.slow)])
def test_a_local_midnight_in_utc_needs_the_offices_zone(request, offline_office, clean, kind):
    office = request.getfixturevalue("postgresql_office") if kind == "timestamptz" else offline_office
    responses = RESPONSES.assign(period=MONTHS.dt.tz_localize("Europe/Athens").dt.tz_convert("UTC"))
    office.load(frame=FRAME, responses=responses)
    source = "" if kind == "timestamptz" else f'responses = "r.{kind}"'
    if source:
        getattr(responses, f"to_{kind}")(office.folder / f"r.{kind}")
    office.configure(source=source)
    assert f"{len(responses)} unknown_time_zone" in office.refusal("check")
    office.configure('[schedule]\ntimezone = "Europe/Athens"', source=source)
    assert understood(office) == clean
    project, last = load_project(office.config), ExtractRange(2024 * 12 + 1)
    rows = validate(read_extracts(project, last), project.settings, last).tables["responses"]
    assert len(rows) == sum(row[2] == last.first_month for row in clean["responses"]) > 0


def test_a_glob_a_query_and_the_offices_own_names(offline_office, clean):
    for period, rows in RESPONSES.groupby("period"):
        rows.rename(columns={"unit_id": "KvK", "value": "Omzet"}).to_csv(
            offline_office.folder / f"r{period}.csv", index=False
        )
    offline_office.load(register=FRAME.rename(columns={"domain": "sbi"}))
    (offline_office.folder / "frame.sql").write_text("SELECT * FROM register WHERE sbi NOT LIKE ' :x%' -- all\n;\n")
    columns = '[source.columns]\nframe = {domain = "SBI"}\nresponses = {unit_id = "kvk", value = "omzet"}'
    offline_office.configure(source=f'frame = "frame.sql"\nresponses = "r*.csv"\n{columns}')
    assert understood(offline_office) == clean


@pytest.mark.parametrize(("width", "kind"), [(1, int), (1, float), (6, int)])
def test_an_identifier_that_is_a_number_matches_its_digits(offline_office, width, kind):
    numbers = {name: number for number, name in enumerate(FRAME["unit_id"].unique())}
    frame = FRAME.assign(unit_id=FRAME["unit_id"].map(numbers).astype(str).str.zfill(width))
    offline_office.load(frame=frame, responses=RESPONSES.assign(unit_id=RESPONSES["unit_id"].map(numbers).astype(kind)))
    assert len(understood(offline_office)["responses"]) == len(RESPONSES)


@pytest.mark.parametrize(
    ("row", "setting", "complaint"),
    [
        ('1,2024-02,"1,234"', 'decimal = "."', "set [source] decimal"),
        ("1,01/02/2024,5", 'date_order = "dmy"', "set [source] date_order"),
        ("1,2024-02,1,5", None, "ragged_row"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_setting(offline_office, row, setting, complaint):
    offline_office.load(frame=FRAME[:1].assign(unit_id="1", last_period=None))
    (offline_office.folder / "r.csv").write_text(f"unit_id,period,value\n{row}\n")
    offline_office.configure(source='responses = "r.csv"')
    assert complaint in offline_office.refusal("check")
    if setting:
        offline_office.configure(source=f'responses = "r.csv"\n{setting}')
        assert "would publish 2024-02" in offline_office("check")


@pytest.mark.parametrize("name", ["r.xlsx", "r.parquet", "r.sav", "r.csv", "r.csv.gz"])
def test_a_damaged_file_is_refused(offline_office, name):
    (offline_office.folder / name).write_bytes(b"\x81\x8d" * 50)
    offline_office.configure(source=f'responses = "{name}"')
    assert name in offline_office.refusal("check")


def test_too_many_rows_are_refused(offline_office, monkeypatch):
    monkeypatch.setattr("sql.source.reader.MAX_ROWS", 100)
    offline_office.load_simulated()
    assert "responses has over 100 rows" in offline_office.refusal("check")


def monthly_snapshots(frame):
    periods = sorted(RESPONSES["period"].unique())
    alive = (frame[(frame["first_period"] <= p) & ~(frame["last_period"] < p)].assign(period=p) for p in periods)
    return pd.concat(alive, ignore_index=True)


def flat(frame, responses):
    snapshots = monthly_snapshots(frame)
    snapshots["population_size"] = snapshots.groupby(["domain", "stratum", "period"])["unit_id"].transform("size")
    return responses.merge(snapshots.drop(columns=["first_period", "last_period"]))


def figures(office, name, source="", **tables):
    own = Office(office.folder / name)
    own.configure(source=source)
    own.load(**tables)
    return own("run"), own.export()


@pytest.mark.slow
def test_register_snapshots_and_wide_responses_give_the_same_figures(quick_office):
    wide = RESPONSES.assign(wages=RESPONSES["value"] ** 0.5).rename(columns={"value": "sales"})
    long = wide.melt(["unit_id", "period"])
    snapshots = monthly_snapshots(FRAME).drop(columns=["first_period", "last_period"])
    expected = figures(quick_office, "long", frame=FRAME, responses=long)[1]
    assert set(expected["variable"]) == {"sales", "wages"}
    assert_same_figures(
        figures(quick_office, "wide", 'variables = ["sales", "wages"]', frame=snapshots, responses=wide)[1], expected
    )


@pytest.mark.slow
def test_a_flat_extract_of_a_closed_population_equals_its_frame(quick_office):
    closed = FRAME.drop_duplicates("unit_id").assign(first_period="2023-01", last_period=None)
    told, rows = figures(quick_office, "flat", responses=flat(closed, RESPONSES))
    assert "assumed to be in the population" in told
    assert_same_figures(rows, figures(quick_office, "frame", frame=closed, responses=RESPONSES)[1], [*NUMBERS, "flags"])


@pytest.mark.slow
def test_a_flat_extract_with_dates_comes_close_to_its_frame(quick_office):
    lives = (
        FRAME.fillna({"last_period": "9999-12"}).groupby("unit_id").agg({"first_period": "min", "last_period": "max"})
    )
    told, rows = figures(quick_office, "flat", responses=flat(FRAME, RESPONSES).join(lives, on="unit_id"))
    expected = figures(quick_office, "frame", frame=FRAME, responses=RESPONSES)[1]
    assert "assumed" not in told
    assert_consistent(rows)
    assert_same_figures(*(table.query("estimator == 'standard' and measure == 'total'") for table in (rows, expected)))
    ours, theirs = (figure(table, "TOTAL", "2024-02", "2023-02") for table in (rows, expected))
    assert abs(ours["estimate"] - theirs["estimate"]) < theirs["std_error"]


def test_a_flat_extract_must_agree_on_its_sizes(offline_office):
    rows = flat(FRAME, RESPONSES)
    offline_office.load(responses=rows.assign(population_size=np.where(rows.index == 0, 5000, rows["population_size"])))
    assert "wrong_population_size" in offline_office.refusal("check")


@pytest.mark.parametrize(
    ("cell", "complaint"), [("#REF!", "1 unreadable_number"), ("=50+5", "formulas without values")]
)
def test_a_workbooks_broken_cell_is_no_non_response(offline_office, cell, complaint):
    offline_office.load(frame=FRAME[:2].assign(unit_id=["001", "002"], last_period=None))
    book = openpyxl.Workbook()
    for row in (["unit_id", "period", "value"], [1, "2024-02", 5], ["002", "2024-02", cell]):
        book.active.append(row)
    book.save(offline_office.folder / "r.xlsx")
    offline_office.configure(source='responses = "r.xlsx"')
    errors = offline_office.refusal("check")
    assert complaint in errors
    assert "outside_frame" not in errors


def test_codes_that_differ_only_in_case_are_pointed_out(offline_office):
    offline_office.load(
        frame=FRAME, responses=RESPONSES.assign(variable=np.where(RESPONSES.index == 0, "Sales", "sales"))
    )
    assert "differ only in case, and count as different: Sales, sales" in offline_office.attempt("check")[2]
