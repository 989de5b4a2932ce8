import numpy as np
import pytest
from scipy.optimize import minimize

from estimation import Benchmark, ContradictionError, Flag, Period, Sources
from estimation.domain.alignment import align_domain
from estimation.domain.restriction_sets import BENCHMARKS, TEMPORAL
from estimation.domain.sources import SurveyTotals
from estimation.series.calendar import Calendar
from estimation.series.figures import derive_figures
from estimation.series.totals import build_series

YEAR = Period.parse("2024")
MONTHS = tuple(Period.between(YEAR.start, YEAR.end, 1))
TOTALS = 100 + 10 * np.sin(np.arange(12))
COVARIANCE = 9 * 0.9 ** np.abs(np.arange(12)[:, None] - np.arange(12))
CALENDAR = Calendar.spanning(YEAR.start, YEAR.end, {1: (1,), 3: (1,), 6: (), 12: ()})


def align(periods=MONTHS, totals=TOTALS, covariance=COVARIANCE, benchmarks=()):
    names, totals = tuple(str(period.months) for period in periods), np.array(totals, float)
    sources = Sources("d", "v", names, tuple(periods), totals, tuple(benchmarks))
    stack = SurveyTotals(names, tuple(periods), totals, covariance, covariance, np.zeros(len(totals), np.int64))
    return align_domain(stack, (*TEMPORAL.build(sources), *BENCHMARKS.build(sources)))


def published(series, label):
    return series.totals[CALENDAR.periods.index(Period.parse(label))]


def test_a_quarter_and_its_months_meet_by_their_variances():
    result = align([*MONTHS[:3], Period.parse("2024-Q1")], [10, 20, 30, 72], np.diag([1.0, 1, 2, 2]))
    assert result.elementary.totals == pytest.approx([12, 22, 34])
    assert (result.chi_square, result.degrees_of_freedom) == (pytest.approx(24), 1)
    assert (result.elementary.flags & Flag.SOURCES_DISAGREE).all()


def test_a_quarter_with_a_missing_month_comes_from_its_own_survey():
    periods = [MONTHS[0], *MONTHS[2:8], Period.parse("2024-Q1")]
    series = build_series(align(periods, [*[10] * 7, 33], np.eye(8)).elementary, CALENDAR, tuple(periods), {})
    labels = [str(period) for period, shown in zip(CALENDAR.periods, series.published, strict=True) if shown]
    assert labels == [*map(str, periods), "2024-Q2", "2024-S1"]
    assert [published(series, label) for label in ("2024-Q1", "2024-Q2", "2024-S1")] == [33, 30, 63]


def test_one_binding_benchmark_scales_every_month_alike():
    elementary = align(benchmarks=[Benchmark(Period.parse("2024-Q1"), 1.1 * TOTALS[:3].sum())]).elementary
    assert elementary.totals[:3].sum() == pytest.approx(1.1 * TOTALS[:3].sum(), 1e-12)
    assert elementary.totals / TOTALS == pytest.approx(1.1, 1e-5)
    assert elementary.covariance[:3, :3].sum() == pytest.approx(0, abs=1e-9)


def test_two_benchmarks_are_dentons_proportional_solution():
    targets = [1.05 * TOTALS[:6].sum(), 0.98 * TOTALS[6:].sum()]
    sums = {"type": "eq", "fun": lambda factors: (factors * TOTALS).reshape(2, 6).sum(axis=1) - targets}
    denton = minimize(lambda factors: (np.diff(factors) ** 2).sum(), np.ones(12), constraints=sums, tol=1e-14).x
    elementary = align(benchmarks=map(Benchmark, YEAR.parts(), targets)).elementary
    assert elementary.totals / TOTALS == pytest.approx(denton, 1e-5)


def test_a_benchmark_as_precise_as_the_survey_is_met_halfway():
    elementary = align(benchmarks=[Benchmark(YEAR, TOTALS.sum() + 100, np.sqrt(COVARIANCE.sum()))]).elementary
    assert elementary.totals.sum() == pytest.approx(TOTALS.sum() + 50)
    assert elementary.covariance.sum() == pytest.approx(COVARIANCE.sum() / 2)


def test_benchmarks_may_be_redundant_but_not_contradictory():
    halves = [Benchmark(half, 650) for half in YEAR.parts()]
    assert align(benchmarks=[*halves, Benchmark(YEAR, 1300)]).elementary.totals.sum() == pytest.approx(1300)
    with pytest.raises(ContradictionError, match="benchmark 2024-S1, benchmark 2024-S2, benchmark 2024"):
        align(benchmarks=[*halves, Benchmark(YEAR, 1301)])


def test_open_totals_take_the_least_shifts_and_report_them():
    final = dict(zip(MONTHS[:9], 1.02 * TOTALS[:9], strict=True))
    series = build_series(align().elementary, CALENDAR, MONTHS, final)
    relative = COVARIANCE / np.outer(TOTALS, TOTALS)
    linked = relative.diagonal()[1:] + relative.diagonal()[:-1] - 2 * relative.diagonal(1)

    def penalty(shifts):
        return (shifts**2 / relative.diagonal()[9:]).sum() + (np.diff([0.02, *shifts]) ** 2 / linked[8:]).sum()

    expected = TOTALS[9:] * (1 + minimize(penalty, np.zeros(3), tol=1e-12).x)
    assert [published(series, str(month)) for month in MONTHS] == pytest.approx([*final.values(), *expected], 1e-6)
    std_error = derive_figures(series, CALENDAR)["total"].std_errors[CALENDAR.periods.index(MONTHS[9])]
    assert std_error**2 == pytest.approx(9 + (expected[0] - TOTALS[9]) ** 2, 1e-4)


def test_a_final_total_that_was_a_blunder_drags_nothing_along():
    series = build_series(align().elementary, CALENDAR, MONTHS, {MONTHS[8]: 1000 * TOTALS[8]})
    assert published(series, "2024-10") == pytest.approx(TOTALS[9])
    assert series.flags[CALENDAR.periods.index(MONTHS[8])] & Flag.REFUTED_FINAL


def test_an_open_census_total_is_not_shifted():
    series = build_series(
        align(covariance=np.zeros((12, 12))).elementary, CALENDAR, MONTHS, {MONTHS[8]: 1.02 * TOTALS[8]}
    )
    assert published(series, "2024-10") == TOTALS[9]


@pytest.mark.parametrize(("gap", "is_met"), [(1.002, True), (1.1, False)])
def test_a_benchmark_over_final_months_holds_only_if_the_open_ones_can_bear_it(gap, is_met):
    elementary = align(benchmarks=[Benchmark(YEAR, gap * TOTALS.sum())]).elementary
    series = build_series(elementary, CALENDAR, MONTHS, dict(zip(MONTHS[:9], TOTALS, strict=False)))
    assert (published(series, "2024") == pytest.approx(gap * TOTALS.sum(), 1e-10)) == is_met
    assert bool(series.flags[-1] & Flag.BENCHMARK_NOT_MET) != is_met


def test_months_that_arrive_under_a_final_quarter_add_up_to_it():
    series = build_series(align().elementary, CALENDAR, MONTHS, {MONTHS[0]: 101.0, Period.parse("2024-Q1"): 325.0})
    assert sum(published(series, str(month)) for month in MONTHS[:3]) == pytest.approx(325, 1e-12)
