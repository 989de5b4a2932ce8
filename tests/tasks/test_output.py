import openpyxl
import pandas as pd
import pytest
import sdmx
from hypothesis import given
from hypothesis import strategies as st

from tasks.outputs.rendering import escape
from tasks.outputs.sdmx import sdmx_code
from tests.office import Office, assert_same_figures, figure, simulated_survey

FORMULA, MARKUP = "=1+1", "<script>alert(1)</script>"


@pytest.fixture(scope="module")
def published(tmp_path_factory, prefect_api):
    office = Office(tmp_path_factory.mktemp("published"))
    frame, responses = simulated_survey(("47.10", FORMULA, MARKUP))
    lone = {"unit_id": "lone-firm", "domain": "lone", "stratum": "1", "first_period": "2023-01"}
    alone = pd.DataFrame({"unit_id": "lone-firm", "period": responses["period"].unique(), "value": 7777.0})
    office.load(frame=pd.concat([frame, pd.DataFrame([lone])]), responses=pd.concat([responses, alone]))
    office("run", "--period", "2024-05")
    office("run")
    return office


def test_filters(published):
    rows = published.table(
        "export", "--domain", "47.10", "--domain", "TOTAL", "--period", "202403", "--measure", "total"
    )
    assert rows[["domain", "period", "estimator"]].to_numpy().tolist() == [
        ["47.10", "2024-03", "aligned"],
        ["TOTAL", "2024-03", "aligned"],
    ]
    assert set(published.table("export", "--period", "2024-04:")["period"]) == {
        "2024-04",
        "2024-05",
        "2024-06",
        "2024-Q2",
    }
    assert "did you mean '47.10'" in published.refusal("export", "--domain", "47.1")
    assert "no variable 'wages'" in published.refusal("export", "--variable", "wages")
    assert "no vintage 9" in published.refusal("export", "--vintage", "9")


def test_no_output_overwrites_the_store_or_hides_behind_another_ending(published, tmp_path):
    assert "input or store" in published.refusal("export", "--format", "csv", "-o", published.folder / "survey.db")
    assert "cannot write a .pdf" in published.refusal("report", "-o", tmp_path / "report.pdf")
    nothing = ("--measure", "total", "--estimator", "overlap", "--format", "sdmx", "-o", tmp_path / "none.csv")
    assert published.attempt("export", *nothing)[0] == 0
    assert pd.read_csv(tmp_path / "none.csv").empty


def test_an_index_averages_100_in_its_base_year(published):
    rows = published.export("--index-base", "2023")
    index = figure(rows, "TOTAL", "2024-03", "2023", measure="index")
    assert index["estimate"] == pytest.approx(
        1200 * figure(rows, "TOTAL", "2024-03")["estimate"] / figure(rows, "TOTAL", "2023")["estimate"]
    )
    assert figure(rows, "TOTAL", "2023", "2023", measure="index")["estimate"] == pytest.approx(100)
    assert "whole of 2024" in published.refusal("export", "--index-base", "2024")


def test_every_format_holds_the_same_figures_and_no_formula(published, tmp_path):
    rows = published.export()
    assert f"'{FORMULA}" in set(rows["domain"])
    rows["domain"] = rows["domain"].str.removeprefix("'")
    for name in ("f.parquet", "f.xlsx"):
        published("export", "--estimator", "all", "-o", tmp_path / name)
    assert_same_figures(pd.read_parquet(tmp_path / "f.parquet"), rows, tolerance=0)
    sheet = pd.read_excel(
        tmp_path / "f.xlsx", engine="openpyxl", dtype={"domain": str, "period": str, "base_period": str}
    )
    assert_same_figures(sheet.fillna({"base_period": "", "survey": ""}), rows, tolerance=1e-14)
    assert {cell.data_type for cell in openpyxl.load_workbook(tmp_path / "f.xlsx").active["A"]} == {"s"}


