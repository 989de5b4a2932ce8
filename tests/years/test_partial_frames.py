"""A monthly survey of the large units alone, beside a slower survey of all."""

import numpy as np
import pandas as pd
import pytest

from tests.office import MONTHLY, assert_consistent
from tests.years.surveys import BOTH, benchmarks, joined, panel, periods_from, tables, totals_of

MONTHS = periods_from("2022-01", 42)
LARGE, SMALL = 6, 30


def population(small_size=40, seed=3):
    """The small units drift away from the large ones."""
    random, months = np.random.default_rng(seed), np.arange(len(MONTHS))
    sizes = np.r_[random.uniform(500, 900, LARGE), small_size * random.uniform(0.5, 1.5, SMALL)]
    values = sizes[:, None] * (1 + 0.1 * np.sin(months)) * random.normal(1, 0.01, (LARGE + SMALL, len(months)))
    values[LARGE:] *= 1.004**months
    return values


def surveys(values, slower="2022-Q1", count=13, months=3):
    longer = values[:, : count * months].reshape(len(values), count, months).sum(axis=2)
    return joined(
        tables(values[:LARGE], ["large"] * LARGE, MONTHS, survey="retail"),
        tables(longer, ["large"] * LARGE + ["small"] * SMALL, periods_from(slower, count), survey="tax"),
    )


def assert_near_and_covered(office, values, tolerance):
    totals = totals_of(office)
    months = totals[totals.index.isin(MONTHS)]
    truth = pd.Series(values.sum(axis=0), MONTHS)[months.index]
    assert months["estimate"].to_numpy() == pytest.approx(truth.to_numpy(), tolerance)
    assert ((months["lower"] < truth) & (truth < months["upper"])).all()
    assert months["flags"].str.contains("partial_frame").all()
    assert not months["flags"].str.contains("census|sources_disagree").any()
    return totals


def test_the_slower_survey_sets_the_level_and_the_months_give_the_movement(quick_office):
    values = population()
    quick_office.configure(surveys=BOTH)
    quick_office.load(**surveys(values))
    assert "partial_frame in A" in quick_office("run")
    totals = assert_near_and_covered(quick_office, values, 0.01)
    assert totals.loc["2025-Q1", ["estimate", "std_error"]].tolist() == [pytest.approx(values[:, 36:39].sum()), 0]
    after_the_last_quarter = totals.loc[["2025-04", "2025-06"]]
    growth = np.divide(*values[:LARGE, [41, 39]].sum(axis=0))
    assert np.divide(*after_the_last_quarter["estimate"][::-1]) == pytest.approx(growth)
    assert totals.loc["2025-02", "std_error"] < after_the_last_quarter["std_error"].min()
    assert_consistent(quick_office.export())
    assert "lacks 2" in quick_office("explain", "A")


@pytest.mark.slow
def test_the_level_stays_while_the_window_holds_no_period_of_the_slower_survey(quick_office):
    values = population()
    quick_office.configure(surveys=MONTHLY + '[surveys.tax]\nfrequency = "annual"\n')
    quick_office.load(**surveys(values, "2022", count=1, months=12))
    for period in ("2023-12", "2024-01", "2024-02", "2024-06"):
        told = quick_office("run", "--period", period)
        assert ("partial_frame in A" in told) == (period == "2023-12")
        assert ("`panelalign revise --reopen 2023-01` takes that in" in told) == (period > "2024-01")
        assert_near_and_covered(quick_office, values, 0.03)
    assert "matches its snapshot" in quick_office("verify")


def test_a_small_difference_between_the_registers_is_no_partial_frame(scenario):
    files = surveys(population(small_size=4))
    files["responses"] = files["responses"].query("survey == 'tax' or unit_id < 'A-3'")
    scenario.configure(surveys=BOTH)
    scenario.load(**files)
    scenario.run()
    assert "partial_frame" not in scenario.export()["flags"].str.cat()


