import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from estimation import Flag, Period, Sources
from estimation.core.denton import Sums
from estimation.core.period import Calendar
from estimation.derive.figures import derive_figures
from estimation.reconcile.final_figures import extend, shift_to_final
from estimation.reconcile.restriction_sets import TEMPORAL
from estimation.reconcile.series import build_series
from estimation.reconcile.surveys import align_domain
from tests.estimation.levels import stacked

YEAR, QUARTER = Period.parse("2024"), Period.parse("2024-Q1")
MONTHS = tuple(Period.between(YEAR.start, YEAR.end, 1))
TOTALS = 100 + 10 * np.sin(np.arange(12))
COVARIANCE = 9 * 0.9 ** np.abs(np.arange(12)[:, None] - np.arange(12))
CALENDAR = Calendar.spanning(YEAR.start, YEAR.end, {1: (1,), 3: (1,), 6: (), 12: ()})


def align(periods=MONTHS, totals=TOTALS, covariance=COVARIANCE):
    stack = stacked(periods, totals, covariance)
    return align_domain(
        stack, tuple(TEMPORAL.build(Sources("d", "v", stack.surveys, stack.periods, stack.estimate.values)))
    )


def series_of(alignment, final, surveyed=MONTHS, benchmarks=None):
    elementary, totals = shift_to_final(alignment.elementary, final, CALENDAR, benchmarks)
    return build_series(elementary, totals, CALENDAR, surveyed, final)


def published(series, label):
    return series.totals[CALENDAR.periods.index(Period.parse(label))]


def test_a_quarter_and_its_months_meet_by_their_variances():
    result = align([*MONTHS[:3], Period.parse("2024-Q1")], [10, 20, 30, 72], np.diag([1.0, 1, 2, 2]))
    assert result.elementary.totals == pytest.approx([12, 22, 34])
    assert (result.chi_square, result.degrees_of_freedom) == (pytest.approx(24), 1)
    assert (result.elementary.basis.flags() & Flag.SOURCES_DISAGREE).all()


def test_a_quarter_with_a_missing_month_comes_from_its_own_survey():
    periods = [MONTHS[0], *MONTHS[2:8], Period.parse("2024-Q1")]
    series = series_of(align(periods, [*[10] * 7, 33], np.eye(8)), {}, tuple(periods))
    labels = [str(period) for period, shown in zip(CALENDAR.periods, series.published, strict=True) if shown]
    assert labels == [*map(str, periods), "2024-Q2", "2024-S1"]
    assert [published(series, label) for label in ("2024-Q1", "2024-Q2", "2024-S1")] == [33, 30, 63]


def test_open_totals_take_the_least_shifts_and_report_them():
    final = dict(zip(MONTHS[:9], 1.02 * TOTALS[:9], strict=True))
    series = series_of(align(), final)
    relative = COVARIANCE / np.outer(TOTALS, TOTALS)
    linked = relative.diagonal()[1:] + relative.diagonal()[:-1] - 2 * relative.diagonal(1)

    def penalty(shifts):
        return (shifts**2 / relative.diagonal()[9:]).sum() + (np.diff([0.02, *shifts]) ** 2 / linked[8:]).sum()

    expected = TOTALS[9:] * (1 + minimize(penalty, np.zeros(3), tol=1e-12).x)
    assert [published(series, str(month)) for month in MONTHS] == pytest.approx([*final.values(), *expected], 1e-6)
    std_error = derive_figures(series, CALENDAR)["total"].std_errors[CALENDAR.periods.index(MONTHS[9])]
    assert std_error**2 == pytest.approx(9 + (expected[0] - TOTALS[9]) ** 2, 1e-4)


def test_a_final_total_that_was_a_blunder_drags_nothing_along():
    series = series_of(align(), {MONTHS[8]: 1000 * TOTALS[8]})
    assert published(series, "2024-10") == pytest.approx(TOTALS[9])
    assert series.basis.flags()[CALENDAR.periods.index(MONTHS[8])] & Flag.REFUTED_FINAL


def test_an_open_census_total_is_not_shifted():
    series = series_of(align(covariance=np.zeros((12, 12))), {MONTHS[8]: 1.02 * TOTALS[8]})
    assert published(series, "2024-10") == TOTALS[9]


@pytest.mark.parametrize(("gap", "is_met"), [(1.002, True), (1.1, False)])
def test_a_benchmark_over_final_months_holds_only_if_the_open_ones_can_bear_it(gap, is_met):
    year = Sums(np.ones((1, 12)), np.array([gap * TOTALS.sum()]))
    series = series_of(align(), dict(zip(MONTHS[:9], TOTALS, strict=False)), benchmarks=year)
    assert (published(series, "2024") == pytest.approx(gap * TOTALS.sum(), 1e-10)) == is_met
    assert bool(series.basis.flags()[-1] & Flag.BENCHMARK_NOT_MET) != is_met


def test_months_that_arrive_under_a_final_quarter_add_up_to_it():
    series = series_of(align(), {MONTHS[0]: 101.0, Period.parse("2024-Q1"): 325.0})
    assert sum(published(series, str(month)) for month in MONTHS[:3]) == pytest.approx(325, 1e-12)


@given(st.lists(st.floats(0, 100), min_size=4, max_size=4), st.lists(st.floats(0.1, 100), min_size=4, max_size=4))
def test_two_surveys_without_a_negative_total_give_none(totals, variances):
    result = align([*MONTHS[:3], QUARTER], totals, np.diag(variances))
    assert (result.sources >= 0).all()
    assert result.sources[:3].sum() == pytest.approx(result.sources[3], abs=1e-6)


def test_totals_before_the_window_continue_a_fading_correlation():
    steady = 9 * 0.9 ** np.abs(np.arange(12)[:, None] - np.arange(12))
    window = align(MONTHS[6:], [100] * 6, steady[6:, 6:]).elementary
    extended = extend(window, dict.fromkeys(MONTHS[:6], 100.0), "flow")
    in_time_order = np.argsort([period.start for period in extended.periods])
    assert extended.estimate.covariance[np.ix_(in_time_order, in_time_order)] == pytest.approx(steady)
