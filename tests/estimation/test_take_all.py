"""Take-all strata of simulated businesses that differ a hundredfold."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimation import RATIO, Flag, Method, Panel, estimate_survey
from estimation.core.arrays import lag_matrix
from estimation.survey.kriging import _gap_covariance, _inverse_up_to_level, fit_variogram
from estimation.survey.take_all import from_imputations, from_ratio, take_all_strata
from tests.estimation.shops import MONTHS, panel_of, rotate, turnover

SIZES = [5000, 400, 300, 220, 150, 120, 90, 50]


def large(seed=0, sizes=SIZES):
    values = turnover(np.random.default_rng(seed), sizes, drift=0.005, noise=0.015)
    return np.zeros(values.shape, int), values, np.ones(values.shape, bool)


def with_small_shops(strata, values, responds, seed=0):
    random, small = np.random.default_rng(seed), np.ones((200, MONTHS), int)
    shops = turnover(random, random.lognormal(1, 0.4, 200))
    return np.vstack([strata, small]), np.vstack([values, shops]), np.vstack([responds, rotate(random, small, 30)])


def assert_calibrated(errors, std_errors, least_coverage=0.88):
    assert np.mean(np.abs(errors) <= 1.96 * std_errors) >= least_coverage
    assert np.mean(std_errors**2) < 2.5 * np.mean(errors**2)


def last_errors(panels, method=None):
    """Of each panel's last total, as a share of the truth: errors, standard errors and flags."""
    found = []
    for strata, values, responds in panels:
        estimate, truth = estimate_survey(panel_of(strata, values, responds), method), values[:, -1].sum()
        found.append(
            [estimate.aligned[-1] / truth - 1, np.sqrt(estimate.covariance[-1, -1]) / truth, estimate.flags[-1]]
        )
    errors, std_errors, flags = np.array(found).T
    return errors, std_errors, flags.astype(np.int64)


@pytest.mark.parametrize("covariance", ["pooled", "pairwise"])
@pytest.mark.parametrize("absent", [1, 6])
def test_an_absent_giant_counts_at_its_own_size_and_its_interval_covers(absent, covariance):
    panels = [large(seed) for seed in range(100)]
    for _, _, responds in panels:
        responds[0, -absent:] = False
    errors, std_errors, flags = last_errors(panels, Method(covariance=covariance))
    assert np.abs(errors).max() < 0.06
    assert_calibrated(errors, std_errors)
    assert (flags & Flag.LARGE_UNIT_ABSENT).all()


def test_a_small_absent_unit_gives_a_narrow_interval_and_no_flag():
    strata, values, responds = large()
    responds[-1, -1] = False
    errors, std_errors, flags = last_errors([(strata, values, responds)])
    assert abs(errors[0]) < 3 * std_errors[0] < 0.001
    assert not flags[0] & Flag.LARGE_UNIT_ABSENT


@pytest.mark.slow
def test_a_lone_giant_follows_the_rest_of_its_domain():
    panels = [with_small_shops(*large(seed, [5000]), seed) for seed in range(60)]
    for _, values, responds in panels:
        values[:, -1] *= 1.4
        responds[0, -1] = False
    errors, std_errors, _ = last_errors(panels)
    assert np.abs(errors).max() < 0.12  # its last answer would be 29% short
    assert_calibrated(errors, std_errors)


def test_a_unit_with_a_season_of_its_own_keeps_it():
    strata, values, responds = large()
    values *= np.random.default_rng(1).lognormal(0, 0.3, (len(SIZES), 12))[:, np.arange(MONTHS) % 12]
    responds[0, -1] = False
    assert abs(last_errors([(strata, values, responds)])[0][0]) < 0.06


def test_a_lockdown_tells_nothing_of_the_month_after():
    strata, values, responds = large()
    values[[0, 2, 3, 5, 6], -2] = 0
    responds[0, -1] = False
    errors, std_errors, _ = last_errors([(strata, values, responds)])
    assert abs(errors[0]) < 3 * std_errors[0] < 0.08


@pytest.mark.parametrize(
    "method", [Method(winsorisation=10.0), Method(estimator=RATIO), Method(estimator=RATIO, calibration="domain")]
)
def test_answers_count_as_given_under_winsorisation_and_calibration(method):
    strata, values, responds = with_small_shops(*large())
    responds[1, -1] = False
    register = values[:, :1, None].repeat(MONTHS, axis=1) * np.where(strata == 0, 3, 1)[..., None]
    estimate = estimate_survey(panel_of(strata, values, responds, auxiliary=register), method)
    assert estimate.aligned[-1] == pytest.approx(values[:, -1].sum(), rel=0.015)