@pytest.mark.parametrize("form", ["flat", "other identifiers"])
@pytest.mark.parametrize(("small_size", "is_partial"), [(40, True), (0, False)])
def test_where_units_cannot_be_matched_their_numbers_and_totals_tell(quick_office, form, small_size, is_partial):
    values = population(small_size)
    frame, responses = surveys(values).values()
    quick_office.configure(surveys=BOTH)
    if form == "flat":
        sizes = frame.groupby(["survey", "stratum"])["unit_id"].transform("size")
        quick_office.load(responses=responses.merge(frame.assign(population_size=sizes)))
    else:
        renamed = (rows.assign(unit_id=rows["survey"] + rows["unit_id"]) for rows in (frame, responses))
        quick_office.load(**dict(zip(("frame", "responses"), renamed, strict=True)))
    assert ("partial_frame in A" in quick_office("run")) == is_partial
    assert totals_of(quick_office).loc["2025-06", "estimate"] == pytest.approx(values[:, -1].sum(), 0.01)


def flat_surveys(slower_totals, first="2022-Q1"):
    """The monthly survey gives 1,000 for twenty units. The slower one gives these totals for twice as many."""
    periods = periods_from(first, len(slower_totals))
    slower = panel(np.array(slower_totals) / 2, periods, spread=0.1, survey="tax")
    others = {name: rows.assign(unit_id="other " + rows["unit_id"]) for name, rows in slower.items()}
    return joined(panel(1000, MONTHS, spread=0.1, survey="retail"), slower, others)


def months_of(office):
    totals = totals_of(office)["estimate"]
    return totals[totals.index.isin(MONTHS)]


