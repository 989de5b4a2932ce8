from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from estimation.papers import RotationDesign, SimpleRotationDesign

NAN = np.nan
X, Y = np.array([3.0, 8, 4, 15, 9, 6]), np.array([5.0, 7, 6, 19, 8, 11])
# Unit 0 dies and unit 5 is born.
OPEN_X, OPEN_Y = np.append(X[:5], NAN), np.append(NAN, Y[1:])


def rotate(first_samples, retention, entry):
    """Each unit decides alone whether to stay or to enter, which meets conditions (3) and (4)."""
    for weight, first in first_samples:
        chances = np.where(np.isin(range(6), first), retention, entry)
        for chosen in product([False, True], repeat=6):
            if chance := weight * np.where(chosen, chances, 1 - chances).prod():
                yield chance, first, np.flatnonzero(chosen).tolist()


def true_covariance(outcomes, earlier, later):
    first, second = (
        sample @ np.nan_to_num(values / outcomes.mean(sample))
        for sample, values in ((outcomes.first, earlier), (outcomes.second, later))
    )
    return outcomes.covariance(first, second)


def check_results_2_1_to_2_3(outcomes, retention, earlier, later):
    weighted = outcomes.first.T * outcomes.chance
    design = RotationDesign(weighted @ outcomes.first, outcomes.mean(outcomes.second), retention)
    truth = true_covariance(outcomes, earlier, later)
    estimates = [design.estimate_covariance(*pair) for pair in outcomes.samples(earlier, later)]
    assert design.cross_probabilities() == approx(weighted @ outcomes.second)
    assert design.covariance(earlier, later) == approx(truth, abs=1e-8)
    assert outcomes.mean(estimates) == approx(truth, abs=1e-8)
    return truth, estimates


@pytest.mark.parametrize(("plan", "retention"), [("A", 2 / 3), ("B", 2 / 3 + 1 / 3 * 1 / 4), ("C", 1 / 2)])
def test_all_five_results_under_tams_plans(tam, plan, retention):
    outcomes = tam(plan, 6, 3, 3, 2)
    truth, estimates = check_results_2_1_to_2_3(outcomes, [retention] * 6, X, Y)
    simple = SimpleRotationDesign(population_size=6, earlier_size=3, later_probability=0.5, retention=retention)
    assert simple.covariance(X, Y) == approx(truth, abs=1e-8)
    assert [simple.estimate_covariance(*pair) for pair in outcomes.samples(X, Y)] == approx(estimates, abs=1e-8)
    assert (abs(truth) < 1e-8) == (plan == "C")


def test_all_five_results_with_a_birth_and_a_death(outcomes_of):
    first_samples = [(1, first) for first in combinations(range(5), 2)]
    retention = [0, 0.8, 0.8, 0.8, 0.8, 0]
    outcomes = outcomes_of(6, rotate(first_samples, retention, [0, 0.3, 0.3, 0.3, 0.3, 0.6]))
    truth, estimates = check_results_2_1_to_2_3(outcomes, retention, OPEN_X, OPEN_Y)
    simple = SimpleRotationDesign(population_size=5, earlier_size=2, later_probability=0.5, retention=0.8)
    found = [simple.estimate_covariance(*pair, births=np.isnan(OPEN_X)) for pair in outcomes.samples(OPEN_X, OPEN_Y)]
    assert simple.covariance(OPEN_X, OPEN_Y) == approx(truth)
    assert found == approx(estimates, abs=1e-8)


def chances(size):
    return st.lists(st.floats(0.1, 0.9), min_size=size, max_size=size)


@settings(derandomize=True, max_examples=10, deadline=None, database=None)
@given(chances(7), chances(4), chances(5))
def test_unequal_probabilities_with_a_birth_a_death_and_a_certain_unit(outcomes_of, weights, kept, entering):
    others = [*combinations(range(4), 2), (1,)]  # the sample size is random too
    first_samples = [(weight, (*units, 4)) for weight, units in zip(weights, others, strict=True)]
    retention = [0, *kept, 0]
    check_results_2_1_to_2_3(
        outcomes_of(6, rotate(first_samples, retention, [0, *entering])), retention, OPEN_X, OPEN_Y
    )


def test_the_estimate_needs_only_the_sampled_units():
    joint = np.full((3, 3), 2 * 1 / (40 * 39)) + np.eye(3) * (2 / 40 - 2 / (40 * 39))
    simple = SimpleRotationDesign(population_size=40, earlier_size=2, later_probability=0.05, retention=0.5)
    pair = [3, 8, NAN], [NAN, 7, 6]
    found = RotationDesign(joint, [0.05] * 3, [0.5] * 3).estimate_covariance(*pair)
    assert found == approx(simple.estimate_covariance(*pair))


def test_disjoint_samples_have_a_covariance_but_no_unbiased_estimate(tam):
    outcomes = tam("A", 6, 3, 3, 0)
    truth = true_covariance(outcomes, X, Y)
    for design in (
        RotationDesign(0.2 + 0.3 * np.eye(6), [0.5] * 6, [0] * 6),
        SimpleRotationDesign(population_size=6, earlier_size=3, later_probability=0.5, retention=0),
    ):
        assert design.covariance(X, Y) == approx(truth)
        with pytest.raises(ValueError, match="no unbiased estimate"):
            design.estimate_covariance(*next(outcomes.samples(X, Y)))


JOINT = [[0.5, 0.2], [0.2, 0.5]]
SIMPLE = SimpleRotationDesign(population_size=6, earlier_size=2, later_probability=0.5, retention=0.8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: RotationDesign(JOINT, [2, 2], [1, 1]), "not weights"),
        (lambda: RotationDesign([[0.5, 0.6], [0.6, 0.5]], [0.5, 0.5], [1, 1]), "possible given its diagonal"),
        (lambda: RotationDesign(JOINT, [0.5, 0], [1, 1]), "zero for a death"),
        (lambda: RotationDesign(JOINT, [0.5, 0], [1, 0]).covariance([1, 2], [1, 2]), "after a death"),
        (lambda: RotationDesign(JOINT, [0.5, 0.5], [1, 1]).covariance([1, 2], [1, NAN]), "found 1 missing"),
        (lambda: SIMPLE.covariance(OPEN_X, OPEN_Y), r"6 earlier values \(population_size\), found 5"),
        (lambda: SIMPLE.estimate_covariance([1, 2], [1, 2], births=[True, False]), "no earlier value for a birth"),
    ],
)
def test_impossible_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
