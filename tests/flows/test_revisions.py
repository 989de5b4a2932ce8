from itertools import pairwise

import pandas as pd
import pytest

from tests.office import (
    NUMBERS,
    Office,
    assert_consistent,
    assert_final_figures_stand,
    assert_same_figures,
    figure,
    simulated_survey,
)

PARENTS = {"TOTAL": "ABC"}


@pytest.fixture
def office(quick_office):
    """These tests are about figures, and Prefect would take most of their time."""
    return quick_office


def change_one(office, period, assignment, which="IS NOT NULL"):
    found = office.sql(f"SELECT unit_id FROM responses WHERE period = '{period}' AND value {which}")
    unit = found["unit_id"].min()
    office.sql(f"UPDATE responses SET {assignment} WHERE period = '{period}' AND unit_id = '{unit}'")


@pytest.mark.parametrize(
    ("any_office", "window"),
    [("postgresql", 13), pytest.param("sqlite", 25, marks=pytest.mark.exhaustive)],
    indirect=["any_office"],
)
def test_month_after_month_final_figures_stand_and_all_agree(any_office, window):
    any_office.configure(f"[estimation]\nwindow_months = {window}")
    any_office.load_simulated(months=28)
    any_office("backfill", "2024-12", "2025-04")
    exports = [any_office.export("--vintage", number) for number in range(1, 6)]
    for before, after in pairwise(exports):
        assert_final_figures_stand(before, after)
        assert_consistent(after, {"TOTAL": "AB"})
        assert after[NUMBERS].notna().all(axis=None)
    assert any_office.table("vintages")["period"].tolist() == ["2024-12", "2025-01", "2025-02", "2025-03", "2025-04"]
    for number in (1, 3, 5):
        assert "matches its snapshot" in any_office("verify", number)
    for again in (["run"], ["revise"], ["backfill", "2025-01", "2025-04"]):
        assert "no new vintage" in any_office(*again)
    assert "older period cannot overwrite" in any_office.refusal("run", "--period", "2025-02")
    assert_same_figures(any_office.export(), exports[-1], tolerance=0)


@pytest.mark.parametrize(
    "any_office", ["sqlite", pytest.param("postgresql", marks=pytest.mark.exhaustive)], indirect=True
)
def test_a_revision_computes_the_affected_domains_and_names_its_causes(any_office):
    any_office.load_simulated(("A", "B", "C"))
    any_office("run")
    before = any_office.export()
    change_one(any_office, "2024-06", "value = 50", "IS NULL")
    change_one(any_office, "2024-05", "value = value + 1")
    change_one(any_office, "2024-04", "value = NULL")
    any_office.sql("INSERT INTO frame VALUES ('new', 'B', 'size1', '2024-05', NULL, 1)")
    assert "Dry run" in any_office("revise", "--dry-run")
    assert len(any_office.table("vintages")) == 1
    _, told, progress = any_office.attempt("revise")
    assert "in 2 of 3 domain(s)" in progress
    for cause in ("late_response", "corrected_response", "withdrawn_response", "frame_change"):
        assert f"{cause} (1)" in told

    after, moved = any_office.export(), any_office.table("diff", 1, 2)
    assert_final_figures_stand(before, after)
    assert_consistent(after, PARENTS)
    assert_same_figures(any_office.export("--vintage", 1), before, [*NUMBERS, "vintage", "status"], 0)
    assert set(after["domain"][after["vintage"] == 2]) == set(moved["domain"]) == {"A", "B", "TOTAL"}
    row = figure(moved, "B", "2024-06")
    assert float(row["revision"]) == pytest.approx(
        figure(after, "B", "2024-06")["estimate"] - figure(before, "B", "2024-06")["estimate"]
    )
    assert row["causes"] == "frame_change (1)"
    assert (
        any_office.sql("SELECT vintage, MAX(LENGTH(content)) AS size FROM panelalign_chunks GROUP BY 1 ORDER BY 1")[
            "size"
        ].pct_change()[1]
        < -0.8
    )
    any_office("verify")


