"""Denton's method, against a direct least-squares solve and against statsmodels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import lstsq, null_space

from estimation import ContradictionError, Period
from estimation.core.denton import Factors, Sums, smooth
from estimation.core.period import weight_matrix

FIRST = Period.parse("2022-01")


def months(count):
    return tuple(FIRST.shifted(step) for step in range(count))


def least_squares_path(totals, weights, targets, last_final_factor=None):
    """Of all factors that meet the sums, those with the least squared steps."""
    rows = weights * totals
    particular, free = lstsq(rows, targets)[0], null_space(rows)
    steps, offsets = np.diff(np.eye(len(totals)), axis=0), np.zeros(len(totals) - 1)
    if last_final_factor is not None:
        steps, offsets = np.vstack([np.eye(len(totals))[0], steps]), np.r_[last_final_factor, offsets]
    if not free.size:
        return totals * particular
    return totals * (particular + free @ lstsq(steps @ free, offsets - steps @ particular)[0])


def benchmarked(totals, targets, final=0, final_factor=1.0, kind="flow"):
    periods, totals = months(len(totals)), np.array(totals, float)
    weights = weight_matrix(periods, tuple(map(Period.parse, targets)), kind)
    sums = Sums(weights, np.array(list(targets.values()), float))
    factors = smooth(
        periods, totals, Factors.constant(final_factor, len(totals)), np.arange(len(totals)) >= final, sums
    )
    return factors.applied_to(totals), sums


@given(
    seed=st.integers(0, 10_000),
    labels=st.sets(st.sampled_from(["2023", "2023-Q2", "2024-S1", "2023-04:2024-03", "2024-09"]), min_size=1),
    final=st.sampled_from([0, 5, 12]),
    kind=st.sampled_from(["flow", "average", "end_of_period"]),
)
def test_the_path_is_the_least_squares_one(seed, labels, final, kind):
    random = np.random.default_rng(seed)
    totals = random.uniform(500, 1500, 36)
    truth = totals * (1.1 + random.normal(0, 0.02, 36).cumsum())
    weights = weight_matrix(months(36), tuple(map(Period.parse, sorted(labels))), kind)
    path, _ = benchmarked(totals, dict(zip(sorted(labels), weights @ truth, strict=True)), final, 1.05, kind)
    expected = least_squares_path(totals[final:], weights[:, final:], weights @ truth, 1.05 if final else None)
    assert path[final:] == pytest.approx(expected, rel=1e-9)
    assert path[:final] == pytest.approx(1.05 * totals[:final])


def test_the_path_is_that_of_statsmodels():
    """As `dentonm` of statsmodels 0.15.0 printed it."""
    path, _ = benchmarked(1000 + 100 * np.sin(np.arange(30)), {"2022": 13000, "2023": 12400})
    assert path[[0, 11, 12, 23, 29]] == pytest.approx([1092.1624, 951.2179, 994.2112, 929.9686, 948.5183], abs=1e-4)


@given(st.lists(st.floats(1e-3, 3), min_size=4, max_size=4), st.integers(0, 1000))
def test_positive_sums_give_positive_months(ratios, seed):
    totals = np.random.default_rng(seed).uniform(10, 1000, 15)
    targets = {f"2022-Q{n + 1}": ratio * totals[3 * n : 3 * n + 3].sum() for n, ratio in enumerate(ratios)}
    path, sums = benchmarked(totals, targets)
    assert (path > 0).all()
    assert sums.weights @ path == pytest.approx(sums.targets, rel=1e-9)


def test_a_quarter_of_zero_leaves_the_level_of_the_months_after_it():
    path, _ = benchmarked([100] * 9, {"2022-Q1": 330, "2022-Q2": 0})
    assert path == pytest.approx([110] * 3 + [0] * 3 + [110] * 3)


def test_a_zero_that_other_sums_imply_is_not_carried_forward():
    path, _ = benchmarked([100] * 4, {"2022-01:2022-02": 220, "2022-Q1": 220})
    assert path[2] == 0
    assert path[3] > 0


def test_months_of_zero_share_their_benchmark_equally():
    path, _ = benchmarked([100] * 3 + [0] * 3 + [100] * 3, {"2022-Q1": 330, "2022-Q2": 60})
    assert path == pytest.approx([110] * 3 + [20] * 3 + [110] * 3)


def test_a_higher_benchmark_raises_negative_totals_too():
    path, _ = benchmarked([100, -50, 50], {"2022-Q1": 120})
    assert path == pytest.approx([110, -45, 55])


@pytest.mark.parametrize("targets", [{"2022-Q1": 400, "2022-S1": 300}, {"2022-Q1": 1, "2022-Q2": 1, "2022-S1": 3}])
def test_sums_that_need_a_negative_month_or_contradict_each_other_are_refused(targets):
    with pytest.raises(ContradictionError):
        benchmarked([100] * 6, targets)
