from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimation import EXPANSION, RATIO, REGRESSION, Flag, Method, Panel, estimate_survey

METHODS = [
    Method((1, 3), "pooled"),
    Method((1, 3), "pairwise"),
    Method((1, 3), "overlap"),
    Method((1, 3), "pairwise", True),
]


def rotating(periods=5):
    """Two strata of 40. Each has 12 respondents, two of them new in each period."""
    random = np.random.default_rng(0)
    strata = np.repeat([[0] * periods, [1] * periods], 40, axis=0)
    values = (10 + 90 * strata) * random.lognormal(0, 0.5, (80, 1)) * random.lognormal(0, 0.1, strata.shape)
    place = np.arange(80)[:, None] % 40 - 2 * np.arange(periods)
    return strata, values, (place >= 0) & (place < 12)


def estimate(strata, values, responds, method=METHODS[0]):
    return estimate_survey(Panel(strata, np.where(responds, values, np.nan)), method)


def test_standard_totals_are_the_textbook_ones():
    strata, values, responds = rotating()
    result = estimate(strata, values, responds)
    samples = [values[responds[:, 2] & (strata[:, 2] == stratum), 2] for stratum in (0, 1)]
    assert result.standard[2] == pytest.approx(sum(40 * sample.mean() for sample in samples))
    assert result.standard_covariance[2, 2] == pytest.approx(
        sum(40**2 * (1 / 12 - 1 / 40) * s.var(ddof=1) for s in samples)
    )


def one_respondent(strata, values, responds):
    responds[5:40, 2] = False


def one_respondent_ever(strata, values, responds):
    responds[:40] = np.arange(40)[:, None] == 0


def no_respondent(strata, values, responds):
    responds[:40, 2] = False


def never_a_respondent(strata, values, responds):
    responds[:40] = False


def no_overlap(strata, values, responds):
    responds[:] = np.arange(80)[:, None] % 5 == np.arange(5)


def full_overlap(strata, values, responds):
    responds[:] = responds[:, :1]


def stratum_appears(strata, values, responds):
    strata[:40, :2], responds[:40, :2] = -1, False


def stratum_vanishes(strata, values, responds):
    strata[:40, 2:] = 1


def zeros(strata, values, responds):
    values[:40, 2] = 0


def negatives(strata, values, responds):
    values -= 60


def equal_values(strata, values, responds):
    values[:] = 0.1


def equal_growth(strata, values, responds):
    values[:] = values[:, :1] * 1.05 ** np.arange(5)
    full_overlap(strata, values, responds)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("spoil", "flag"),
    [
        (one_respondent, Flag.SINGLE_RESPONDENT),
        (one_respondent_ever, Flag.SINGLE_RESPONDENT),
        (no_respondent, Flag.CARRIED_STRATUM),
        (never_a_respondent, Flag.COLLAPSED_STRATUM),
        (no_overlap, Flag.NO_OVERLAP),
        (full_overlap, Flag.FULL_OVERLAP),
        (stratum_appears, Flag.STRATUM_CHANGE),
        (stratum_vanishes, Flag.STRATUM_CHANGE),
        (zeros, Flag.ZERO_STRATUM),
        (negatives, Flag.NEGATIVE_VALUES),
        (equal_values, Flag.ASSUMED_VARIANCE),
        (equal_growth, Flag.ASSUMED_VARIANCE),
    ],
)
def test_an_awkward_stratum_gets_a_reason_and_an_interval_that_holds_the_truth(spoil, flag, method):
    strata, values, responds = rotating()
    spoil(strata, values, responds)
    result = estimate(strata, values, responds, method)
    truth = (values * (strata >= 0)).sum(axis=0)
    assert result.flags[2] & flag
    for totals, covariance in ((result.aligned, result.covariance), (result.standard, result.standard_covariance)):
        assert abs(totals[2] - truth[2]) < 4 * np.sqrt(covariance[2, 2])
        slope = np.array([-totals[2] / totals[1], 1])
        assert slope @ covariance[1:3, 1:3] @ slope > (1e-5 * totals[2]) ** 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("spoil", [no_overlap, full_overlap])
def test_with_nothing_to_align_the_totals_stay_standard(spoil, method):
    panel = rotating()
    spoil(*panel)
    result = estimate(*panel, method)
    np.testing.assert_allclose(result.aligned, result.standard)


@pytest.mark.parametrize("method", METHODS)
def test_a_census_is_exact(method):
    strata, values, responds = rotating()
    result = estimate(strata, values, np.ones_like(responds), method)
    np.testing.assert_allclose(result.aligned, values.sum(axis=0))
    assert not result.covariance.any()
    assert (result.flags & Flag.CENSUS).all()


def test_a_period_without_respondents_is_undefined_and_spoils_no_other():
    strata, values, responds = rotating()
    responds[:, 2] = False
    result = estimate(strata, values, responds)
    assert np.isnan(result.aligned).tolist() == [False, False, True, False, False]
    assert result.flags[2] == Flag.NO_RESPONSE
    assert result.flags[0] == Flag.NO_HISTORY


def test_births_do_not_pull_the_overlaps_growth_onto_the_total():
    strata, values, responds = rotating()
    strata[10:12, :1], responds[10:12, 0] = -1, False
    strata[20:40, :1] = -1
    values[:] = values[:, :1]
    result = estimate(strata[:40], values[:40], responds[:40])
    assert result.aligned[1] / result.aligned[0] > 1.8


@pytest.mark.slow
@settings(max_examples=250)
@given(
    seed=st.integers(0, 2**32 - 1),
    method=st.sampled_from(METHODS),
    estimator=st.sampled_from([EXPANSION, EXPANSION, RATIO, REGRESSION]),
    money=st.sampled_from([2.0**-30, 2.0**10, 2.0**40]),
)
def test_any_small_panel_gives_finite_figures_that_scale_with_money_and_ignore_order(seed, method, estimator, money):
    random = np.random.default_rng(seed)
    shape = (random.integers(1, 30), random.integers(1, 7))
    strata = np.where(random.random(shape) < 0.2, random.integers(-1, 3, shape), random.integers(0, 2, (shape[0], 1)))
    values = random.lognormal(0, 1, (shape[0], 1)) * random.lognormal(0, 0.3, shape) - random.choice([0, 0, 1])
    values *= random.random(shape) > random.choice([0, 0.3])
    values[(random.random(shape) > random.random()) | (strata < 0)] = np.nan
    auxiliary = random.integers(0, 5, (*shape, 1)).astype(float)
    method = replace(method, estimator=estimator, calibration=random.choice(["stratum", "domain"]))
    order = random.permutation(shape[0])

    result = estimate_survey(Panel(strata, values, auxiliary), method)
    scaled = estimate_survey(Panel(strata[order], money * values[order], auxiliary[order]), method)
    defined = result.flags & Flag.NO_RESPONSE == 0
    assert np.isfinite(result.aligned[defined]).all()
    assert (result.covariance.diagonal()[defined] >= 0).all()
    np.testing.assert_allclose(scaled.standard / money, result.standard, rtol=1e-7, atol=1e-9)
    if not method.iterate:  # where the recursion is on the edge of converging, rounding decides
        np.testing.assert_allclose(scaled.aligned / money, result.aligned, rtol=1e-5, atol=1e-7)
        np.testing.assert_allclose(scaled.covariance / money**2, result.covariance, rtol=1e-4, atol=1e-6)


def test_a_response_outside_the_population_is_refused():
    with pytest.raises(ValueError, match="in no stratum"):
        Panel(np.array([[0, -1]]), np.array([[1.0, 2.0]]))