@pytest.mark.slow
def test_a_late_response_for_a_final_period_waits_for_a_reopening(office, tmp_path):
    frame, _ = office.load_simulated()
    office("run")
    before = office.export()
    change_one(office, "2024-01", "value = 1000 * value")
    told = office("revise")
    assert "Final period 2024-01 of A (value) stands despite corrected_response (1)" in told
    assert_final_figures_stand(before, office.export())
    assert_consistent(office.export(), {"TOTAL": "AB"})

    office("revise", "--reopen", "2024-01")
    reopened = office.export()
    assert_final_figures_stand(before.query("period.str.startswith('2023')"), reopened)
    assert_consistent(reopened, {"TOTAL": "AB"})
    assert figure(reopened, "A", "2024-01")["status"] == "final"
    assert figure(reopened, "A", "2024-01")["estimate"] > 1.5 * figure(before, "A", "2024-01")["estimate"]

    office("revise", "--reopen", "2023-01")
    fresh = Office(tmp_path / "fresh")
    fresh.load(frame=frame, responses=office.sql("SELECT * FROM responses"))
    fresh("run")
    assert_same_figures(office.export(), fresh.export())
    assert "no new vintage" in office("revise")


@pytest.mark.slow
def test_as_of_uses_what_had_been_received(office, tmp_path):
    frame, responses = office.load_simulated()
    assert "needs a column received_at" in office.refusal("run", "--as-of", "2024-06-20")
    dated = responses.assign(
        received_at=(pd.to_datetime(responses["period"]) + pd.DateOffset(months=1, days=19, hours=15)).astype(str)
    )
    correction = (
        dated.dropna().query("period == '2024-05'")[:1].assign(value=999, received_at="2024-06-20T23:30:00-02:00")
    )
    office.load(responses=pd.concat([dated, correction]))
    assert "for 2024-05" in office("run", "--as-of", "2024-06-20")
    plain = Office(tmp_path / "plain")
    plain.load(frame=frame, responses=responses)
    plain("run", "--period", "2024-05")
    assert_same_figures(office.export(), plain.export(), tolerance=0)
    assert "corrected_response (1)" in office("revise")


def test_gates_hold_a_vintage_until_it_is_released(any_quick_office):
    any_quick_office.load_simulated()
    any_quick_office("run", "--period", "2024-05")
    first = any_quick_office.export()
    any_quick_office.configure("[release]\nmin_response_rate = 0.999\nmax_revision = 0.2")
    told = any_quick_office("run")
    assert "is held" in told
    assert "response rate is below 99.9%" in told
    assert_same_figures(any_quick_office.export(), first, [*NUMBERS, "status"], 0)
    assert any_quick_office.sql("SELECT MAX(vintage) FROM aligned_series").iloc[0, 0] == 1
    assert "still awaits" in any_quick_office("revise")
    change_one(any_quick_office, "2024-06", "value = value + 1")
    assert "Vintage 3 for 2024-06 is held" in any_quick_office("revise")
    assert "superseded by 3" in any_quick_office.refusal("release", 2)
    held = any_quick_office.export("--vintage", 3)
    any_quick_office("release", 3, "--by", "the head of unit")
    assert_same_figures(any_quick_office.export(), held, tolerance=0)
    assert any_quick_office.table("vintages")["state"].tolist() == ["released", "superseded", "released"]

    change_one(any_quick_office, "2024-06", "value = value * 1024")
    told = any_quick_office("revise")
    assert "revised by over 20.0% in" in told
    assert "response rate" not in told
    change_one(any_quick_office, "2024-06", "value = value / 1024")
    any_quick_office("revise")
    assert "superseded" in any_quick_office.refusal("release", 4)
    assert_same_figures(any_quick_office.export(), held)


def test_the_response_gate_works_where_only_respondents_are_listed(office):
    frame, responses = simulated_survey()
    office.load(
        frame=frame, responses=responses.dropna()[lambda rows: (rows["period"] < "2024-06") | (rows.index % 2 == 0)]
    )
    office.configure("[release]\nmin_response_rate = 0.8")
    assert "is held" in office("run")
    assert "held back" in office.refusal("export")


def test_verify_notices_an_altered_figure(any_quick_office):
    any_quick_office.load_simulated()
    any_quick_office("run")
    any_quick_office.sql("DELETE FROM responses")
    any_quick_office("verify")
    any_quick_office.sql("UPDATE panelalign_figures SET estimate = estimate * 1.000001 WHERE position = 5")
    assert "1 of" in any_quick_office.refusal("verify")
    any_quick_office("snapshot", any_quick_office.folder)
    assert len(pd.read_parquet(any_quick_office.folder / "snapshot-1-responses.parquet")) == len(simulated_survey()[1])


