"""Series that version 0.1.0 benchmarked carry on at their level."""

import pytest

from tests.office import assert_final_figures_stand, figure
from tests.releases.stores import RELEASES, restore_store
from tests.years.surveys import benchmarks, panel, periods_from, totals_of

MONTHS = periods_from("2020-01", 66)


@pytest.mark.slow
def test_the_first_releases_store_keeps_its_level_and_its_benchmark(quick_office):
    restore_store(quick_office, RELEASES[0])
    quick_office("release")
    before = quick_office.export()
    assert "benchmark_pending" not in quick_office("run", "--period", "2024-05")
    after = quick_office.export()
    assert_final_figures_stand(before, after)
    march = figure(before, "A", "2024-03")
    assert abs(march["estimate"] / figure(before, "A", "2024-03", estimator="standard")["estimate"] - 1) > 0.03
    assert figure(after, "A", "2024-03")["estimate"] == pytest.approx(march["estimate"], 0.015)
    assert "benchmarked" in figure(after, "A", "2024-05")["flags"]
    quick_office("revise", "--reopen", "2023-07")
    assert figure(quick_office.export(), "A", "2023")["estimate"] == pytest.approx(2.1e5, 1e-10)


def without_a_record(office, values, **columns):
    """Four years of a flat survey, in a store that holds no more than 0.1.0 kept."""
    office.load(**panel(1000, MONTHS), benchmarks=benchmarks(values, **columns))
    for period in ("2022-01", "2023-01", "2024-12"):
        office("run", "--period", period)
    office.sql("DELETE FROM panelalign_levels")
    office.sql("UPDATE panelalign_vintages SET product_version = '0.1.0'")
    return totals_of(office)["estimate"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "std_error"),
    [(None, 0), ("2024-01", 500), ("2022-02", 0), ("2021-01", 500)]
    + [
        pytest.param(*case, marks=pytest.mark.exhaustive)
        for case in [(None, 500), ("2024-01", 0), ("2022-02", 500), ("2021-01", 0)]
    ],
)
def test_a_level_whose_benchmarks_left_the_window_long_ago(quick_office, first, std_error):
    before = without_a_record(quick_office, {"2019": 1, "2020": 12600, "2021": 13200}, std_error=std_error)
    told = quick_office("revise", "--reopen", first) if first else ""
    assert "benchmark_pending" not in told + quick_office("run")
    after = totals_of(quick_office)["estimate"]
    # The factor of the last final month is read off the months after it, and before 2022 it was still rising.
    assert after[before.index].to_numpy() == pytest.approx(before.to_numpy(), 0.01 if first == "2021-01" else 1e-9)
    assert after["2021"] == pytest.approx(before["2021"], 1e-9)
    assert after["2025-06"] == pytest.approx(after["2024-12"])


@pytest.mark.slow
def test_a_reopening_weighs_an_inherited_benchmark_anew_if_the_survey_has_been_corrected(quick_office):
    before = without_a_record(quick_office, {"2021": 13200}, std_error=500)
    quick_office.sql("UPDATE responses SET value = value / 2")
    quick_office("revise", "--reopen", "2021-01")
    assert 6000 < totals_of(quick_office).loc["2021", "estimate"] < before["2021"] - 500


@pytest.mark.slow
def test_a_corrected_final_month_has_no_say_in_the_level(quick_office):
    without_a_record(quick_office, {"2021": 13200})
    quick_office.sql("UPDATE responses SET value = value / 2 WHERE period = '2024-12'")
    quick_office.sql("DROP TABLE benchmarks")
    quick_office("run")
    assert totals_of(quick_office).loc["2025-06", "estimate"] == pytest.approx(1100)


def test_a_benchmark_that_the_final_totals_do_not_meet_waits(quick_office):
    without_a_record(quick_office, {"2021": 13200})
    quick_office.sql("INSERT INTO benchmarks VALUES ('A', '2023', 14000)")
    assert "benchmark_pending for A 2023:" in quick_office("revise")
