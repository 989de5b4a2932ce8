"""How far benchmarks move a level, and the errors that they leave."""

import numpy as np
import pytest

from estimation import ContradictionError, Flag, Period
from estimation.derive.series import sum_series
from estimation.reconcile.family import align_family
from tests.estimation.levels import FIRST_RUN, calendar_of, levelled, members_of, outside, stacked

FIRST = Period.parse("2023-01")
MONTHS = tuple(FIRST.shifted(step) for step in range(30))
TOTALS = 100 + 10 * np.sin(np.arange(30))
CORRELATION = 0.95 ** np.abs(np.arange(30)[:, None] - np.arange(30))
YEAR = TOTALS[:12].sum()


def survey(relative_error=0.03, totals=TOTALS):
    return stacked(MONTHS, totals, relative_error**2 * np.outer(TOTALS, TOTALS) * CORRELATION)


def test_one_binding_benchmark_scales_every_month_alike():
    result = levelled({"d": survey()}, [outside("2023", 1.1 * YEAR)])["d"]
    assert result.totals == pytest.approx(1.1 * TOTALS, 1e-12)
    assert result.covariance[:12, :12].sum() == pytest.approx(0, abs=1e-9)


def test_a_benchmark_as_precise_as_the_survey_is_met_halfway():
    variance = survey().estimate.covariance[:12, :12].sum()
    result = levelled({"d": survey()}, [outside("2023", YEAR + 10, np.sqrt(variance))])["d"]
    assert result.totals[:12].sum() == pytest.approx(YEAR + 5)
    assert result.covariance[:12, :12].sum() == pytest.approx(variance / 2, 0.01)


def test_a_benchmark_with_an_error_is_weighed_against_the_level_that_the_one_before_has_left():
    second = outside("2024", 1.1 * TOTALS[12:24].sum(), std_error=30)
    assert levelled({"d": survey()}, [outside("2023", 1.1 * YEAR), second])["d"].totals == pytest.approx(1.1 * TOTALS)


def test_benchmarks_may_be_redundant_but_not_contradictory():
    halves = [outside("2023-S1", 650), outside("2023-S2", 650)]
    assert levelled({"d": survey()}, [*halves, outside("2023", 1300)])["d"].totals[:12].sum() == pytest.approx(1300)
    with pytest.raises(ContradictionError, match="benchmark 2023-S1, benchmark 2023, benchmark 2023-S2"):
        levelled({"d": survey()}, [*halves, outside("2023", 1301)])
    with pytest.raises(ContradictionError, match="benchmark 2023"):
        levelled({"d": survey(0)}, [outside("2023", 1.01 * YEAR)])


@pytest.mark.parametrize(("ratio", "disagrees"), [(1.05, False), (1.2, True)])
def test_a_benchmark_far_from_the_survey_is_flagged(ratio, disagrees):
    flags = levelled({"d": survey()}, [outside("2023", ratio * YEAR)])["d"].flags
    assert (flags & Flag.SOURCES_DISAGREE != 0).tolist() == [disagrees] * 30


def test_a_parents_gap_is_shared_by_the_variances():
    family = {"precise": survey(0.01), "rough": survey(0.02), "census": survey(0), "bound": survey(0.05)}
    benchmarks = [outside("2023", 4 * YEAR + 57, owner="P"), outside("2023", YEAR + 7, owner="bound")]
    moves = {name: result.totals[:12].sum() - YEAR for name, result in levelled(family, benchmarks).items()}
    assert moves == pytest.approx({"precise": 10, "rough": 40, "census": 0, "bound": 7}, abs=1e-9)


def test_a_childs_share_never_makes_it_negative():
    family = {"small": survey(0.1, TOTALS / 10), "large": survey(0.01)}
    result = levelled(family, [outside("2023", 0.8 * YEAR, owner="P")])
    assert (result["small"].totals > 0).all()
    assert sum(own.totals[:12].sum() for own in result.values()) == pytest.approx(0.8 * YEAR, 1e-12)


def test_a_rough_benchmark_hardly_moves_a_level_that_the_one_before_has_made_precise():
    first = outside("2023", 1.1 * YEAR)
    before = levelled({"d": survey()}, [first])["d"]
    level, variance = before.totals[12:24].sum(), before.covariance[12:24, 12:24].sum()
    after = levelled({"d": survey()}, [first, outside("2024", level - 100, std_error=60)])["d"]
    weight = variance / (variance + 60**2)
    assert after.totals[12:24].sum() == pytest.approx(level - 100 * weight)
    assert after.covariance[12:24, 12:24].sum() == pytest.approx((1 - weight) * variance, 0.05)


