"""The annual revision of the manual, step by step, and each rule that it states."""

import shlex

import numpy as np
import pandas as pd
import pytest

from tests.estimation.test_denton import least_squares_path
from tests.office import assert_consistent, assert_final_figures_stand, assert_same_figures, figure, simulated_survey
from tests.test_docs import DOCS, blocks
from tests.years.surveys import benchmarks, joined, panel, periods_from, tables, totals_of

MONTHS = periods_from("2022-01", 48)
FLAT = panel(1000, MONTHS)


def months_of(office, domain="A"):
    totals = totals_of(office, domain)["estimate"]
    return totals[totals.index.isin(MONTHS)]


def published_until(office, period, values, survey=FLAT):
    """With these benchmarks from the first run on."""
    office.load(**survey, benchmarks=benchmarks(values))
    office.run("2023-01")
    office.run(period)


@pytest.mark.parametrize(
    "any_office", ["postgresql", pytest.param("sqlite", marks=pytest.mark.exhaustive)], indirect=True
)
def test_the_manuals_annual_revision(any_office, monkeypatch):
    office = any_office
    monkeypatch.chdir(office.folder)
    published_until(office, "2024-06", {"2022": 12600})
    assert months_of(office).to_numpy() == pytest.approx(1050)
    before = office.export()

    office.load(benchmarks=benchmarks({"2022": 12600, "2023": 13200}))
    poll, preview, reopening = (shlex.split(line)[1:] for line in blocks("revisions.md", "sh")[0].splitlines())
    told = office(*poll)
    assert " ".join(blocks("revisions.md", "text")[0].split()) in told
    assert months_of(office).to_numpy() == pytest.approx(1050)
    assert_final_figures_stand(before, office.export())
    assert "benchmark_pending" in totals_of(office).loc["2024-06", "flags"]
    assert "benchmark_pending for A 2023" in office("revise")

    office(*preview)
    assert len(office.table("vintages")) == 3
    assert "benchmark_pending" not in office(*reopening)
    assert (office.folder / "preview.csv").read_text() == office("export")
    assert not office.export()["flags"].str.contains("benchmark_pending").any()

    after, text = totals_of(office), (DOCS / "revisions.md").read_text(encoding="utf-8")
    shown = after.loc[["2022-12", "2023-01", "2023-06", "2023-12", "2024-06", "2023"], "estimate"]
    assert "| After | " + " | ".join(f"{total:,.0f}" for total in shown) + " |" in text
    assert after.loc["2023", ["estimate", "std_error"]].tolist() == [pytest.approx(13200, 1e-12), 0]
    expected = least_squares_path(np.full(18, 1000.0), np.arange(18)[None] < 12, np.array([13200]), 1.05)
    assert months_of(office)["2023-01":].to_numpy() == pytest.approx(expected, 1e-9)
    assert "benchmark 2023" in office("explain", "A")
    assert "matches its snapshot" in office("verify")


def test_reopening_a_year_earlier_spreads_the_move_over_both_years(scenario):
    published_until(scenario, "2024-06", {"2022": 12600})
    scenario.load(benchmarks=benchmarks({"2022": 12600, "2023": 13200}))
    scenario.revise(reopen="2022-01")
    years = np.arange(30) // 12 == np.arange(2)[:, None]
    expected = least_squares_path(np.full(30, 1000.0), years, np.array([12600, 13200]))
    assert months_of(scenario).to_numpy() == pytest.approx(expected, 1e-9)
    assert f"ends at {expected[-1]:,.0f}" in (DOCS / "revisions.md").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("window", [13, pytest.param(25, marks=pytest.mark.exhaustive)])
def test_a_level_outlasts_the_window_and_every_reopening(scenario, window):
    scenario.configure(f"[estimation]\nwindow_months = {window}")
    published_until(scenario, "2023-09", {"2022": 12600})
    scenario.load(benchmarks=benchmarks({"2022": 12600, "2023-Q2": 3300}))
    scenario.revise(reopen="2023-01")
    scenario.run("2024-09"), scenario.run()
    before = months_of(scenario)
    assert before["2025-12"] == pytest.approx(before["2023-06"])
    for first in ("2025-01", "2023-05", "2022-02"):
        scenario.revise(reopen=first)
        assert months_of(scenario)[before.index].to_numpy() == pytest.approx(before.to_numpy(), 1e-9)


