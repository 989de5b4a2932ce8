import numpy as np
import pandas as pd
import pytest

from tests.office import assert_same_figures, simulated_survey


def with_rows(table, *changes):
    """The table, and a copy of its last complete row for each change."""
    model = table.dropna(subset=table.columns.intersection(["value"])).iloc[-1].to_dict()
    return pd.concat([table, pd.DataFrame([model | change for change in changes])], ignore_index=True)


def as_files(office, rest="", **tables):
    for name, table in tables.items():
        table.to_csv(office.folder / f"{name}.csv", index=False)
    office.load(unrelated=pd.DataFrame({"x": [1]}))
    office.configure(rest, source="\n".join(f'{name} = "{name}.csv"' for name in tables))


def test_all_faults_are_reported_at_once_and_nothing_is_published(office):
    frame, responses = (table.assign(survey="retail") for table in simulated_survey())
    faults = {
        "unreadable_number": {"value": "12x"},
        "not_finite": {"value": "inf"},
        "unreadable_period": {"period": "2024-13"},
        "wrong_frequency": {"period": "2024-Q1"},
        "unknown_survey": {"survey": "wholesale"},
        "missing_cell": {"unit_id": ""},
        "outside_frame": {"unit_id": "stranger"},
        "weight_out_of_range": {"outlier_weight": 40},
        "unreadable_yes_or_no": {"imputed": "maybe"},
        "unreadable_time": {"received_at": "yesterday"},
    }
    spoilt = with_rows(responses, *faults.values(), {"value": -1})
    stays = [{"unit_id": "new", "stratum": name, "first_period": "2023-01", "last_period": None} for name in "xy"]
    as_files(
        office, frame=with_rows(frame, *stays, {"first_period": "2024-02", "last_period": "2024-01"}), responses=spoilt
    )
    for command in ("check", "run"):
        errors = office.refusal(command)
        summary = errors.splitlines()[-1]
        for line, rule in enumerate(faults, len(responses) + 2):
            assert f" 1 {rule} in responses" in summary
            assert f"responses.csv, row {line}:" in errors.split(f"responses, {rule},")[1].splitlines()[2]
        for counted in (
            "2 conflicting_duplicate in responses",
            "2 overlapping_stays in frame",
            "1 ends_before_start in frame",
        ):
            assert counted in summary
    assert "nothing has been published" in office.refusal("export")
    assert "stranger" in office("findings")


def test_faulty_rows_can_be_set_aside_and_are_kept(any_office):
    _, responses = any_office.load_simulated()
    any_office("run")
    any_office.load(responses=with_rows(responses, {"unit_id": "stranger"}, {"period": "never"}))
    any_office.configure("[validation]\nmax_rejected_share = 0.001")
    assert "more than max_rejected_share" in any_office.refusal("run")
    any_office.configure("[validation]\nmax_rejected_share = 0.01")
    told = any_office("run")
    assert "2 faulty row(s) of responses are set aside" in told
    assert "no new vintage" in told
    kept = any_office.table("findings").query("severity == 'fault'").set_index("rule")["cells"]
    assert "stranger" in kept["outside_frame"]
    assert "never" in kept["unreadable_period"]


@pytest.mark.slow
def test_repeats_imputations_and_order_leave_the_figures_alone(quick_office, tmp_path):
    frame, responses = quick_office.load_simulated()
    quick_office("run")
    other = type(quick_office)(tmp_path / "other")
    responses = responses.assign(imputed=responses["value"].isna(), value=responses["value"].fillna(1e6))
    other.load(
        frame=pd.concat([frame, frame[:5]]).sample(frac=1, random_state=0),
        responses=pd.concat([responses, responses[:5]]).sample(frac=1, random_state=0),
    )
    assert "responses: repeated_row (warning): 5 failed" in other("check")
    other("run")
    assert other("export", "--estimator", "all") == quick_office("export", "--estimator", "all")