def test_an_independent_library_reads_the_sdmx(published, tmp_path):
    published("export", "--estimator", "all", "--index-base", "2023", "--format", "sdmx", "-o", tmp_path / "f.csv")
    structure = sdmx.read_sdmx(tmp_path / "f.structure.xml").structure["DSD_PANELALIGN"]
    observations = [obs for data in sdmx.read_sdmx(tmp_path / "f.csv", structure=structure).data for obs in data.obs]
    rows = published.export("--index-base", "2023")
    keys = [{name: value.value for name, value in obs.key.values.items()} for obs in observations]
    assert len({tuple(key.values()) for key in keys}) == len(rows)
    assert [float(obs.value) for obs in observations] == rows["estimate"].tolist()
    assert [float(obs.attrib["STD_ERROR"].value) for obs in observations] == rows["std_error"].tolist()
    domains = structure.dimensions.get("DOMAIN").local_representation.enumerated
    assert [str(domains[key["DOMAIN"]].name) for key in keys] == rows["domain"].str.removeprefix("'").tolist()


@given(st.sets(st.text("1a._-$ Z2E", max_size=4), max_size=200))
def test_sdmx_codes_stay_distinct(texts):
    assert len(set(map(sdmx_code, texts))) == len(texts)


def test_markdown_shows_codes_as_text():
    assert not set(escape("[x](http://a.b) *y* <b> `z` | _u_ &amp;")) & set("[]<>*`|_/")
    assert escape("late_response -1.5%") == "late_response -1.5%"


def test_the_report_in_a_browser(published, page):
    path = published.folder / "report.html"
    published("report")
    requests, alerts = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("dialog", lambda dialog: alerts.append(dialog.dismiss()))
    page.goto(path.as_uri())
    assert (requests, alerts) == ([path.as_uri()], [])
    assert f"{figure(published.export(), 'TOTAL', '2024-06')['estimate']:,.0f}" in page.inner_text("body")
    assert page.locator("section.domain h3").all_text_contents() == ["TOTAL", "47.10", MARKUP, FORMULA]
    assert page.locator("section.domain svg").count() == 8
    assert "Mean absolute" in page.inner_text("body")
    page.fill("#find", "47.1")
    assert page.locator("section.domain:visible").count() == 1
    assert not any(secret in path.read_text() for secret in ("lone-firm", "7,777", "47.10-0"))


def test_explain_writes_moments_that_give_the_figure(published, tmp_path):
    told = published("explain", "47.10", "--period", "2024-06", "-o", tmp_path)
    for phrase in ("θ₀", "growth link 2024-05 to 2024-06", "error_before", "chi-square", "variance_gained", "moved"):
        assert phrase in told
    theta, covariance = (
        pd.read_csv(tmp_path / f"value-retail-size1-{name}.csv", index_col=0) for name in ("theta0", "v0")
    )
    assert list(theta.index) == list(covariance.index) == list(covariance.columns)
    frame, responses = simulated_survey(("47.10", FORMULA, MARKUP))
    own = responses.query("period == '2024-06'").merge(
        frame[frame["last_period"].isna()].query("domain == '47.10' and stratum == 'size1'")
    )
    assert theta.loc["mean 2024-06", "estimate"] == pytest.approx(own["value"].mean())
    assert "computed for vintage 1" in published("explain", "47.10", "--period", "2023-Q2")
    assert "sum of these domains" in published("explain", "TOTAL")
    assert "did you mean" in published.refusal("explain", "47.1")


@pytest.mark.parametrize(
    ("pattern", "name"),
    [("r[1].csv", "r[1].csv"), ("wave #2.csv", "wave #2.csv"), ("r*.csv", "r1.csv"), ("r.xlsx#June", "r.xlsx")],
)
def test_an_input_file_is_never_overwritten_however_it_is_named(offline_office, pattern, name):
    offline_office.configure(source=f'responses = "{pattern}"')
    (offline_office.folder / name).write_text("kept")
    assert "holds this project's input" in offline_office.refusal("export", "-o", offline_office.folder / name)