def arriving_late(office, slower_totals, months):
    """Each quarter arrives with the second month after it, when two of its own are final."""
    for month in months:
        office.load(**flat_surveys(slower_totals[: (month - 1) // 3]))
        told = office("run", "--period", MONTHS[month])
    return told


@pytest.mark.slow
def test_a_late_level_that_is_near_is_approached_without_a_step_or_an_echo(quick_office):
    quick_office.configure(surveys=BOTH)
    assert "pending" not in arriving_late(quick_office, [4500] * 4 + [4590] * 9, [13, 16, 17, 19, 22, 28, 31])
    months = months_of(quick_office)
    assert months[:"2023-02"].to_numpy() == pytest.approx(1500)
    assert np.abs(np.diff(np.log(months))).max() <= 0.005 + 1e-9
    assert months["2023-06":].to_numpy() == pytest.approx(1530, 0.001)


@pytest.mark.slow
@pytest.mark.parametrize("setting", ["wait", pytest.param("reopen", marks=pytest.mark.exhaustive)])
def test_a_late_level_that_is_far_off_waits_as_a_benchmark_does(quick_office, setting):
    quick_office.configure(f'[revision]\nlate_benchmarks = "{setting}"', BOTH)
    told = arriving_late(quick_office, [4500] * 4 + [4950] * 9, [13, 16, 19])
    if setting == "wait":
        assert "benchmark_pending for A 2023-S1 of survey tax" in told
        assert months_of(quick_office).to_numpy() == pytest.approx(1500)
        assert totals_of(quick_office).loc["2023-08", "upper"] > 1650
        told = quick_office("revise", "--reopen", "2023-01")
    assert "pending" not in told
    assert totals_of(quick_office).loc["2023-Q1", "estimate"] == pytest.approx(4950)
    assert "no new vintage" in quick_office("revise")
    assert "matches its snapshot" in quick_office("verify")


@pytest.mark.slow
def test_the_level_does_not_move_when_a_year_of_the_slower_survey_leaves_the_window(scenario):
    scenario.configure(surveys=MONTHLY + '[surveys.tax]\nfrequency = "annual"\n')
    scenario.load(**flat_surveys([18000, 21600], "2022"))
    for period in ("2024-01", "2024-02", "2024-09", "2025-06"):
        scenario.run(period)
    before = months_of(scenario)
    assert before["2024-01":].to_numpy() == pytest.approx(before["2023-12"])
    scenario.revise(reopen="2023-01")
    assert months_of(scenario).to_numpy() == pytest.approx(before.to_numpy())


@pytest.mark.slow
@pytest.mark.parametrize("slower_before", [[], [4500] * 2])
def test_what_a_benchmark_has_made_up_for_is_not_added_again(quick_office, slower_before):
    quick_office.configure(surveys=BOTH)
    monthly_alone = panel(1000, MONTHS, spread=0.1, survey="retail")
    quick_office.load(**(flat_surveys(slower_before) if slower_before else monthly_alone))
    quick_office.load(benchmarks=benchmarks({"2022": 18540}))
    quick_office("run", "--period", "2023-04")
    quick_office.load(**flat_surveys([4500] * 2 + [4770] * 2 + [4770] * 9))
    level = months_of(quick_office)["2023-04"]
    for period in ("2023-05", "2023-12", "2025-06"):
        assert "pending" not in quick_office("run", "--period", period)
    # The slower survey has 4,635 a quarter in 2022, as the benchmark has, and 4,770 after it.
    assert level == pytest.approx(1545)
    assert months_of(quick_office)["2025-06"] == pytest.approx(1590, 0.003)


def with_monthly_stays(values, stays, **slower):
    """The monthly survey asks each unit during its stays, which are given as its number, first and last period."""
    frame = pd.DataFrame(
        [(f"A-{unit}", *span) for unit, *span in stays], columns=["unit_id", "first_period", "last_period"]
    )
    frame = frame.assign(domain="A", stratum="all", survey="retail")
    rows = tables(values, ["all"] * len(values), MONTHS, survey="retail")["responses"].merge(frame)
    responses = rows[rows["period"].between(rows["first_period"], rows["last_period"])]
    tax = {name: rows.query("survey == 'tax'") for name, rows in surveys(values, **slower).items()}
    return joined({"frame": frame, "responses": responses[["unit_id", "period", "value", "survey"]]}, tax)


ALWAYS, FOR_EVER = (MONTHS[0], MONTHS[-1]), MONTHS[-1]
OF_LARGE = [(unit, *ALWAYS) for unit in range(LARGE)]
SMALL_UNITS = range(LARGE, LARGE + SMALL)


def test_widening_the_frequent_frame_is_no_growth(scenario):
    values, stays = population(), OF_LARGE + [(unit, "2023-08", FOR_EVER) for unit in SMALL_UNITS]
    scenario.configure(surveys=BOTH)
    scenario.load(**with_monthly_stays(values, stays, count=6))
    for period in ("2023-07", "2023-08", "2023-09", "2023-12"):
        scenario.run(period)
    assert months_of(scenario).to_numpy() == pytest.approx(values.sum(axis=0)[:24], 0.01)


@pytest.mark.slow
def test_a_narrowed_frame_is_named_until_the_slower_survey_confirms_it(quick_office):
    values, stays = population(), OF_LARGE + [(unit, MONTHS[0], "2023-06") for unit in SMALL_UNITS]
    quick_office.configure(surveys=BOTH)
    quick_office.load(**with_monthly_stays(values, stays, count=6))
    quick_office("run", "--period", "2023-06")
    assert "have left the frame of A in 2023-07" in quick_office("run", "--period", "2023-10")
    quick_office.load(**with_monthly_stays(values, stays, count=7))
    told = quick_office("run", "--period", "2023-11")
    assert "have left" not in told
    assert "in the way until `panelalign revise --reopen 2023-07`" in told
    quick_office("revise", "--reopen", "2023-07")
    assert months_of(quick_office).to_numpy() == pytest.approx(values.sum(axis=0)[:23], 0.01)


def test_units_that_cross_the_cut_off_both_ways_make_no_step(scenario):
    values = np.full((LARGE + SMALL, len(MONTHS)), 100.0)
    leaving, joining = (
        [(unit, MONTHS[0], "2022-12") for unit in (0, 1)],
        [(unit, "2023-01", FOR_EVER) for unit in (6, 7)],
    )
    scenario.configure(surveys=BOTH)
    scenario.load(**with_monthly_stays(values, OF_LARGE[2:] + leaving + joining, count=4))
    scenario.run("2022-12"), scenario.run("2023-04")
    assert months_of(scenario).to_numpy() == pytest.approx(3600)


def test_seasonal_units_make_no_step(scenario):
    values = np.full((LARGE + SMALL, len(MONTHS)), 100.0)
    values[LARGE:, ~np.isin(np.arange(len(MONTHS)) % 12, range(4, 9))] = 0
    summers = [(unit, f"{year}-05", f"{year}-09") for unit in SMALL_UNITS for year in (2022, 2023, 2024)]
    scenario.configure(surveys=MONTHLY + '[surveys.tax]\nfrequency = "annual"\n')
    scenario.load(**with_monthly_stays(values, OF_LARGE + summers, slower="2022", count=1, months=12))
    for period in ("2023-01", "2023-06", "2023-11", "2024-06"):
        scenario.run(period)
    assert months_of(scenario).to_numpy() == pytest.approx(values.sum(axis=0)[:30])


def test_a_corrected_typing_error_does_not_come_back_a_year_later(scenario):
    files = flat_surveys([4500] * 14)
    wrong = files["responses"].copy()
    wrong.loc[(wrong["period"] == "2023-02") & (wrong["unit_id"] == "A-1"), "value"] *= 100
    scenario.configure(surveys=BOTH)
    scenario.load(**files | {"responses": wrong})
    scenario.run("2023-06")
    scenario.load(**files)
    scenario.run("2024-03")
    assert months_of(scenario)["2024-01":].to_numpy() == pytest.approx(1500, 0.02)


def test_months_that_no_run_has_published_meet_the_slower_survey(scenario):
    scenario.configure(surveys=BOTH)
    scenario.load(**flat_surveys([4500] * 6 + [4800] * 3))
    scenario.run("2023-06"), scenario.run("2024-03")
    quarters = totals_of(scenario).loc[["2023-Q2", "2023-Q3", "2023-Q4", "2024-Q1"], "estimate"]
    assert quarters.tolist() == pytest.approx([4500, 4800, 4800, 4800])
    before = months_of(scenario)
    scenario.configure("[estimation]\nwindow_months = 26", surveys=BOTH)
    scenario.revise()
    assert months_of(scenario).to_numpy() == pytest.approx(before.to_numpy())


def test_months_of_zero_keep_their_share_of_the_slower_total(scenario):
    values = population()
    values[:LARGE, 12:15] = 0
    scenario.configure(surveys=BOTH)
    scenario.load(**surveys(values))
    for period in ("2023-03", "2023-04", "2023-06"):
        scenario.run(period)
        assert totals_of(scenario).loc["2023-Q1", "estimate"] == pytest.approx(values[:, 12:15].sum())


@pytest.mark.slow
def test_a_level_goes_on_waiting_after_its_year_has_left_the_window(quick_office):
    quick_office.configure(surveys=MONTHLY + '[surveys.tax]\nfrequency = "annual"\n')
    quick_office.load(**flat_surveys([18000], "2022"))
    quick_office("run", "--period", "2023-12"), quick_office("run", "--period", "2024-09")
    quick_office.load(**flat_surveys([18000, 21600], "2022"))
    for period in ("2024-10", "2025-06"):
        assert "in the way until `panelalign revise --reopen 2023-01`" in quick_office("run", "--period", period)
    assert months_of(quick_office).to_numpy() == pytest.approx(1500)


def test_a_frame_stays_partial_until_it_lacks_half_as_much(scenario):
    scenario.configure(surveys=BOTH)
    for small_size, is_partial in [(6, False), (8, True), (6, True), (2, False)]:
        files = surveys(population(small_size))
        files["responses"] = files["responses"].query("survey == 'tax' or unit_id < 'A-3'")
        scenario.load(**files)
        scenario.run("2023-12")
        assert ("partial_frame" in totals_of(scenario).loc["2023-12", "flags"]) == is_partial