@pytest.mark.slow
def test_the_unit_of_money_only_scales_the_figures(quick_office, tmp_path):
    frame, responses = quick_office.load_simulated()
    other = type(quick_office)(tmp_path / "other")
    other.load(frame=frame, responses=responses.assign(value=responses["value"] * 1e9 / 7))
    quick_office("run"), other("run")
    scaled = other.export()
    scaled.loc[scaled["measure"] != "growth", ["estimate", "std_error", "lower", "upper"]] /= 1e9 / 7
    assert_same_figures(scaled, quick_office.export(), tolerance=1e-7)


@pytest.mark.parametrize(
    ("period", "rule"),
    [
        ("2042-06", "isolated_period"),
        ("2024-09", "isolated_period"),
        ("20244-06", "unreadable_period"),
        ("1924-06", "outside_frame"),
    ],
)
def test_a_mistyped_year_is_refused(offline_office, period, rule):
    frame, responses = simulated_survey()
    lasting = frame["unit_id"][frame["last_period"].isna()].iloc[0]
    offline_office.load(frame=frame, responses=with_rows(responses, {"unit_id": lasting, "period": period}))
    assert f"1 {rule}" in offline_office.refusal("check")


@pytest.mark.parametrize(
    ("pairs", "rule"),
    [
        ([("A", "X"), ("X", "Y"), ("Y", "X")], "2 circular_hierarchy"),
        ([("A", "X"), ("A", "Y")], "2 second_parent"),
        ([("A", "B")], "1 parent_with_units"),
        ([("a", "X"), ("B", "X")], "1 misspelt_domain"),
        ([("TOTAL", "X")], "1 reserved_domain"),
        ([("A", "0"), *((str(level), str(level + 1)) for level in range(50))], "1 deep_hierarchy"),
        ([("A", "0"), *((str(level), str(level + 1)) for level in range(20_000))], "19951 deep_hierarchy"),
        ([(str(level), str((level + 1) % 20_000)) for level in range(20_000)], "faults: 20000 circular_hierarchy"),
    ],
)
def test_a_faulty_hierarchy(offline_office, pairs, rule):
    offline_office.load_simulated()
    offline_office.load(domains=pd.DataFrame(pairs, columns=["domain", "parent"]))
    assert rule in offline_office.refusal("check")


def test_faulty_benchmarks(offline_office):
    offline_office.load_simulated()
    offline_office.load(
        benchmarks=pd.DataFrame(
            {"domain": ["C", "A", "B"], "period": "2023", "value": [1, np.nan, 1], "std_error": [0, 0, -1]}
        )
    )
    summary = offline_office.refusal("check").splitlines()[-1]
    assert all(
        f"1 {rule} in benchmarks" in summary for rule in ("unknown_series", "missing_cell", "negative_std_error")
    )


def test_a_thousandfold_value_is_named(offline_office):
    frame, responses = simulated_survey()
    both = responses.dropna().query("period >= '2024-05'").groupby("unit_id").filter(lambda rows: len(rows) == 2)
    responses.loc[both.index[1], "value"] *= 1000
    offline_office.load(frame=frame, responses=responses)
    code, _, warnings = offline_office.attempt("check")
    assert code == 0
    for rule in ("thousandfold", "influential"):
        assert both["unit_id"].iloc[0] in warnings.split(f"responses, {rule},")[1].splitlines()[2]


def test_missing_things_are_named(offline_office):
    assert "does not exist" in offline_office.refusal("check")
    assert not (offline_office.folder / "survey.db").exists()
    frame, responses = simulated_survey()
    offline_office.load(responses=responses)
    assert "no table 'frame'" in offline_office.refusal("check")
    offline_office.load(frame=frame.drop(columns="stratum"))
    assert "no column 'stratum'" in offline_office.refusal("check")
    offline_office.load(frame=frame[:0], responses=responses[:0])
    assert "there are no responses" in offline_office.refusal("check")
    offline_office.configure('estimator = "ratio"\nauxiliary = ["staff"]')
    assert "no column 'staff'" in offline_office.refusal("check")


def test_postgresqls_nan_is_not_finite(tmp_path, new_database, offline_office):
    office = type(offline_office)(tmp_path, new_database())
    office.load_simulated()
    count = office.sql("UPDATE responses SET value = 'NaN' WHERE value > 300")
    assert f"{count} not_finite" in office.refusal("check")