class TestANewcomerThatNeverAnswers:
    """Unit 1 joins the stratum in the last month."""

    def estimate(self, method=None, answers_before=False, imputed=np.nan, register=None):
        strata, values, responds = with_small_shops(*large())
        strata[1, :-1], responds[1] = -1, False
        if answers_before:
            strata[1, :-1], responds[1, :-1] = 2, True
        supplied = np.full(values.shape, np.nan)
        supplied[1, -1] = imputed
        auxiliary = None if register is None else register * values[:, :1, None].repeat(MONTHS, axis=1)
        estimate = estimate_survey(panel_of(strata, values, responds, auxiliary=auxiliary, imputed=supplied), method)
        prediction = estimate.predictions[0]
        return prediction.predicted[:, -1].sum(), bool(estimate.flags[-1] & Flag.UNKNOWN_LARGE_UNIT)

    def test_its_answers_in_another_stratum_come_first(self):
        assert self.estimate(answers_before=True, imputed=777, register=2) == (pytest.approx(400, rel=0.08), False)

    def test_then_the_imputed_value(self):
        assert self.estimate(imputed=777, register=2) == (777, False)

    def test_then_the_auxiliary(self):
        assert self.estimate(register=2) == (pytest.approx(400, rel=0.08), False)

    def test_and_last_the_mean_with_a_flag(self):
        assert self.estimate() == (pytest.approx((sum(SIZES) - 400) / 7, rel=0.08), True)

    def test_the_office_can_put_its_imputations_first(self):
        assert self.estimate(Method(take_all_imputations="always"), True, imputed=777) == (777, False)


def test_a_stratum_of_one_imputed_unit_counts_at_that_value():
    strata, values, responds = with_small_shops(*large(sizes=[5000]))
    responds[0] = False
    estimate = estimate_survey(panel_of(strata, values, responds, imputed=np.where(strata == 0, values, np.nan)))
    np.testing.assert_allclose([estimate.aligned, estimate.standard], [values.sum(axis=0)] * 2, rtol=0.03)
    assert not (estimate.flags & Flag.COLLAPSED_STRATUM).any()


def test_a_stratum_with_poor_response_is_still_take_all_and_a_rotating_one_is_not():
    strata, values, responds = with_small_shops(*large())
    responds[:8] = np.random.default_rng(0).random((8, MONTHS)) < 0.65
    assert take_all_strata(panel_of(strata, values, responds)) == [0]
    responds[:3] = False
    assert take_all_strata(panel_of(strata, values, responds)) == []
    assert take_all_strata(panel_of(strata, values, responds, sampled=strata == 0)) == [0]


@pytest.mark.parametrize("gap", [np.s_[2:, :13], np.s_[0, 9:]], ids=["take-all from month 13", "a long silence"])
def test_a_stratum_that_was_once_complete_is_take_all(gap):
    strata, values, responds = large(sizes=SIZES[:3] if gap[0] == 0 else SIZES)
    responds[gap] = responds[0, -1] = False
    errors, _, flags = last_errors([(strata, values, responds)])
    assert abs(errors[0]) < 0.08
    assert flags[0] & Flag.LARGE_UNIT_ABSENT


def test_one_unit_of_a_handful_that_never_answers_is_flagged():
    strata, values, responds = large(sizes=SIZES[:4])
    responds[0] = False
    assert last_errors([(strata, values, responds)])[2][0] & Flag.UNKNOWN_LARGE_UNIT


@pytest.mark.parametrize("treatment", ["weighted", "winsorised", "surprise"])
def test_a_promoted_outlier_is_predicted_from_its_answers_as_given(treatment):
    strata, values, responds = with_small_shops(*large())
    strata[0, :-1], responds[0, -1] = 1, False
    marked = np.zeros(values.shape, bool)
    marked[0] = True
    options = {"weighted": {"outlier_weights": np.where(marked, 0.2, np.nan)}, "surprise": {"surprise": marked}}
    values[8:] *= 30
    panel = panel_of(strata, values, responds, **options.get(treatment, {}))
    estimate = estimate_survey(panel, Method(winsorisation=50.0 if treatment == "winsorised" else None))
    assert estimate.predictions[0].totals[-1] == pytest.approx(values[:8, -1].sum(), rel=0.05)


@pytest.mark.parametrize("witness", ["auxiliary", "imputed"])
def test_old_answers_that_the_office_contradicts_give_a_flag_and_a_wide_interval(witness):
    strata, values, responds = with_small_shops(*large())
    strata[0, :-1], responds[0, 3:], values[0, :3] = 1, False, 3
    known = {"auxiliary": values[:, -1:, None].repeat(MONTHS, axis=1), "imputed": np.full(values.shape, np.nan)}
    known["imputed"][0, -1] = 5000
    estimate = estimate_survey(panel_of(strata, values, responds, **{witness: known[witness]}))
    assert abs(estimate.aligned[-1] - values[:, -1].sum()) < 1.96 * np.sqrt(estimate.covariance[-1, -1])
    assert estimate.flags[-1] & Flag.LARGE_UNIT_ABSENT


