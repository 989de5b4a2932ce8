"""A stratum of simulated shops that nobody samples."""

import numpy as np
import pytest

from estimation import EXPANSION, RATIO, Flag, Method, Period, estimate_survey
from estimation.reconcile.surveys import SurveySource, stack_surveys
from tests.estimation.shops import MONTHS, panel_of

STRATA = np.repeat([0, 1, 2], [3, 10, 50]).repeat(MONTHS).reshape(-1, MONTHS)
REGISTER = np.choose(STRATA, [1000.0, 50, 4])
# Turnover per unit of size is 5 among the giants, and 2 among the others.
VALUES = REGISTER * np.choose(STRATA, [5, 2, 2]) * 1.01 ** np.arange(MONTHS)


def estimate(register=REGISTER, estimator=EXPANSION):
    auxiliary = None if register is None else register[..., None]
    return estimate_survey(panel_of(STRATA, VALUES, STRATA < 2, auxiliary=auxiliary), Method(estimator=estimator))


@pytest.mark.parametrize("estimator", [EXPANSION, RATIO])
def test_it_takes_the_ratio_of_the_stratum_nearest_in_size_with_an_assumed_error(estimator):
    result = estimate(estimator=estimator)
    np.testing.assert_allclose([result.aligned, result.standard], [VALUES.sum(axis=0)] * 2)
    assert result.covariance[0, 0] >= (0.25 * 400) ** 2
    assert (result.flags & (Flag.UNSAMPLED_STRATUM | Flag.COLLAPSED_STRATUM) == Flag.UNSAMPLED_STRATUM).all()


def test_a_unit_without_a_size_counts_as_the_mean_of_its_stratum():
    register = REGISTER.copy()
    register[-10:] = np.nan
    np.testing.assert_allclose(estimate(register).aligned, VALUES.sum(axis=0))


def test_where_there_is_no_auxiliary_it_is_collapsed():
    register = REGISTER.copy()
    register[13:, :5] = np.nan
    assert (estimate(register).flags & Flag.COLLAPSED_STRATUM > 0).tolist() == [True] * 5 + [False] * 20
    assert (estimate(None).flags & Flag.COLLAPSED_STRATUM).all()


def test_a_stray_answer_stands_for_itself():
    responds, values = STRATA < 2, VALUES.copy()
    responds[-1, 12], values[-1, 12] = True, 60
    result = estimate_survey(panel_of(STRATA, values, responds, auxiliary=REGISTER[..., None]), Method(estimator=RATIO))
    np.testing.assert_allclose(result.aligned, values.sum(axis=0))
    assert (result.flags & Flag.UNSAMPLED_STRATUM).all()


def test_a_second_survey_with_the_same_cut_off_does_not_narrow_the_assumed_error():
    months = tuple(Period.between(0, MONTHS - 1, 1))
    sources = [SurveySource(name, months, np.ones(MONTHS, bool), np.arange(63), estimate()) for name in "ab"]
    both = stack_surveys(sources).estimate.covariance[np.ix_([0, MONTHS], [0, MONTHS])]
    assert both.mean() > 0.95 * both[0, 0]
