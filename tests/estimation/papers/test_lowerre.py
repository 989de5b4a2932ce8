"""Run as a script, this prints the simulated figures in docs/formulas.md."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from estimation.papers import aitken_change

NAN = np.nan
COUNT, BIRTHS, DEVIATIONS = 10_000, 600, np.array([40.0, 44.0])
SCENARIOS = {
    "base": {},
    "no deaths": {"death_rate": 0},
    "small": {"size": 20},
    "skewed": {"skewed": True},
    "small units die": {"selective": True},
}


def draw(random, size=100, death_rate=0.05, skewed=False, selective=False):
    """Simulated: half of the sample rotates, values correlate at about 0.9, and both counts are estimated."""
    units = size * 3 // 2
    normal = random.normal(size=(units, 2)) @ [[1, 0.9], [0, 0.19**0.5]]
    values = [100, 110] * np.exp(0.8 * normal - 0.32) if skewed else [100, 110] + DEVIATIONS * normal
    risk = 2 * death_rate * (normal[:, 0] < 0) if selective else death_rate
    values[random.random(units) < risk, 1] = NAN
    values[size:, 0] = values[: size // 2, 1] = NAN
    # The dead from the lower half would have lain 0.9·√(2/π) deviations under the later mean.
    lost = death_rate * (110 - selective * DEVIATIONS[1] * 0.9 * (2 / np.pi) ** 0.5)
    arguments = {
        "earlier": values[:, 0],
        "later": values[:, 1],
        "population_size": random.normal(COUNT, 500),
        "population_size_variance": 500**2,
        "planned_size": size,
        "birth_values": random.normal(60, 25, 15),
        "birth_count": random.normal(BIRTHS, 100),
        "birth_count_variance": 100**2,
    }
    return arguments, COUNT * (110 - lost - 100) + BIRTHS * 60


def simulate(runs, scenario):
    """For Aitken's and for the plain means: bias in standard deviations, variance ratio, coverage and squared error."""
    random = np.random.default_rng(7)
    draws = [draw(random, **scenario) for _ in range(runs)]
    for use_overlap in True, False:
        found = [aitken_change(**arguments, use_overlap=use_overlap) for arguments, _ in draws]
        errors = np.array([each.value for each in found]) - draws[0][1]
        variances = np.array([each.variance for each in found])
        covered = errors**2 <= 1.96**2 * variances
        yield errors.mean() / errors.std(), variances.mean() / errors.var(), covered.mean(), np.mean(errors**2)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "gain"), [("base", 0.85), ("no deaths", 0.6)])
def test_bias_variance_and_coverage(name, gain):
    aitken, plain = simulate(1500, SCENARIOS[name])
    for bias, calibration, coverage, _ in aitken, plain:
        assert abs(bias) < 0.08  # three standard errors of the simulation
        assert calibration == approx(1, abs=0.11)
        assert coverage == approx(0.95, abs=0.02)
    assert aitken[3] < gain * plain[3]


def test_selective_deaths_bias_aitkens_means_only():
    aitken, plain = simulate(300, {"selective": True, "death_rate": 0.2, "size": 400})
    assert aitken[0] < -0.5
    assert abs(plain[0]) < 0.18


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(st.integers(0, 6), st.integers(2, 6), st.integers(0, 6), st.floats(-0.95, 0.95), st.integers(0, 3))
def test_the_estimate_is_generalised_least_squares_and_equation_6(dropped, kept, added, rho, deaths):
    random = np.random.default_rng(3)
    y1, y2, z1, z2 = groups = [random.normal(10, 3, size) for size in (dropped, kept, kept, added)]
    planned, covariance = kept + added + deaths, 6 * rho
    survival = (kept + added) / planned
    found = aitken_change(
        [*y1, *y2, *[NAN] * added],
        [*[NAN] * dropped, *z1, *z2],
        50,
        planned_size=planned,
        unit_covariance=[[4, covariance], [covariance, 9]],
    )

    design = np.repeat(np.eye(2), [dropped + kept, kept + added], axis=0)
    errors, matched = np.diag(design @ [4, 9]), dropped + np.arange(kept)
    errors[matched, matched + kept] = errors[matched + kept, matched] = covariance
    weighted = np.linalg.solve(errors, design).T
    spread = np.linalg.inv(weighted @ design)
    means, counts = spread @ weighted @ np.concatenate(groups), np.array([-50, 50 * survival])
    from_deaths = (50 * means[1]) ** 2 * survival * (1 - survival) / (planned - 1)
    assert (found.value, found.variance) == approx((counts @ means, counts @ spread @ counts + from_deaths))

    a, b, c, rest = dropped, kept, added, 1 - rho**2
    printed = np.array(
        [
            [(b + c * rest) * a, b * (b + c), -b * c * rho * 2 / 3, b * c * rho * 2 / 3],
            [a * b * rho * 3 / 2, -a * b * rho * 3 / 2, b * (a + b), c * (b + a * rest)],
        ]
    ) / (a * c * rest + (a + c) * b + b**2)
    assert found.value == approx(counts @ printed @ [group.sum() / max(len(group), 1) for group in groups])


def test_an_error_in_the_count_cancels_between_the_periods():
    # With the plus sign printed in (18), the count would add (5 + 5)² · 100 to the variance.
    found = aitken_change([5, 5, 5], [5, 5, 5], 50, planned_size=3, population_size_variance=100)
    assert (found.value, found.variance) == approx((0, 0))


def test_without_overlap_a_given_covariance_yields_the_plain_difference():
    found = aitken_change([1, 3, NAN, NAN], [NAN, NAN, 4, 8], 10, planned_size=2, unit_covariance=[[2, 1], [1, 8]])
    assert (found.value, found.variance) == approx((40, 100 * (2 / 2 + 8 / 2)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"planned_size": 2}, "planned_size from 3"),
        ({"later": [2, 3, NAN]}, "unless unit_covariance is given, found 2"),
        ({"birth_count": 5}, "2 units in birth_values, found 0"),
        ({"birth_values": [1, 2]}, "birth_count to go with birth_values"),
        ({"population_size_variance": -1}, "population_size_variance from 0"),
    ],
)
def test_unusable_input_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        aitken_change(**{"earlier": [1, 2, 4], "later": [2, 3, 3], "population_size": 50, "planned_size": 3} | change)


if __name__ == "__main__":
    for name, scenario in SCENARIOS.items():
        (bias, calibration, coverage, squared), plain = simulate(10_000, scenario)
        print(f"| {name} | {bias:+.2f} | {calibration:.2f} | {coverage:.1%} | {squared / plain[3]:.2f} |")