@pytest.mark.parametrize(("units", "periods"), [(2, 2), (2, 3), (3, 2), (3, 3), (8, 3)])
def test_intervals_cover_in_a_window_of_a_few_periods(units, periods):
    panels = []
    for seed in range(100):
        values = turnover(np.random.default_rng(seed), SIZES[:units], 0.04, 0.04, periods)
        responds = np.ones(values.shape, bool)
        responds[0, -1] = False
        panels.append((np.zeros(values.shape, int), values, responds))
    errors, std_errors, _ = last_errors(panels)
    assert np.mean(np.abs(errors) <= 1.96 * std_errors) >= 0.88


def test_one_wrong_imputation_or_register_size_spoils_nothing_else():
    imputed = np.array([[900, 900_000, 910, np.nan]])
    assert from_imputations(imputed, np.ones(4))[0, -1] == 910
    register, values = np.array([[100, 50, 0.001, 80]]).T, np.array([[200, 110, 30, np.nan]]).T
    predicted, variance = from_ratio(register, values, np.ones((4, 1), bool))
    assert predicted[-1, 0] == pytest.approx(80 * 340 / 150, rel=1e-3)
    assert variance[0] < 0.1


def test_without_growth_links_the_totals_stay_standard_and_the_giant_is_flagged():
    strata, values, responds = large()
    responds[0, -1] = False
    estimate = estimate_survey(panel_of(strata, values, responds), Method(growth_links=False))
    np.testing.assert_allclose(estimate.aligned, estimate.standard)
    assert estimate.flags[-1] & Flag.LARGE_UNIT_ABSENT


def test_the_predictions_are_those_of_the_textbook_kriging_equations():
    lags, gaps = lag_matrix(7), np.array([True, False, False, True, True, False, False])
    variogram = 0.3 * (lags > 0) + 0.1 * lags
    centring = np.eye(7) - 1 / 7
    precision = _inverse_up_to_level(-centring @ variogram @ centring)
    covariance = _gap_covariance(precision, gaps[None])[0]
    # Ordinary kriging: the weights add up to one, by a Lagrange multiplier.
    system = np.block([[variogram[np.ix_(~gaps, ~gaps)], np.ones((4, 1))], [np.ones((1, 4)), 0]])
    right = np.vstack([variogram[np.ix_(~gaps, gaps)], np.ones((1, 3))])
    solution = np.linalg.solve(system, right)
    np.testing.assert_allclose(-(covariance @ precision)[np.ix_(gaps, ~gaps)], solution[:4].T)
    np.testing.assert_allclose(covariance.diagonal()[gaps], (solution * right).sum(axis=0))


def test_the_variogram_finds_the_noise_and_drift_of_a_simulation():
    random = np.random.default_rng(0)
    series = random.normal(0, 0.02, (2000, MONTHS)).cumsum(axis=1) + random.normal(0, 0.05, (2000, MONTHS))
    fitted = fit_variogram(series, random.random(series.shape) < 0.9, np.ones(2000), [12])
    np.testing.assert_allclose(fitted[0, 1:], 0.05**2 + np.arange(1, MONTHS) * 0.02**2 / 2, rtol=0.12)


@pytest.mark.slow
@given(seed=st.integers(0, 2**32 - 1), always=st.booleans(), money=st.sampled_from([2.0**-30, 2.0**40]))
def test_any_take_all_stratum_keeps_its_answers_scales_with_money_and_ignores_order(seed, always, money):
    random = np.random.default_rng(seed)
    shape = (random.integers(1, 12), random.integers(1, 16))
    strata = np.where(random.random(shape) < 0.1, random.integers(-1, 2, shape), 0)
    values = random.lognormal(0, 2, (shape[0], 1)) * random.lognormal(0, random.choice([0, 0.1, 2]), shape)
    values *= (random.random(shape) > random.choice([0, 0.4])) * (random.random(shape[1]) > 0.1)
    answers = np.where((random.random(shape) < random.uniform(0.3, 1)) & (strata >= 0), values, np.nan)
    imputed = np.where(np.isnan(answers) & (random.random(shape) < 0.2), values, np.nan)
    panel, order = Panel(strata, answers, imputed=imputed, sampled=strata >= 0), random.permutation(shape[0])
    method = Method((1, 4), take_all_imputations="always" if always else "fallback")

    estimate = estimate_survey(panel, method)
    other = replace(panel, strata=strata[order], values=money * answers[order], imputed=money * imputed[order])
    scaled = estimate_survey(replace(other, sampled=strata[order] >= 0), method)
    defined = estimate.defined
    assert (estimate.aligned[defined] >= np.nansum(answers, axis=0)[defined] * (1 - 1e-9)).all()
    complete = (~np.isnan(answers) | (strata < 0)).all(axis=0)
    np.testing.assert_allclose(estimate.aligned[complete], np.nansum(answers, axis=0)[complete], rtol=1e-9)
    assert np.isfinite(estimate.covariance[np.ix_(defined, defined)]).all()
    np.testing.assert_allclose(scaled.aligned / money, estimate.aligned, rtol=1e-5, atol=1e-7)
    np.testing.assert_allclose(scaled.covariance / money**2, estimate.covariance, rtol=1e-3, atol=1e-5)