@pytest.mark.slow
def test_reopening_from_the_first_period_gives_what_a_first_run_would(scenario):
    published_until(scenario, "2024-01", {"2022": 12600})
    scenario.load(benchmarks=benchmarks({"2022": 12600, "2023": 13200}))
    scenario.revise(reopen="2023-01")
    scenario.revise(reopen="2022-01")
    reopened = scenario.export()
    scenario.start_afresh()
    scenario.run("2024-01")
    assert_same_figures(reopened, scenario.export())


@pytest.mark.slow
def test_a_benchmark_changes_nothing_but_the_level_in_the_life_of_a_rotating_sample(quick_office):
    quick_office.load_simulated("A", months=34)
    lives = {}
    for store in ("plain", "benchmarked"):
        quick_office.configure(f'[store]\nurl = "sqlite:///{store}.db"')
        for period in ("2024-03", "2024-04", "2024-11", "2025-10"):
            quick_office("run", "--period", period)
        quick_office("revise", "--reopen", "2024-01")
        assert "no new vintage" in quick_office("revise")
        lives[store] = totals_of(quick_office)["estimate"]
        quick_office.load(benchmarks=benchmarks({"2023": 1.3 * lives["plain"]["2023"]}))
    assert lives["benchmarked"].to_numpy() == pytest.approx(1.3 * lives["plain"].to_numpy(), 1e-9)


def test_a_typing_error_that_became_final_leaves_the_level_when_it_is_corrected(scenario):
    wrong = FLAT["responses"].copy()
    wrong.loc[(wrong["period"] == "2024-03") & (wrong["unit_id"] == "A-1"), "value"] *= 1000
    published_until(scenario, "2024-06", {"2022": 13200}, FLAT | {"responses": wrong})
    scenario.load(**FLAT)
    scenario.run("2024-10")
    assert months_of(scenario)["2024-04":].to_numpy() == pytest.approx(1100, 0.005)


@pytest.mark.slow
def test_a_typing_error_within_a_benchmarked_year_flags_the_level_until_the_year_is_reopened(quick_office):
    wrong = FLAT["responses"].copy()
    wrong.loc[(wrong["period"] == "2022-03") & (wrong["unit_id"] == "A-1"), "value"] *= 100
    published_until(quick_office, "2023-06", {"2022": 13200}, FLAT | {"responses": wrong})
    quick_office.load(**FLAT)
    assert "`panelalign revise --reopen 2022-01` would move" in quick_office("revise")
    for period in ("2023-07", "2024-06", "2025-12"):
        assert "benchmark_pending for A 2022" in quick_office("run", "--period", period)
        assert "refuted_final" in totals_of(quick_office).loc[period, "flags"]
    quick_office("revise", "--reopen", "2022-01")
    assert months_of(quick_office).to_numpy() == pytest.approx(1100)


@pytest.mark.parametrize(("factor", "is_met"), [(1.01, True), (20, False)])
def test_open_months_keep_to_a_benchmark_in_force_if_they_can_bear_it(quick_office, factor, is_met):
    quick_office.configure('[revision]\nlate_benchmarks = "reopen"')
    published_until(quick_office, "2023-01", {"2022": 13200})
    quick_office.sql(f"UPDATE responses SET value = {factor} * value WHERE period = '2022-12'")
    told, totals = quick_office("revise"), totals_of(quick_office)
    assert (totals.loc["2022", "estimate"] == pytest.approx(13200, 1e-10)) == is_met
    assert ("benchmark_not_met" in totals.loc["2022", "flags"]) == ("benchmark_pending for A 2022" in told) != is_met
    assert totals.loc["2023-01", "estimate"] == pytest.approx(1100, 0.01)
    assert "reopening" not in quick_office.table("vintages")["kind"].tolist()


@pytest.mark.slow
def test_a_benchmark_for_open_months_is_taken_in_at_once(quick_office):
    published_until(quick_office, "2023-06", {"2022": 12000})
    quick_office.load(benchmarks=benchmarks({"2022": 12000, "2023-Q2": 3140}))
    assert "benchmark_pending" not in quick_office("revise")
    assert months_of(quick_office)["2023-03":].tolist() == pytest.approx([1000, 1030, 1050, 1060])


