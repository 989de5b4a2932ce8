"""`init` proposes a configuration from an office's files. It is right if a dry run then gives the right figures."""

import tomllib

import pandas as pd
import pyreadstat
import pytest

import panelalign
from tests.office import NUMBERS, simulated_survey

OWN_NAMES = {"unit_id": "Enterprise No", "domain": "NACE", "stratum": "size_class", "period": "Month"}
OWN_NAMES |= {"first_period": "valid_from", "last_period": "valid_to", "value": "Turnover"}
pytestmark = pytest.mark.filterwarnings("ignore::panelalign.AttentionWarning")


@pytest.fixture
def new_office(quick_office):
    quick_office.config.unlink()
    return quick_office


def init(office, *names):
    told = office("init", *(office.folder / name for name in names))
    return told, tomllib.loads(office.config.read_text(encoding="utf-8"))


def as_text(folder, frame, responses):
    frame.to_csv(folder / "b.csv", index=False)
    responses.to_csv(folder / "a.csv", index=False)
    return ["a.csv", "b.csv"]


def with_own_names_and_a_title(folder, frame, responses):
    frame.rename(columns=OWN_NAMES).to_parquet(folder / "register.parquet")
    text = responses.rename(columns=OWN_NAMES).to_csv(index=False, sep=";", decimal=",")
    (folder / "it's #1.csv").write_text(f"The monthly retail survey of our office\n\n{text}", encoding="cp1252")
    return ["register.parquet", "it's #1.csv"]


def in_one_workbook(folder, frame, responses):
    with pd.ExcelWriter(folder / "survey.xlsx") as book:
        pd.DataFrame({"note": ["simulated"]}).to_excel(book, sheet_name="About", index=False)
        frame.to_excel(book, sheet_name="Units", index=False)
        responses.assign(period=pd.to_datetime(responses["period"])).to_excel(book, sheet_name="Answers", index=False)
    return ["survey.xlsx"]


def a_file_a_month(folder, frame, responses):
    frame.to_csv(folder / "frame.csv", index=False)
    for period, rows in responses.groupby("period"):
        rows.to_csv(folder / f"answers-{period}.csv", index=False)
    return [path.name for path in folder.glob("*.csv")]


def a_column_a_month(folder, frame, responses):
    frame.to_csv(folder / "frame.csv", index=False)
    responses.pivot(index="unit_id", columns="period", values="value").add_prefix("sales_").to_csv(folder / "wide.csv")
    return ["frame.csv", "wide.csv"]


def in_columns_with_marks(folder, frame, responses):
    frame.to_csv(folder / "frame.csv", index=False)
    wide = responses.pivot(index="unit_id", columns="period", values="value").rename_axis("kvk")
    wide.assign(naam="a shop").to_csv(folder / "wide.csv", na_rep="NA")
    return ["frame.csv", "wide.csv"]


def with_a_frame_that_has_amounts(folder, frame, responses):
    return as_text(folder, frame.assign(turnover_2022=5, weight=1.5), responses)


def with_responses_that_have_strata(folder, frame, responses):
    placed = responses.merge(frame[["unit_id", "domain", "stratum"]].drop_duplicates("unit_id"))
    return as_text(folder, frame, placed.rename(columns={"value": "turnover"}))


def with_imputed_values(folder, frame, responses):
    return as_text(folder, frame, responses.assign(imputation_flag=responses["value"].isna()).fillna({"value": 5}))


def in_stata(folder, frame, responses):
    frame.to_csv(folder / "frame.csv", index=False)
    responses = responses.assign(period=pd.to_datetime(responses["period"]).dt.date)
    pyreadstat.write_dta(responses.rename(columns={"period": "date"}), str(folder / "answers.dta"))
    return ["frame.csv", "answers.dta"]


def in_sqlite(folder, frame, responses):
    for name, table in (("register", frame), ("answers", responses.rename(columns={"period": "tijdvak"}))):
        table.to_sql(name, f"sqlite:///{folder / 'office.db'}", index=False)
    return ["office.db"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "save",
    [
        *(as_text, with_own_names_and_a_title, in_one_workbook, a_file_a_month, a_column_a_month, in_stata, in_sqlite),
        *(in_columns_with_marks, with_a_frame_that_has_amounts, with_responses_that_have_strata, with_imputed_values),
    ],
)
def test_the_proposal_runs_as_it_stands(new_office, save):
    frame, responses = simulated_survey("A", 3)
    told, settings = init(new_office, *save(new_office.folder, frame, responses))
    assert "To do" not in told
    assert settings["release"]["max_growth"] == 0.5
    new_office("run", "--dry-run", "-o", new_office.folder / "figures.parquet")
    expected = panelalign.estimate(frame, responses, {"surveys": {"retail": {"frequency": "monthly"}}})
    pd.testing.assert_frame_equal(pd.read_parquet(new_office.folder / "figures.parquet")[NUMBERS], expected[NUMBERS])


def flat(periods, **more):
    rows = pd.DataFrame({"unit_id": "1", "period": periods, "value": 5, "domain": "A", "stratum": "s"})
    return rows.assign(population_size=9, **more)


