"""An auxiliary that sums to zero, against the textbook formulas."""

import numpy as np
import pytest

from estimation import EXPANSION, RATIO, REGRESSION, Flag, Method, Panel, estimate_survey, winsorise
from estimation.chasing.newest import NewestTotal
from estimation.chasing.variance_falls import variance_falls

UNIT = np.arange(40)
STRATA = (UNIT >= 25).astype(int)
SIZE = 5.3 + UNIT * 7 % 11 + 20 * STRATA
Y = 3 * SIZE + UNIT * 5 % 9
RESPONDS = (UNIT % 3 != 1) & (UNIT % 4 != 0)
CENTRED = SIZE - np.array([SIZE[:25].mean(), SIZE[25:].mean()])[STRATA]
CANCELLING = {
    "zero": 0 * SIZE,
    "exactly": np.select([UNIT == 2, UNIT == 4, UNIT == 26, UNIT == 28], [7.0, -7, 3, -3]),
    "up to rounding": CENTRED,
    "in single precision": CENTRED.astype(np.float32).astype(float),
    "to one decimal": CENTRED.round(1),
}


def panel(auxiliary, values=Y, strata=STRATA, responds=RESPONDS):
    """`auxiliary` is one period's, or has a row for each period."""
    auxiliary = np.atleast_2d(auxiliary).T
    answers = np.where(responds, values, np.nan)
    periods = auxiliary.shape[1]
    return Panel(strata[:, None].repeat(periods, 1), answers[:, None].repeat(periods, 1), auxiliary[..., None])


def expanded(stratum):
    """N ȳ, and N² (1 − n/N) s² / n."""
    answers, size = Y[RESPONDS & (stratum == STRATA)], (stratum == STRATA).sum()
    return np.array([size * answers.mean(), size * (size - len(answers)) * answers.var(ddof=1) / len(answers)])


def by_ratio(stratum):
    own = stratum == STRATA
    return SIZE[own].sum() * Y[own & RESPONDS].sum() / SIZE[own & RESPONDS].sum()


def falls_back(result):
    return (result.flags & Flag.AUXILIARY_FALLBACK > 0).tolist()


@pytest.mark.parametrize("calibration", ["stratum", "domain"])
@pytest.mark.parametrize(("estimator", "form"), [*((RATIO, form) for form in CANCELLING), (REGRESSION, "zero")])
def test_expansion_is_used(estimator, form, calibration):
    result = estimate_survey(panel(CANCELLING[form]), Method(estimator=estimator, calibration=calibration))
    total, variance = expanded(0) + expanded(1)
    assert [result.standard[0], result.aligned[0]] == pytest.approx([total, total])
    assert result.standard_covariance[0, 0] == pytest.approx(variance)
    assert falls_back(result) == [True]


@pytest.mark.parametrize("among_respondents", [1e-7, -5], ids=["nearly zero", "of the other sign"])
def test_so_it_is_where_the_respondents_sum_gives_no_ratio(among_respondents):
    auxiliary = np.select([UNIT == 2, UNIT == 3, ~RESPONDS], [9 + among_respondents, -9, 50])
    result = estimate_survey(panel(auxiliary), Method(estimator=RATIO, calibration="domain"))
    assert result.standard[0] == pytest.approx(expanded(0)[0] + expanded(1)[0])
    assert falls_back(result) == [True]


def test_only_the_stratum_and_the_period_concerned_fall_back():
    result = estimate_survey(panel([SIZE, np.where(STRATA == 0, CENTRED, SIZE), SIZE]), Method(estimator=RATIO))
    expected = np.array([by_ratio(0), expanded(0)[0], by_ratio(0)]) + by_ratio(1)
    np.testing.assert_allclose([result.standard, result.aligned], [expected] * 2)
    assert falls_back(result) == [False, True, False]


