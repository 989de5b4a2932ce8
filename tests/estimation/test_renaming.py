import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimation.design.population import relabelled, stratum_of_labels


def followed(labels):
    return relabelled(labels, stratum_of_labels(labels))


@given(seed=st.integers(0, 2**32 - 1))
def test_any_renaming_of_a_closed_population_is_undone(seed):
    random = np.random.default_rng(seed)
    strata = np.arange(12)[:, None].repeat(6, axis=1) % 3
    names = np.stack([np.arange(5), *(random.permutation(5) for _ in range(5))], axis=1)
    np.testing.assert_array_equal(followed(np.take_along_axis(names, strata, axis=0)), strata)


@given(seed=st.integers(0, 2**32 - 1))
def test_no_period_has_its_units_grouped_otherwise(seed):
    labels = np.random.default_rng(seed).integers(-1, 4, (5, 6))
    for given_labels, strata in zip(labels.T, followed(labels).T, strict=True):
        np.testing.assert_array_equal(given_labels[:, None] == given_labels, strata[:, None] == strata)
        np.testing.assert_array_equal(given_labels < 0, strata < 0)


@pytest.mark.parametrize(
    ("after", "expected"),
    [
        ([2] * 7 + [3] * 11 + [2] * 2, [0] * 7 + [1] * 11 + [0] * 2),  # new labels, while some units change class
        ([1] * 7 + [0] * 10 + [1] * 3, [1] * 7 + [0] * 10 + [1] * 3),  # heavy movement under the same labels
        ([2] * 20, [2] * 20),  # two halves merge, and neither is the new stratum
    ],
)
def test_movers_are_told_from_new_labels(after, expected):
    labels = np.array([[0] * 10 + [1] * 10, after]).T
    assert followed(labels)[:, 1].tolist() == expected
