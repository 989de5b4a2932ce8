import numpy as np
import pytest

from estimation import RATIO, REGRESSION, Flag, Method, Panel, estimate_survey, winsorise

UNIT = np.arange(40)
STRATA = (UNIT >= 25).astype(int)
X, Z = 5.0 + UNIT * 7 % 11 + 20 * STRATA, UNIT**2 % 13.0
Y = 3 * X + 2 * Z + UNIT * 5 % 9
RESPONDS = (UNIT % 3 != 1) & (UNIT % 4 != 0)


def estimate(auxiliaries=(X,), values=Y, outlier_weights=None, surprise=None, **method):
    columns = [None if array is None else array[:, None] for array in (outlier_weights, surprise)]
    panel = Panel(
        STRATA[:, None], np.where(RESPONDS, values, np.nan)[:, None], np.stack(auxiliaries, axis=1)[:, None], *columns
    )
    result = estimate_survey(panel, Method(**method))
    return result.standard[0], np.sqrt(result.standard_covariance[0, 0]), Flag(int(result.flags[0]))


# From R's survey 4.1.1: svytotal(~y, calibrate(svydesign(~1, strata = ~h, fpc = ~N), formula, totals)).
@pytest.mark.parametrize(
    ("estimator", "auxiliaries", "calibration", "total", "std_error"),
    [
        (RATIO, [X], "domain", 2691.55351862803, 61.00475132094),  # ~x - 1, variance = 1
        (RATIO, [X], "stratum", 2653.03070175439, 60.44376390965),  # ~x:h - 1, variance = c(1, 1)
        (REGRESSION, [X, Z], "domain", 2715.60291184396, 16.65486055898),  # ~x + z
        (REGRESSION, [X, Z], "stratum", 2706.15640896722, 15.93947612791),  # ~h + x:h + z:h - 1
        (REGRESSION, [X * 1e9, Z * 1e-6], "stratum", 2706.15640896722, 15.93947612791),
    ],
)
def test_totals_and_standard_errors_equal_those_of_r(estimator, auxiliaries, calibration, total, std_error):
    assert estimate(auxiliaries, estimator=estimator, calibration=calibration)[:2] == pytest.approx(
        (total, std_error), 1e-10
    )


def test_collinear_auxiliaries_give_the_fit_without_the_second():
    *figures, flags = estimate([X, 2 * X], estimator=REGRESSION)
    assert figures == pytest.approx(estimate([X], estimator=REGRESSION)[:2])
    assert Flag.COLLINEAR_AUXILIARY in flags


@pytest.mark.parametrize(
    ("estimator", "auxiliary"),
    [
        (RATIO, np.where(UNIT == 0, np.nan, X)),
        (RATIO, 0 * X),
        (RATIO, np.select([UNIT == 2, UNIT == 3, ~RESPONDS], [1, -1, 5], 0)),
        (REGRESSION, np.where(RESPONDS, 4, X)),
    ],
    ids=["missing", "zero", "sums to zero", "constant in the sample only"],
)
def test_an_unusable_auxiliary_falls_back_to_expansion(estimator, auxiliary):
    *figures, flags = estimate([auxiliary], estimator=estimator, calibration="domain")
    assert figures == pytest.approx(estimate()[:2])
    assert Flag.AUXILIARY_FALLBACK in flags


def test_winsorisation_by_hand():
    # The mean is 200 and the cut-off 200 + 900 / 9 = 300, so 500 counts as 300 + 200 / 10. The last unit is certain.
    assert winsorise([100, 100, 100, 500, 9000], [10, 10, 10, 10, 1], 900) == pytest.approx([1, 1, 1, 0.64, 1])
    # The ratio is 2 and w = 5, so the second unit's cut-off is 2 · 50 + 400 / 4 = 200.
    assert winsorise([100, 300], 10, 400, 0.5, [150, 50]) == pytest.approx([1, 220 / 300])


@pytest.mark.parametrize("estimator", [Method().estimator, RATIO])
def test_the_pipeline_winsorises_with_its_own_weights(estimator):
    values, group = np.where(UNIT == 2, 900, Y), RESPONDS & (STRATA == 0)
    design = 25 / group.sum()
    ratio = (X[:25].sum() / (design * X[group].sum()), X[group]) if estimator is RATIO else (1, 1)
    weights = np.ones(40)
    weights[group] = winsorise(values[group], design, 200, *ratio)
    assert weights[2] < 0.8
    expected = estimate(values=values * weights, estimator=estimator)[:2]
    for result in (
        estimate(values=values, winsorisation=200, estimator=estimator),
        estimate(values=values, outlier_weights=weights, estimator=estimator),
    ):
        assert result[:2] == pytest.approx(expected)
        assert Flag.OUTLIER_WEIGHTED in result[2]


def test_a_surprise_represents_only_itself():
    total, _, flags = estimate(values=np.where(UNIT == 2, 9000, Y), surprise=UNIT == 2)
    others = RESPONDS & (UNIT != 2)
    assert total == pytest.approx(9000 + 24 * Y[others & (STRATA == 0)].mean() + 15 * Y[others & (STRATA == 1)].mean())
    assert Flag.SURPRISE_STRATUM in flags