@pytest.mark.slow
@pytest.mark.parametrize("command", [["revise"], ["run", "--period", "2025-12"]])
def test_late_benchmarks_can_reopen_their_periods_at_once(quick_office, command):
    quick_office.configure('[revision]\nlate_benchmarks = "reopen"\n[release]\nmax_revision = 0.05')
    published_until(quick_office, "2025-01", {"2021": 1}, joined(FLAT, panel(500, MONTHS, "B")))
    quick_office.sql("UPDATE responses SET value = 2 * value WHERE period = '2022-06' AND unit_id LIKE 'B%'")
    quick_office.load(benchmarks=benchmarks({"2022": 13200}))
    assert "is held" in quick_office(*command)
    assert "still awaits" in quick_office("revise")
    quick_office("release")
    assert months_of(quick_office).to_numpy() == pytest.approx(1100)
    assert months_of(quick_office, "B")["2022-06"] == pytest.approx(1000)
    assert quick_office.table("vintages")["kind"].tolist() == ["run", "run", "reopening"]
    assert "no new vintage" in quick_office("revise")


@pytest.mark.parametrize(("owner", "excess", "std_error"), [("A", 500, 1e6), ("TOTAL", 0, 0)])
def test_a_benchmark_without_news_leaves_the_published_level(scenario, owner, excess, std_error):
    older = benchmarks({"2022": 12000, "2023": 14400})
    scenario.load(**joined(FLAT, panel(500, MONTHS, "B")), benchmarks=older)
    scenario.run("2024-01"), scenario.run("2025-06")
    before, value = months_of(scenario), totals_of(scenario, owner).loc["2024", "estimate"] + excess
    scenario.load(benchmarks=pd.concat([older, benchmarks({"2024": value}, owner, std_error=std_error)]))
    for first in ("2024-01", "2023-01"):
        scenario.revise(reopen=first)
        assert months_of(scenario).to_numpy() == pytest.approx(before.to_numpy(), 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("owner", "std_error"), [("A", 100), ("TOTAL", 100), ("TOTAL", 0)])
def test_a_later_reopening_does_not_weigh_the_same_benchmarks_anew(scenario, owner, std_error):
    level = {"A": 12000, "TOTAL": 18000}[owner]
    given = benchmarks({"2022": 1.1 * level, "2023": level}, owner, std_error=[0, std_error])
    scenario.load(**joined(FLAT, panel(500, MONTHS, "B")), benchmarks=given)
    scenario.run("2024-01"), scenario.run()
    before = months_of(scenario)
    scenario.revise(reopen="2023-01")
    assert months_of(scenario).to_numpy() == pytest.approx(before.to_numpy(), 1e-9)


def test_a_reopening_weighs_a_benchmark_anew_once_the_survey_is_far_more_precise(scenario):
    """Late answers leave the survey's total at 1,000, and cut its standard error to a fifth."""
    sizes = np.tile([1.5, 3.5], 200)
    noise = np.random.default_rng(0).normal(0, 0.05, (200, 30))
    answers = sizes[:, None] + np.stack([noise, -noise], axis=1).reshape(400, 30)

    def weighed_by_hand(count):
        variance = 400**2 * (1 - count / 400) * answers[:count, 12:24].sum(axis=1).var(ddof=1) / count
        return pytest.approx(12000 + 1200 * variance / (variance + 500**2), abs=10)

    few, many = (tables(answers[:count], ["small"] * 400, MONTHS[:30]) for count in (10, 160))
    scenario.load(**few, benchmarks=benchmarks({"2023": 13200}, std_error=500))
    scenario.run("2024-01"), scenario.run()
    assert totals_of(scenario).loc["2023", "estimate"] == weighed_by_hand(10)
    scenario.load(**many)
    scenario.revise(reopen="2023-01")
    assert totals_of(scenario).loc["2023", "estimate"] == weighed_by_hand(160)


def test_overlapping_benchmarks_are_reopened_together(quick_office):
    overlapping = {"2022": 13200, "2022-04:2023-03": 13200}
    quick_office.load(**FLAT, benchmarks=benchmarks(overlapping))
    quick_office("run", "--period", "2024-01")
    quick_office.load(benchmarks=benchmarks(overlapping | {"2023": 13300}))
    assert "until `panelalign revise --reopen 2022-01`" in quick_office("revise")


