"""`import panelalign`: tables in, and the export's table out."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import panelalign
from tests.office import KEY, NUMBERS, assert_same_figures, simulated_survey
from tests.tables.shops import EVERYTHING, load_samples

SETTINGS = {"surveys": {"retail": {"frequency": "monthly"}}}
pytestmark = pytest.mark.filterwarnings("ignore::panelalign.AttentionWarning")


@pytest.fixture(scope="module")
def expected():
    return panelalign.estimate(*simulated_survey("A", 4), SETTINGS)


@pytest.mark.slow
def test_both_functions_give_the_table_of_an_export(quick_office):
    load_samples(quick_office, "AB")
    benchmarks = pd.DataFrame({"domain": ["A"], "period": "2023-Q1", "variable": "turnover", "value": 18000})
    domains = pd.DataFrame({"domain": ["A", "B"], "parent": "shops"})
    quick_office.load(benchmarks=benchmarks, domains=domains)
    quick_office.configure(EVERYTHING)
    frame, responses = (quick_office.sql(f"SELECT * FROM {name}") for name in ("frame", "responses"))
    quick_office("run", "--period", "2023-07")
    for breakdown in (None, "region"):
        path, options = quick_office.folder / "figures.parquet", {"estimator": "all", "breakdown": breakdown}
        quick_office("export", "--estimator", "all", "-o", path, *(["--breakdown", breakdown] if breakdown else []))
        more = {"domains": domains, "benchmarks": benchmarks, "period": "2023-07"}
        for found in (
            panelalign.estimate(frame, responses, quick_office.config, **more, **options),
            panelalign.read_vintage(quick_office.config, **options),
        ):
            pd.testing.assert_frame_equal(found, pd.read_parquet(path), check_exact=True)


def as_intervals(strata):
    numbers = pd.factorize(strata, sort=True)[0]
    return pd.IntervalIndex.from_arrays(numbers, numbers + 1)


def in_columns(responses):
    return responses.assign(period=pd.PeriodIndex(responses["period"], freq="M")).pivot(
        index="unit_id", columns="period", values="value"
    )


@pytest.mark.parametrize(
    "recast",
    [
        lambda table: table.astype(object),
        lambda table: table.astype("category"),
        lambda table: table.convert_dtypes(),
        lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
        lambda table: table.astype({"value": pd.SparseDtype(float)}) if "value" in table else table,
        lambda table: table.assign(stratum=as_intervals(table["stratum"])) if "stratum" in table else table,
        lambda table: table.set_index("unit_id"),
        lambda table: table.rename_axis(7),
        lambda table: table.sample(frac=1, random_state=0),
        lambda table: table.apply(lambda own: pd.to_datetime(own) if "period" in own.name else own),
        lambda table: table.apply(lambda own: pd.to_datetime(own).dt.to_period("M") if "period" in own.name else own),
        lambda table: in_columns(table) if "value" in table else table,
    ],
)
def test_the_types_of_the_columns_change_no_figure_and_stay_as_they_were(expected, recast):
    tables = [recast(table) for table in simulated_survey("A", 4)]
    before = [table.copy() for table in tables]
    assert_same_figures(panelalign.estimate(*tables, SETTINGS), expected)
    for table, copy in zip(tables, before, strict=True):
        pd.testing.assert_frame_equal(table, copy)


def test_text_may_come_as_arrows_views(expected):
    tables = [table.astype({"unit_id": pd.ArrowDtype(pa.string_view())}) for table in simulated_survey("A", 4)]
    assert_same_figures(panelalign.estimate(*tables, SETTINGS), expected)


def test_a_flat_extract_gives_the_textbook_total():
    responses = pd.DataFrame({"unit_id": [1, 2, 3], "value": [10, 20, 60]})
    responses = responses.assign(period="2024-01", domain="A", stratum=1, population_size=30)
    with pytest.warns(panelalign.AttentionWarning, match="There is no frame"):
        (row,) = panelalign.estimate(None, responses, SETTINGS)[NUMBERS[:2]].to_numpy()
    np.testing.assert_allclose(row, [900, 30 * np.sqrt(0.9 * 700 / 3)])


def test_a_fault_is_refused_with_its_row_and_a_typing_error_is_warned_of():
    frame, responses = simulated_survey("A", 4)
    row = responses.dropna().index[-1]
    with pytest.raises(panelalign.RefusalError, match=f"the DataFrame responses, row {row + 1}"):
        panelalign.estimate(frame, responses.astype(object).replace({responses["value"][row]: "many"}), SETTINGS)
    responses.loc[row, "value"] *= 1000
    with pytest.warns(panelalign.AttentionWarning, match="thousandfold"):
        panelalign.estimate(frame, responses, SETTINGS)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frame": None}, "there is no frame"),
        ({"responses": "responses.csv"}, "responses is a str"),
        ({"settings": {"surveys": {"retail": {"frequncy": "monthly"}}}}, "did you mean 'frequency'"),
        ({"settings": None}, "settings is a NoneType"),
        ({"settings": SETTINGS | {"source": {"benchmarks": "tax.csv"}}}, "pass that table as `benchmarks`"),
        ({"settings": SETTINGS | {"source": {"domains": "nace"}}}, "pass that table as `domains`"),
        ({"period": pd.Period("2023Q1", "Q-MAR")}, "Q-MAR"),
        ({"breakdown": ["region"]}, "breakdown is a list"),
        ({"estimator": "alined"}, "did you mean 'aligned'"),
        ({"breakdown": "region"}, "no breakdown 'region'"),
    ],
)
def test_a_wrong_argument_is_named(change, message):
    frame, responses = simulated_survey("A", 2)
    with pytest.raises(panelalign.RefusalError, match=message):
        panelalign.estimate(**{"frame": frame, "responses": responses, "settings": SETTINGS} | change)


def test_settings_may_hold_tuples_and_numpys_numbers(expected):
    settings = {"surveys": {"retail": {"frequency": "monthly", "links": (1, np.int64(12))}}}
    assert_same_figures(panelalign.estimate(*simulated_survey("A", 4), settings), expected)


def test_a_database_in_the_settings_is_said_not_to_be_read():
    with pytest.warns(panelalign.AttentionWarning, match="if it has domains or benchmarks, pass them"):
        panelalign.estimate(*simulated_survey("A", 2), SETTINGS | {"source": {"url": "sqlite:///office.db"}})


@pytest.mark.parametrize(("decimal", "total"), [(None, None), (",", 29_752), (".", 29.752)])
def test_a_point_in_text_that_may_separate_thousands_is_not_guessed(decimal, total):
    responses = pd.DataFrame({"unit_id": [1, 2], "value": ["14.252", "15.500"]})
    responses = responses.assign(period="2024-01", domain="A", stratum=1, population_size=2)
    settings = SETTINGS | {"source": {"decimal": decimal}}
    if decimal:
        assert panelalign.estimate(None, responses, settings)["estimate"].item() == pytest.approx(total)
    else:
        with pytest.raises(panelalign.RefusalError, match="ambiguous_number"):
            panelalign.estimate(None, responses, settings)


def test_the_quarters_of_a_fiscal_year_do_not_pass_as_calendar_ones():
    periods = pd.PeriodIndex(["2024Q1", "2024Q1"], freq="Q-MAR")
    responses = pd.DataFrame({"unit_id": [1, 2], "period": periods, "value": [1, 2]})
    responses = responses.assign(domain="A", stratum=1, population_size=3)
    with pytest.raises(panelalign.RefusalError, match="unreadable_period"):
        panelalign.estimate(None, responses, {"surveys": {"retail": {"frequency": "quarterly"}}})


def test_an_old_or_held_vintage_is_read_as_it_stood(quick_office):
    quick_office.load_simulated("A", 4)
    quick_office("run", "--period", "2023-03")
    first = quick_office.table("export")
    quick_office.configure("[release]\nhold_always = true")
    quick_office("run")
    assert_same_figures(panelalign.read_vintage(quick_office.config), first)
    with pytest.warns(panelalign.AttentionWarning, match="Vintage 2 is held"):
        held = panelalign.read_vintage(quick_office.config, np.int64(2))
    assert_same_figures(held, quick_office.table("export", "--vintage", "2"))


@pytest.mark.slow
def test_a_public_table_is_the_public_export(quick_office):
    load_samples(quick_office, "AB")
    quick_office.configure(EVERYTHING + "[confidentiality]\nmin_units = 6")
    quick_office("run")
    found = panelalign.read_vintage(quick_office.config, breakdown="region", public=True)
    exported = quick_office.table("export", "--public", "--breakdown", "region")
    assert found["estimate"].isna().any()
    pd.testing.assert_frame_equal(found[[*KEY, *NUMBERS]], exported[[*KEY, *NUMBERS]], check_dtype=False)


@pytest.mark.slow
def test_a_notebook_and_a_dry_run_need_no_prefect_and_leave_no_file(tmp_path):
    for name, table in zip(("frame", "responses"), simulated_survey("A", 3), strict=True):
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    program = f"""
import sys, pandas, panelalign, flows.cli
panelalign.estimate(pandas.read_csv("frame.csv"), pandas.read_csv("responses.csv"), {SETTINGS})
assert flows.cli.main(["init", "frame.csv", "responses.csv"]) == 0
assert flows.cli.main(["run", "--dry-run", "--output", "figures.csv"]) == 0
assert "prefect" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert {path.name for path in tmp_path.iterdir()} == {
        "frame.csv",
        "responses.csv",
        "panelalign.toml",
        "figures.csv",
    }