@pytest.mark.slow
def test_domains_that_come_and_go_cannot_break_a_final_total(office):
    frame, responses = simulated_survey(("A", "B", "C"))

    def run_with(domains, *arguments):
        office.load(
            frame=frame[frame["domain"].isin(list(domains))],
            responses=responses[responses["unit_id"].str[0].isin(list(domains))],
        )
        told, rows = office(*arguments), office.export()
        assert_consistent(rows, PARENTS)
        return told, rows

    _, first = run_with("AB", "run", "--period", "2024-04")
    told, second = run_with("ABC", "run", "--period", "2024-05")
    assert "composition_changed" in told
    assert_final_figures_stand(first, second)
    assert "composition_changed" in figure(second, "TOTAL", "2024-05", "2023-05")["flags"]
    _, third = run_with("ABC", "run")
    assert "composition_changed" in figure(third, "TOTAL", "2024-06", "2023-06")["flags"]
    change_one(office, "2024-06", "value = value + 1")
    office("revise"), office("verify")
    _, whole = run_with("ABC", "revise", "--reopen", "2023-01")
    assert whole[NUMBERS].notna().all(axis=None)
    _, last = run_with("AC", "revise")
    assert_final_figures_stand(whole, last)
    assert figure(last, "B", "2024-05")["flags"] == "withdrawn"
    office("verify"), office("report")


@pytest.mark.slow
@pytest.mark.parametrize("window", [13, 25])
def test_total_waits_for_a_domain_whose_annual_survey_is_late(office, window):
    frame, responses = simulated_survey(months=28)
    annual = frame.query("domain == 'B'").drop_duplicates("unit_id").assign(first_period="2024", last_period=None)
    answers = pd.DataFrame({"unit_id": annual["unit_id"][:20], "period": "2024", "value": range(20), "survey": "slow"})
    monthly = responses[responses["unit_id"].str[0] == "A"].assign(survey="retail")
    office.configure(f'[surveys.slow]\nfrequency = "annual"\n[estimation]\nwindow_months = {window}')
    office.load(
        frame=pd.concat([frame.query("domain == 'A'").assign(survey="retail"), annual.assign(survey="slow")]),
        responses=monthly,
    )
    assert "no responses in the window for survey slow" in office("run", "--period", "2024-12")
    assert set(office.export().query("estimator == 'aligned'")["domain"]) == {"A"}
    office.load(responses=pd.concat([monthly, answers]))
    for period in ("2025-02", "2025-04") if window == 13 else ("2025-04",):
        office("run", "--period", period)
        rows = office.table("export")
        assert_consistent(rows, {"TOTAL": "AB"})
        assert rows.query("domain == 'TOTAL'").dropna()["period"].tolist() == ["2024"]
    office("verify")


@pytest.mark.slow
def test_a_benchmarks_level_outlasts_its_time_in_the_window(office):
    office.load_simulated(months=26)
    office.load(benchmarks=pd.DataFrame({"domain": ["A"], "period": "2023", "value": 2.4e5}))
    office("run", "--period", "2025-01")
    before = office.export()
    assert "Note" not in office("run")
    for rows in (before, office.export()):
        january = figure(rows, "A", "2025-01")
        assert january["estimate"] > 1.15 * figure(rows, "A", "2025-01", estimator="standard")["estimate"]
        assert january["estimate"] == pytest.approx(figure(before, "A", "2025-01")["estimate"], rel=0.02)
    office("verify")
    office.sql("INSERT INTO benchmarks VALUES ('B', '2023', 1e5)")
    assert "benchmark_pending for B 2023" in office("revise")


@pytest.mark.slow
def test_a_held_reopening_survives_the_next_poll_and_its_window_the_one_after(office):
    frame, _ = office.load_simulated()
    office.load(frame=frame.assign(period="2001-01"))  # a column that means nothing beside first_period
    office.configure("[estimation]\nwindow_months = 13\n[release]\nmax_revision = 0.0001")
    office("run")
    assert "is held" in office("revise", "--reopen", "2023-02")
    assert "still awaits" in office("revise")
    office("release", 2)
    assert "no new vintage" in office("revise")