@pytest.mark.slow
@pytest.mark.parametrize(("period", "first_moved"), [("2023", "2023-01"), ("2023-12", "2023-12")])
def test_the_period_of_a_stocks_benchmark_says_from_when_it_is_smoothed(quick_office, period, first_moved):
    quick_office.configure('[variables.value]\nkind = "end_of_period"\n[revision]\nlate_benchmarks = "reopen"')
    published_until(quick_office, "2024-06", {"2022": 1000})
    quick_office.load(benchmarks=benchmarks({"2022": 1000, period: 1200}))
    quick_office("revise")
    assert (months_of(quick_office) > 1001).idxmax() == first_moved


@pytest.mark.slow
def test_a_run_names_the_months_that_it_has_skipped_beyond_its_window(quick_office):
    quick_office.load(**FLAT)
    quick_office("run", "--period", "2022-02")
    told = quick_office("run", "--period", "2024-06")
    assert "2022-03 to 2022-05 lie after the last vintage" in told
    assert "`panelalign revise --reopen 2022-03` fills them" in told
    assert "lie after" not in quick_office("revise", "--reopen", "2022-03")
    assert months_of(quick_office).index.tolist() == MONTHS[:30]


@pytest.mark.slow
def test_a_late_benchmark_that_is_met_already_does_not_wait(quick_office):
    halves = {"2022-S1": 6600, "2022-S2": 6000}
    published_until(quick_office, "2023-06", halves)
    quick_office.load(benchmarks=benchmarks(halves | {"2022": 12600}))
    assert "pending" not in quick_office("revise") + quick_office("run") + quick_office.export()["flags"].str.cat()


@pytest.mark.slow
def test_a_changed_benchmark_waits_and_a_removed_one_stays_until_its_periods_are_reopened(quick_office):
    published_until(quick_office, "2023-06", {"2022": 13200})
    quick_office.load(benchmarks=benchmarks({"2022": 12600}))
    assert "benchmark_pending for A 2022" in quick_office("revise")
    quick_office.sql("DROP TABLE benchmarks")
    assert "still setting the level: the benchmark for A 2022" in quick_office("run", "--period", "2023-07")
    assert months_of(quick_office).to_numpy() == pytest.approx(1100)
    assert "Note" not in quick_office("revise", "--reopen", "2022-01")
    assert months_of(quick_office).to_numpy() == pytest.approx(1000)
    assert "benchmarked" not in quick_office.export()["flags"].str.cat()


@pytest.mark.slow
@pytest.mark.parametrize("switched_off", [False, True])
def test_undoing_a_benchmark_reaches_back_to_the_first_month_that_it_raised(quick_office, switched_off):
    quick_office.load(**FLAT, benchmarks=benchmarks({"2023": 13200}))
    quick_office("run", "--period", "2024-01"), quick_office("run", "--period", "2024-06")
    if switched_off:
        quick_office.configure("[restrictions]\nbenchmarks = false")
    else:
        quick_office.sql("DELETE FROM benchmarks")
    for arguments in (["revise"], ["revise", "--reopen", "2023-01"]):
        assert "undo it with `panelalign revise --reopen 2022-01`" in quick_office(*arguments)
        assert months_of(quick_office).to_numpy() == pytest.approx(1100)
    assert "Note" not in quick_office("revise", "--reopen", "2022-01")
    assert months_of(quick_office).to_numpy() == pytest.approx(1000)


def test_a_first_run_reaches_back_to_the_newest_benchmark(quick_office):
    quick_office.load(**FLAT, benchmarks=benchmarks({"2020": 1, "2022": 13200}))
    told = quick_office("run")
    assert "unused benchmark for A 2020:" in told
    assert "benchmark_pending" not in told + quick_office("revise")
    assert months_of(quick_office).to_numpy() == pytest.approx([1100] * 48)


@pytest.mark.slow
def test_a_late_benchmark_that_no_responses_make_up_stops_waiting_after_its_reopening(quick_office):
    published_until(quick_office, "2023-06", {"2022": 12000})
    quick_office.load(benchmarks=benchmarks({"2021-01:2021-12": 12000, "2022": 12000}))
    assert "benchmark_pending for A 2021" in quick_office("revise")
    assert "unused benchmark for A 2021" in quick_office("revise", "--reopen", "2021-01")
    assert "benchmark_pending" not in quick_office("run", "--period", "2023-07")