def test_regression_is_content_with_a_centred_auxiliary():
    result = estimate_survey(panel(CENTRED), Method(estimator=REGRESSION))
    # The auxiliary's mean is zero, so a stratum's mean is the intercept of its line.
    intercepts = [np.polyfit(CENTRED[own], Y[own], 1)[1] for own in (RESPONDS & (h == STRATA) for h in (0, 1))]
    assert result.standard[0] == pytest.approx(np.dot([25, 15], intercepts))
    assert falls_back(result) == [False]


def test_a_fallback_of_the_aligned_total_alone_is_flagged():
    take_all = STRATA == 1
    beside_take_all = panel(np.where(take_all, SIZE, CENTRED), responds=RESPONDS | take_all)
    result = estimate_survey(beside_take_all, Method(estimator=RATIO, calibration="domain"))
    assert result.aligned[0] == pytest.approx(expanded(0)[0] + Y[take_all].sum())
    assert falls_back(result) == [True]


@pytest.mark.parametrize("calibration", ["stratum", "domain"])
def test_one_that_is_centred_on_the_domain_serves_no_part_of_it(calibration):
    """No stratum's sum is near zero. In the second period the domain's has drifted away from it too."""
    take_all, centred = STRATA == 1, SIZE - SIZE.mean()
    drifting = panel([centred, centred + 1], responds=RESPONDS | take_all)
    result = estimate_survey(drifting, Method(estimator=RATIO, calibration=calibration))
    np.testing.assert_allclose([result.standard, result.aligned], expanded(0)[0] + Y[take_all].sum())
    assert falls_back(result) == [True, True]


@pytest.mark.parametrize("cancels_in", [0, 1], ids=["below the cut-off", "in the donor"])
def test_it_predicts_no_stratum_below_a_cut_off(cancels_in):
    auxiliary = np.where(cancels_in == STRATA, CENTRED + 1e-9, SIZE)
    result = estimate_survey(panel(auxiliary, responds=RESPONDS & (STRATA == 1)))
    assert result.aligned[0] == pytest.approx(expanded(1)[0] * 40 / 15)
    assert result.flags[0] & (Flag.COLLAPSED_STRATUM | Flag.UNSAMPLED_STRATUM) == Flag.COLLAPSED_STRATUM


def test_it_predicts_no_take_all_unit():
    giants = panel([0.01, -50, -50.01, 100], np.array([90, 100, 110, 0.0]), np.zeros(4, int), np.arange(4) < 3)
    result = estimate_survey(giants)
    assert result.aligned[0] == pytest.approx(400)
    assert result.flags[0] & Flag.UNKNOWN_LARGE_UNIT


@pytest.mark.parametrize("calibration", ["stratum", "domain"])
def test_outliers_are_winsorised_around_their_stratum_s_mean(calibration):
    values, own = np.where(UNIT == 2, 900, Y), RESPONDS & (STRATA == 0)
    weight = 25 / own.sum()
    cut_off = values[own].mean() + 200 / (weight - 1)
    winsorised = cut_off + (900 - cut_off) / weight
    method = Method(estimator=RATIO, calibration=calibration, winsorisation=200)
    expected = weight * (values[own].sum() - 900 + winsorised) + expanded(1)[0]
    assert estimate_survey(panel(CENTRED, values), method).standard[0] == pytest.approx(expected)


def test_winsorise_takes_the_mean_in_its_place():
    # The mean is 200 and the cut-off 300, so 500 counts as 320.
    assert winsorise([100, 100, 100, 500], 10, 900, auxiliary=[0.1, 0.2, -0.7, 0.4]) == pytest.approx([1, 1, 1, 0.64])


def test_a_chase_promises_what_it_does_under_expansion():
    silent = np.flatnonzero(~RESPONDS)
    by_ratio, by_expansion = (NewestTotal.of(panel(CENTRED), Method(estimator=one)) for one in (RATIO, EXPANSION))
    assert (variance_falls(by_expansion, silent) > 0).all()
    np.testing.assert_allclose(variance_falls(by_ratio, silent), variance_falls(by_expansion, silent))