@pytest.mark.parametrize(
    ("periods", "frequency"),
    [
        (["2024Q1"], "quarterly"),
        (["2024-01-01", "2024-04-01", "2024-10-01"], "quarterly"),
        (["2024-S1", "2024-S2"], "semesterly"),
        ([2022, 2023], "annual"),
        (["2024-01", "2024-04"], "monthly"),
        (["2024-03-31"], None),
    ],
)
def test_the_frequency_comes_from_the_periods_or_is_left_open(new_office, periods, frequency):
    flat(periods).to_csv(new_office.folder / "flat.csv", index=False)
    told, settings = init(new_office, "flat.csv")
    assert settings["surveys"]["survey"].get("frequency") == frequency
    assert ("To do" in told) == (frequency is None)


def test_each_survey_gets_a_section_whatever_its_name(new_office):
    name = 'a "b"]\\'
    pd.concat([flat(["2024-01"], survey=name), flat(["2024-Q1"], survey="q")]).to_csv(new_office.folder / "flat.csv")
    assert init(new_office, "flat.csv")[1]["surveys"] == {
        name: {"frequency": "monthly"},
        "q": {"frequency": "quarterly"},
    }


def test_a_column_that_cannot_be_told_is_asked_for_and_not_guessed(new_office):
    frame, responses = simulated_survey("A", 3)
    told, _ = init(new_office, *as_text(new_office.folder, frame.rename(columns={"stratum": "gk"}), responses))
    assert "To do: under [source.columns.frame], name the column that holds stratum" in told
    assert '"gk"' in told
    assert "has no column 'to do: stratum'" in new_office.refusal("check")


@pytest.mark.parametrize(
    ("name", "header", "rival"),
    [
        ("stratum", "stratum_code", {"size_class": "b"}),
        ("domain", "nace", {"sector": "G"}),
        ("unit_id", "enterprise_id", {"id": 7}),
        ("period", "Reference period", {"Date": "2024-02-12"}),
        ("period", "Survey month", {"Date": "2024-02-12"}),
        ("value", "Turnover", {"Amount": 7}),
        ("imputed", "imp_flag", {"is_imputed": 0}),
    ],
)
def test_of_two_columns_that_may_be_the_same_one_neither_is_chosen(new_office, name, header, rival):
    flat(["2024-01"], imputed=0, **rival).rename(columns={name: header}).to_csv(new_office.folder / "flat.csv")
    told, _ = init(new_office, "flat.csv")
    (gap,) = [line for line in told.splitlines() if f"name the column that holds {name}" in line]
    assert all(f'"{one}"' in gap for one in (header, *rival))
    new_office.refusal("check")


@pytest.mark.parametrize(("header", "is_the_population"), [("Nh", True), ("nh", False), ("N", False)])
def test_the_size_of_a_sample_is_not_taken_for_that_of_the_population(new_office, header, is_the_population):
    flat(["2024-01"]).rename(columns={"population_size": header}).to_csv(new_office.folder / "flat.csv")
    told, _ = init(new_office, "flat.csv")
    assert ("name the column that holds population_size" in told) != is_the_population


def test_the_dates_of_a_reporting_period_do_not_pass_as_a_units_life(new_office):
    rows = pd.concat(flat(["2024-01", "2024-02"], unit_id=unit, value=[unit, 2 * unit]) for unit in (1, 2, 3))
    rows.assign(start_date=rows["period"], end_date=rows["period"]).to_csv(new_office.folder / "flat.csv")
    told, settings = init(new_office, "flat.csv")
    assert '"start_date" is not read' in told
    assert "columns" not in settings["source"]
    with pytest.warns(panelalign.AttentionWarning, match="no unit links two periods"):
        panelalign.estimate(
            None, rows.assign(first_period=rows["period"], last_period=rows["period"]), new_office.config
        )


def test_a_glob_does_not_take_in_the_files_that_commands_write(new_office):
    frame, responses = simulated_survey("A", 14)
    frame.to_parquet(new_office.folder / "frame.parquet")
    for year, rows in responses.groupby(responses["period"].str[:4]):
        rows.to_csv(new_office.folder / f"{year}.csv", index=False)
    init(new_office, "frame.parquet", "2023.csv", "2024.csv")
    new_office("run", "--dry-run", "-o", new_office.folder / "preview.csv")
    assert "A run would publish 2024-02" in new_office("check")


def test_a_file_without_a_header_is_refused_and_none_of_its_cells_is_shown(new_office):
    flat(["2024-01", "2024-02"], name="Jansen").to_csv(new_office.folder / "flat.csv", index=False, header=False)
    told = new_office.refusal("init", new_office.folder / "flat.csv")
    assert "no header" in told
    assert "Jansen" not in told


def test_files_that_make_no_project_are_refused_and_nothing_is_written(new_office):
    frame, responses = simulated_survey("A", 3)
    folder = new_office.folder
    as_text(folder, frame, responses)
    responses.to_csv(folder / "c.csv", index=False)
    for names, message in (
        (["b.csv"], "looks like responses"),
        (["a.csv", "typo.csv"], "there is no file"),
        (["a.csv", "b.csv", "c.csv"], "both look like the responses"),
    ):
        assert message in new_office.refusal("init", *(folder / name for name in names))
    assert not new_office.config.exists()