@pytest.mark.parametrize(("kind", "value"), [("flow", 13200), ("average", 1100), ("end_of_period", 1100)])
def test_a_fiscal_year(scenario, kind, value):
    scenario.configure(f'[variables.value]\nkind = "{kind}"')
    scenario.load(**FLAT, benchmarks=benchmarks({"Apr 2022 : 2023Q1": value}))
    scenario.run("2023-12")
    assert months_of(scenario).to_numpy() == pytest.approx(1100)


@pytest.mark.parametrize("period", ["2023-03:2022-04", "2002:2023", "2022-04:"])
def test_a_range_that_cannot_be_meant_is_a_fault(offline_office, period):
    offline_office.load(**FLAT, benchmarks=benchmarks({period: 1}))
    assert "unreadable_" in offline_office.refusal("check")


@pytest.mark.slow
def test_a_parents_benchmark_is_shared_by_the_published_variances_and_stays_met(quick_office):
    frame, responses = simulated_survey("ABC")
    quick_office.load(frame=frame, responses=responses, domains=pd.DataFrame({"domain": ["A", "B"], "parent": "AB"}))
    quick_office("run", "--period", "2024-01")
    before = quick_office.export().query("period == '2023' and estimator == 'aligned'").set_index("domain")
    values = {"AB": 1.05 * before.loc["AB", "estimate"]}
    quick_office.load(benchmarks=benchmarks({"2023": values["AB"]}, "AB"))
    assert "benchmark_pending for AB 2023" in quick_office("revise")
    quick_office("revise", "--reopen", "2023-01")
    after = quick_office.export().query("period == '2023' and estimator == 'aligned'").set_index("domain")
    moves = after["estimate"] - before["estimate"]
    assert moves["A"] / moves["B"] == pytest.approx((before["std_error"]["A"] / before["std_error"]["B"]) ** 2, 1e-4)
    assert moves["C"] == 0
    assert after["std_error"][["AB", "TOTAL"]].tolist() == [0, pytest.approx(before["std_error"]["C"])]
    assert after["std_error"]["A"] == pytest.approx(after["std_error"]["B"], 1e-6)

    for domain in "AC":
        quick_office.sql(
            f"UPDATE responses SET value = value + 1 WHERE period = '2023-12' AND unit_id LIKE '{domain}%'"
        )
        quick_office("revise")
        rows = quick_office.export()
        assert_consistent(rows, {"TOTAL": "ABC", "AB": "AB"})
        assert figure(rows, "AB", "2023")[["estimate", "std_error"]].tolist() == [pytest.approx(values["AB"], 1e-10), 0]
        assert "matches its snapshot" in quick_office("verify")


def test_the_offices_own_restrictions_hold_at_the_benchmarked_level(scenario):
    (scenario.folder / "ours.py").write_text("""
from estimation import Restriction, RestrictionSet

def known(sources):
    if (february := sources.total("2023-02")) is not None:
        yield Restriction("February", february, 1090)
    if sources.domain == "B" and (year := sources.total("2022")) is not None:
        yield Restriction("The year", year, 13200, keeps_movement=True)

KNOWN = RestrictionSet("known", known)
""")
    scenario.configure('[restrictions]\ncustom = ["ours.py:KNOWN"]')
    published_until(scenario, "2023-03", {"2022": 13200}, joined(FLAT, panel(1000, MONTHS, "B")))
    scenario.run()
    for domain in "AB":
        totals = totals_of(scenario, domain)["estimate"]
        assert totals[["2022", "2023-02"]].tolist() == pytest.approx([13200, 1090], 1e-10)
        assert totals["2025-12"] == pytest.approx(1100, 0.002)


@pytest.mark.slow
def test_a_lost_or_garbled_row_of_levels_is_damage(quick_office):
    published_until(quick_office, "2023-06", {"2022": 13200})
    quick_office.sql("""UPDATE panelalign_levels SET content = '{"levels": 1}' WHERE vintage = 2""")
    assert "panelalign_levels cannot be read" in quick_office.refusal("run")
    quick_office.sql("DELETE FROM panelalign_levels WHERE vintage = 2")
    assert "rows of vintage 2 in panelalign_levels" in quick_office.refusal("verify")