def test_a_rough_benchmark_of_a_parent_is_weighed_against_the_parents_own_variance():
    family, first = {"a": survey(0.03), "b": survey(0.03)}, outside("2023", 2 * YEAR, owner="P")
    year_on_year = np.repeat([-TOTALS[12:24].sum() / YEAR, 1, 0], [12, 12, 6])
    variance = 2 * year_on_year @ survey().estimate.covariance @ year_on_year
    second = outside("2024", 2 * TOTALS[12:24].sum() + 10, np.sqrt(variance), "P")
    moves = [own.totals[12:24].sum() - TOTALS[12:24].sum() for own in levelled(family, [first, second]).values()]
    assert moves == pytest.approx([2.5, 2.5], 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "given",
    [
        pytest.param([("P", "2023", 0), ("P", "2024", 0)], marks=pytest.mark.exhaustive),
        pytest.param([("P", "2023", 0.01), ("P", "2024", 0.01)], marks=pytest.mark.exhaustive),
        pytest.param(
            [("b", "2023", 0), ("b", "2024", 0.05), ("c", "2023", 0.03), ("c", "2024", 0.03)],
            marks=pytest.mark.exhaustive,
        ),
        pytest.param([("P", "2023", 0), ("b", "2024", 0)], marks=pytest.mark.exhaustive),
        [("b", "2023", 0), ("P", "2024", 0.01), ("c", "2024", 0.02)],
    ],
    ids=str,
)
def test_standard_errors_under_successive_benchmarks_match_simulation(given):
    random, errors = np.random.default_rng(1), {"a": 0.02, "b": 0.04, "c": 0.03}
    parents, true_years = {"P": list(errors), "ab": ["a", "b"]}, {"2023": YEAR, "2024": TOTALS[12:24].sum()}
    estimates, variances = [], []
    for _ in range(300):
        draws = {
            name: random.multivariate_normal(TOTALS, survey(error).estimate.covariance)
            for name, error in errors.items()
        }
        family = {name: survey(errors[name], totals) for name, totals in draws.items()}
        benchmarks = []
        for owner, year, error in given:
            true = true_years[year] * (3 if owner == "P" else 1)
            benchmarks.append(outside(year, random.normal(true, error * true), error * true, owner))
        calendar = calendar_of(family)
        result = align_family(members_of(family, benchmarks), calendar, FIRST_RUN, "v")
        series = [own.series for own in result.values()]
        for children in parents.values():
            series.append(sum_series([result[child].series for child in children], calendar, {}))
        shown = [calendar.periods.index(Period.parse(label)) for label in ("2023-02", "2024", "2025-06")]
        estimates.append([own.totals[shown] for own in series])
        variances.append([own.estimate.variances[shown] for own in series])
    assert np.sqrt(np.mean(variances, axis=0)) == pytest.approx(np.std(estimates, axis=0), rel=0.12, abs=1e-9)


@pytest.mark.slow
def test_any_two_periods_of_a_benchmarked_domain_and_of_its_parent_covary_as_in_simulation():
    random, errors = np.random.default_rng(2), {"a": 0.02, "b": 0.04}
    calendar = calendar_of({"a": survey()})
    shown = np.array(
        [calendar.periods.index(Period.parse(label)) for label in ("2023-02", "2024-07", "2024-Q2", "2025-06")]
    )
    totals, covariances = [], []
    for _ in range(400):
        draws = {
            name: random.multivariate_normal(TOTALS, survey(one).estimate.covariance) for name, one in errors.items()
        }
        family = {name: survey(errors[name], draw) for name, draw in draws.items()}
        result = align_family(members_of(family, [outside("2023", 2 * YEAR, owner="P")]), calendar, FIRST_RUN, "v")
        series = [result["a"].series, sum_series([own.series for own in result.values()], calendar, {})]
        totals.append([own.totals[shown] for own in series])
        covariances.append([own.estimate[shown].covariance for own in series])
    for simulated, reported in zip(np.swapaxes(totals, 0, 1), np.mean(covariances, axis=0), strict=True):
        scale = np.sqrt(np.outer(reported.diagonal(), reported.diagonal()))
        assert np.cov(simulated.T) / scale == pytest.approx(reported / scale, abs=0.2)
        assert reported[1, 2] / scale[1, 2] > 0.5  # no growth rate compares these two
