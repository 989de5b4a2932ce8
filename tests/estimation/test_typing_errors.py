"""A value in the wrong unit of money, among simulated shops."""

import numpy as np
import pytest

from estimation import RATIO, Flag, Method, estimate_survey
from estimation.survey.outliers import stand_ins
from tests.estimation.shops import MONTHS, panel_of, rotate, turnover

TYPED = 15
OTHERS = np.arange(MONTHS) != TYPED
METHODS = [Method(), Method(covariance="pairwise"), Method(estimator=RATIO, calibration="domain")]


def survey():
    """Six take-all units, the first of them absent on either side of the typed month, and 200 sampled."""
    random = np.random.default_rng(3)
    values = turnover(random, [900, 700, 500, 400, 300, 200, *random.lognormal(2, 0.4, 200)], 0.01, 0.03)
    strata = (np.arange(206) >= 6).repeat(MONTHS).reshape(values.shape).astype(int)
    responds = rotate(random, strata, 30)
    responds[:6] = True
    responds[0, [TYPED - 1, TYPED + 1]] = False
    return strata, values, responds


def estimate(unit, factor, method, months=TYPED):
    strata, values, responds = survey()
    register = values[:, :1, None].repeat(MONTHS, axis=1)
    row = 0 if unit == "take-all" else 6 + responds[6:, TYPED - 3 : TYPED + 3].all(axis=1).argmax()
    values[row, months] *= factor
    return estimate_survey(panel_of(strata, values, responds, auxiliary=register), method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("factor", [1000, 1e6, 0.001])
@pytest.mark.parametrize("unit", ["take-all", "sampled"])
def test_it_informs_no_other_period(unit, factor, method):
    right, wrong = estimate(unit, 1, method), estimate(unit, factor, method)
    np.testing.assert_allclose(wrong.aligned[OTHERS], right.aligned[OTHERS], rtol=0.002)
    np.testing.assert_allclose(wrong.covariance.diagonal()[OTHERS], right.covariance.diagonal()[OTHERS], rtol=0.15)
    assert not (wrong.flags[OTHERS] & Flag.SUSPECT_VALUE).any()


@pytest.mark.parametrize("unit", ["take-all", "sampled"])
def test_it_counts_in_its_own_period_with_a_flag_and_an_interval_that_reaches_the_truth(unit):
    wrong = estimate(unit, 1000, Method())
    assert wrong.aligned[TYPED] == pytest.approx(wrong.standard[TYPED], rel=0.01)
    assert wrong.flags[TYPED] & Flag.SUSPECT_VALUE
    assert wrong.aligned[TYPED] - 1.96 * np.sqrt(wrong.covariance[TYPED, TYPED]) < survey()[1][:, TYPED].sum()


def test_a_unit_that_keeps_giving_such_values_gets_a_wide_interval_when_it_is_absent():
    wrong = estimate("take-all", 1000, Method(), months=slice(TYPED, None))
    assert np.sqrt(wrong.covariance[TYPED + 1, TYPED + 1]) > 0.5 * 900_000


def test_of_two_answers_the_one_that_is_unlike_the_stratum_is_suspect():
    values = np.array([[100, 110], [90, 95], [120, 130_000], [0.1, 105], [80, np.nan]])
    found = stand_ins(values, np.zeros(5, int))
    assert np.argwhere(~np.isnan(found)).tolist() == [[2, 1], [3, 0]]
    np.testing.assert_allclose(found[[2, 3], [1, 0]], [120, 105], rtol=0.2)


def test_zeros_and_a_month_in_which_all_fall_alike_are_not_suspect():
    values = survey()[1]
    values[:, 3] /= 1000
    values[5, 7] = 0
    assert np.isnan(stand_ins(values, np.zeros(len(values), int))).all()


def test_a_value_that_the_office_has_weighted_down_is_left_to_it():
    strata, values, responds = survey()
    right = estimate_survey(panel_of(strata, values, responds))
    weights = np.full(values.shape, np.nan)
    values[1, TYPED], weights[1, TYPED] = 1000 * values[1, TYPED], 0.001
    mended = estimate_survey(panel_of(strata, values, responds, outlier_weights=weights))
    np.testing.assert_allclose(mended.aligned, right.aligned)


@pytest.mark.parametrize("answers", [1, 2, 6])
def test_an_entrant_that_has_never_answered_rightly_is_judged_by_its_stratum(answers):
    strata, values, responds = survey()
    entrant, typed = 6 + (~responds[6:].any(axis=1)).argmax(), slice(MONTHS - answers, None)
    responds[entrant, typed] = True
    right = estimate_survey(panel_of(strata, values, responds))
    values[entrant] *= 1000
    wrong = estimate_survey(panel_of(strata, values, responds))
    np.testing.assert_allclose(wrong.aligned[:-answers], right.aligned[:-answers], rtol=0.01)
    assert (wrong.flags[typed] & Flag.SUSPECT_VALUE).all()


def test_a_take_all_unit_that_is_always_a_thousand_times_the_others_is_a_giant():
    strata, values, responds = survey()
    values[0] *= 1000
    estimate = estimate_survey(panel_of(strata, values, responds))
    np.testing.assert_allclose(estimate.aligned, values.sum(axis=0), rtol=0.1)
    assert not (estimate.flags & Flag.SUSPECT_VALUE).any()


@pytest.mark.parametrize("staying_open", [0, 40])
def test_token_amounts_in_a_long_closed_season_make_no_value_suspect(staying_open):
    _, values, responds = survey()
    values[staying_open:, np.arange(MONTHS) % 12 < 7] /= 1000
    assert np.isnan(stand_ins(np.where(responds, values, np.nan), np.arange(len(values)) >= 6, False)).all()
