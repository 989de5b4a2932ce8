"""Zips, other types of file, paths, and the formats that statistical programs declare."""

import zipfile
from datetime import datetime

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from schemas.cells.periods import OPEN_END
from tests.extracts.tiny import ANSWERS, FRAME, RESPONSES, answers, configure, told, validated

FIRSTS = pd.to_datetime(RESPONSES["period"])
DAYS = (FIRSTS - datetime(1960, 1, 1)).dt.days.astype(float)
SPSS_SECONDS = 86_400 * (DAYS + (datetime(1960, 1, 1) - datetime(1582, 10, 14)).days)


def zipped(office, files, **named):
    with zipfile.ZipFile(office.folder / "extract.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content if isinstance(content, str | bytes) else content.to_csv(index=False))
    return configure(office, **({"responses": "extract.zip"} | named))


def test_a_zip_holds_the_tables_in_any_form(offline_office):
    files = {"out/register.parquet": FRAME.to_parquet(), "out/r.csv": RESPONSES, "__MACOSX/._r.csv": "\0\5"}
    office = zipped(offline_office, files | {"readme.txt": "Made on Monday"}, frame="extract.zip")
    assert answers(office) == ANSWERS


def test_of_several_files_in_a_zip_none_is_picked(offline_office):
    files = {"a.csv": RESPONSES[:6], "b.CSV": RESPONSES[6:], "c.accdb": "?"}
    assert "more than one file of extract.zip" in zipped(offline_office, files).refusal("check")
    assert len(answers(zipped(offline_office, files, responses="extract.zip#a.csv"))) == 6
    assert answers(zipped(offline_office, files, responses="extract.zip#*.csv")) == ANSWERS
    assert "c.accdb are of a type that is not read" in told(offline_office)


def test_a_fault_in_a_zip_names_its_file(offline_office):
    office = zipped(offline_office, {"r.csv": RESPONSES.astype(object).replace({27.5: "x"})})
    assert "extract.zip#r.csv, row 3" in office.refusal("check")


def test_a_zip_that_unpacks_to_too_much_is_refused(offline_office, monkeypatch):
    monkeypatch.setattr("tasks.ingest.containers.MAX_FILE_BYTES", 100)
    assert "extract.zip unpacks to over 100 bytes" in zipped(offline_office, {"r.csv": RESPONSES}).refusal("check")


@pytest.mark.parametrize("url", ["", 'url = "sqlite:///survey.db"'])
@pytest.mark.parametrize("name", ["r.accdb", "r.acc*"])
def test_another_type_is_refused_with_those_that_are_read(offline_office, url, name):
    offline_office.load(unrelated=FRAME)
    (offline_office.folder / "r.accdb").write_bytes(b"\0\1")
    errors = configure(offline_office, url, responses=name).refusal("check")
    assert "r.accdb is of a type that is not read" in errors
    assert ".csv, " in errors and ".xlsx, " in errors


@pytest.mark.parametrize("written", [r'"C:\Users\r.csv"', r'"C:\data\r.csv"', r'"C:\temp\r.csv"', r"'C:\data\r.csv'"])
def test_a_windows_path_is_refused_with_its_remedy(offline_office, written):
    assert "forward slashes" in configure(offline_office, f"responses = {written}", responses=None).refusal("check")


def test_a_relative_path_may_have_backslashes(offline_office):
    (offline_office.folder / "new").mkdir()
    RESPONSES.to_csv(offline_office.folder / "new" / "r.csv")
    assert answers(configure(offline_office, responses=r"new\r.csv")) == ANSWERS


def declared(office, table, rows, ending, formats):
    write = {"xpt": pyreadstat.write_xport, "dta": pyreadstat.write_dta}.get(ending, pyreadstat.write_sav)
    options = {"compress": True} if ending == "zsav" else {}
    write(rows, office.folder / f"t.{ending}", variable_format=formats, **options)
    return configure(office, **{table: f"t.{ending}"})


@pytest.mark.parametrize(
    ("ending", "shown_as", "numbers"),
    [
        *(("xpt", name, DAYS) for name in ("MONYY7.", "YYMMN6.", "YYMMD7.", "MMYYS7.", "YYMON7.", "DATE9.")),
        *(("xpt", name, 86_400 * DAYS) for name in ("DTMONYY7.", "DATETIME20.")),
        ("xpt", "BEST12.", RESPONSES["period"].str.replace("-", "").astype(float)),
        ("sav", "MOYR8", SPSS_SECONDS),
        ("zsav", "EDATE10", SPSS_SECONDS),
        ("dta", "%tm", 12.0 * (FIRSTS.dt.year - 1960) + FIRSTS.dt.month - 1),
        ("dta", "%tmCCYY-NN", 12.0 * (FIRSTS.dt.year - 1960) + FIRSTS.dt.month - 1),
        ("dta", "%tdMon_CCYY", DAYS),
        ("dta", "%tc", 86_400_000 * DAYS),
    ],
)
def test_a_month_in_the_format_that_its_file_declares(offline_office, ending, shown_as, numbers):
    rows = RESPONSES.assign(period=numbers)
    assert answers(declared(offline_office, "responses", rows, ending, {"period": shown_as})) == ANSWERS


@pytest.mark.parametrize(
    ("ending", "shown_as", "number", "months"),
    [
        ("xpt", "YYQ6.", DAYS.iloc[-1], 3),
        ("sav", "QYR8", SPSS_SECONDS.iloc[-1], 3),
        ("sav", "MOYR8", SPSS_SECONDS.iloc[-1], 1),
        ("xpt", "DTMONYY7.", 86_400 * DAYS.iloc[-1], 1),
        ("dta", "%tdMon_CCYY", DAYS.iloc[-1], 1),
        ("dta", "%tq", 4.0 * (2024 - 1960) + 1, 3),
        ("dta", "%th", 2.0 * (2024 - 1960), 6),
        ("dta", "%ty", 2024.0, 12),
    ],
)
def test_a_benchmarks_format_tells_its_length(offline_office, ending, shown_as, number, months):
    rows = pd.DataFrame({"domain": ["56.21"], "period": number, "value": 500.0})
    read = validated(declared(offline_office, "benchmarks", rows, ending, {"period": shown_as})).tables["benchmarks"]
    april = 2024 * 12 + 3
    assert read[["month", "months"]].to_numpy().tolist() == [[april - april % months, months]]


@pytest.mark.parametrize(("shown_as", "leap_seconds", "stored_as"), [("%tC", 27, "float64"), ("%tc", 0, "float32")])
def test_statas_midnights_in_utc(offline_office, shown_as, leap_seconds, stored_as):
    in_utc = FIRSTS.dt.tz_localize("Europe/Amsterdam").dt.tz_convert(None)
    milliseconds = 1000 * ((in_utc - datetime(1960, 1, 1)).dt.total_seconds() + leap_seconds)
    path = offline_office.folder / "r.dta"
    RESPONSES.assign(period=milliseconds.astype(stored_as), value=RESPONSES["value"].astype(str)).to_stata(path)
    usual_format = {"float64": b"%10.0g", "float32": b"%9.0g"}[stored_as]
    path.write_bytes(path.read_bytes().replace(usual_format, shown_as.encode().ljust(len(usual_format), b"\0")))
    office = configure(offline_office, rest='[schedule]\ntimezone = "Europe/Amsterdam"', responses="r.dta")
    assert answers(office) == ANSWERS


def test_value_labels_are_named_and_must_agree_between_files(offline_office):
    frame = FRAME.assign(domain=pd.Categorical(["47.11"] * 6 + ["47.19"] * 6), last_period="")
    frame.to_stata(offline_office.folder / "f.dta")
    benchmarks = pd.DataFrame({"domain": pd.Categorical(["47.19"]), "period": "2024-03", "value": 500.0})
    benchmarks.to_stata(offline_office.folder / "b.dta")
    assert "f.dta has value labels in domain, which are not used" in told(configure(offline_office, frame="f.dta"))
    files = {"frame": "f.dta", "benchmarks": "b.dta"}
    assert "label the numbers of domain differently" in configure(offline_office, **files).refusal("check")
    for setting, domains, benchmarked in [("true", {"47.11", "47.19"}, "47.19"), ("false", {"0", "1"}, "0")]:
        tables = validated(configure(offline_office, f"value_labels = {setting}", **files)).tables
        assert (set(tables["frame"]["domain"]), tables["benchmarks"]["domain"].item()) == (domains, benchmarked)
        assert told(offline_office) == ""


@pytest.mark.parametrize(
    ("stored", "kind", "options"),
    [
        (datetime(9999, 12, 31, 23, 59, 59), pa.timestamp("us", "Europe/Amsterdam"), {}),
        (datetime(9999, 12, 31), pa.timestamp("us"), {"use_deprecated_int96_timestamps": True}),
        (2**63 - 1, pa.timestamp("us"), {}),
        (2**31 - 1, pa.date32(), {}),
    ],
)
def test_the_end_of_time_in_parquet_leaves_a_stay_open(offline_office, stored, kind, options):
    frame = pa.table(FRAME.drop(columns="last_period"))
    ends = pa.array([stored] * 11 + [None], kind)
    pq.write_table(frame.append_column("last_period", ends), offline_office.folder / "f.parquet", **options)
    assert set(validated(configure(offline_office, frame="f.parquet")).tables["frame"]["last_month"]) == {OPEN_END}


def test_a_folder_is_no_file(offline_office):
    (offline_office.folder / "r.parquet").mkdir()
    assert "as in r.parquet/*.parquet" in configure(offline_office, responses="r.parquet").refusal("check")


def test_a_start_whose_two_digits_put_it_a_century_late_is_named(offline_office):
    frame = FRAME.assign(first_period=["01-JAN-99"] * 11 + ["01-JAN-68"])
    assert "1 stay(s) that start over ten years from now" in told(configure(offline_office, frame=frame))
