"""The sparse solver beside the general one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from estimation import restrict
from estimation.tables.solver import Equations, close_gaps

SHAPES = st.tuples(st.integers(0, 10**6), st.integers(1, 5), st.integers(2, 5))


def margins(table):
    rows, columns = table.shape
    matrix = np.vstack([np.kron(np.eye(rows), np.ones(columns)), np.kron(np.ones(rows), np.eye(columns))])
    return Equations(sparse.csr_array(matrix), matrix @ table.ravel())


@given(SHAPES)
def test_it_gives_the_general_restriction_estimator_and_its_covariance(shape):
    random = np.random.default_rng(shape[0])
    true, variances = random.normal(size=shape[1:]), random.lognormal(0, 2, shape[1] * shape[2])
    start, equations = true.ravel() + random.normal(0, np.sqrt(variances)), margins(true)
    found = close_gaps(start, equations, [variances], np.zeros(len(start), bool))
    expected = restrict(start, np.diag(variances), equations.matrix.toarray(), equations.targets)
    errors = found.errors(np.diag(np.sqrt(variances)), equations.matrix)
    np.testing.assert_allclose(found.totals, expected.estimate, atol=1e-8)
    np.testing.assert_allclose(errors @ errors.T, expected.covariance, atol=1e-7)


@pytest.mark.slow
@given(SHAPES)
def test_margins_with_zeros_are_met_without_a_negative_cell(shape):
    random = np.random.default_rng(shape[0])
    true, start = random.lognormal(0, 1.5, (2, *shape[1:])) * (random.random((2, *shape[1:])) < 0.7)
    start, equations = start.ravel(), margins(true)
    variances = start**2 * (random.random(len(start)) < 0.7)
    found = close_gaps(start, equations, [variances, start, np.ones(len(start))], np.ones(len(start), bool))
    assert not found.is_unmet.any()
    assert (found.totals >= 0).all()
    np.testing.assert_allclose(equations.matrix @ found.totals, equations.targets, rtol=1e-9)
