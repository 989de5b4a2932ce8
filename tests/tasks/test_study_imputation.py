"""The study's rivals: forward ratio imputation, then expansion or ratio estimation."""

import numpy as np
import pytest

from estimation import Period
from schemas.config.study import Design
from tasks.study.estimators import estimate_from_completed, expansion_totals, impute_forward
from tasks.study.simulation import Register, Sample, build_register, draw_samples, simulate_population

SILENT, OUT = "silent", "out of the sample"


def survey(*units):
    """Each unit is its stratum, its size and its answers. What was not answered is too large to leak unnoticed."""
    cells = np.array([answers for _, _, answers in units], object)
    selected, responds = cells != OUT, (cells != OUT) & (cells != SILENT)
    strata, sizes = (np.repeat([[unit[n]] for unit in units], cells.shape[1], axis=1) for n in (0, 1))
    periods = tuple(Period(24000 + n, 1) for n in range(cells.shape[1]))
    values = np.where(responds, cells, 1e9).astype(float)
    return Register(periods, values, sizes.astype(float), strata), Sample(selected, responds)


def test_a_worked_example():
    register, sample = survey(
        (0, 10, [10, 12, 18]),
        (0, 30, [30, 36, SILENT]),
        (0, 20, [25, SILENT, SILENT]),
        (0, 20, [OUT, SILENT, 50]),
        (0, 40, [OUT, OUT, OUT]),
        (1, 100, [100, 90, 99]),
        (1, 200, [SILENT, 210, SILENT]),
    )
    completed = impute_forward(register, sample)
    # Stratum 0 grows by 48/40, and then by 18/12: the fourth unit's constructed value makes no pair.
    expected = [[10, 12, 18], [30, 36, 54], [25, 30, 45], [np.nan, 20 * 48 / 40, 50], [np.nan] * 3]
    np.testing.assert_allclose(completed, [*expected, [100, 90, 99], [200, 210, 231]])
    expansion, ratio = estimate_from_completed(register, sample, completed)
    np.testing.assert_allclose(expansion, [5 / 3 * 65 + 300, 5 / 4 * 102 + 300, 5 / 4 * 167 + 330])
    np.testing.assert_allclose(ratio, [120 / 60 * 65 + 300, 120 / 80 * 102 + 300, 120 / 80 * 167 + 330])


@pytest.mark.parametrize(
    ("own", "others", "imputed"),
    [
        pytest.param([0, SILENT], [(0, 1, [10, 20])], 0, id="a zero stays"),
        pytest.param([-4, SILENT], [(0, 1, [10, 20])], -8, id="a negative value keeps its sign"),
        pytest.param([4, SILENT], [(0, 1, [10, 20]), (0, 1, [0, 10])], 12, id="a pair with a zero counts"),
        pytest.param([4, SILENT], [(0, 1, [10, 20]), (0, 1, [-9, 5])], 8, id="a negative pair does not"),
        pytest.param([4, SILENT], [(0, 1, [0, 20]), (1, 1, [10, 10])], 12, id="a base of zero: all strata"),
        pytest.param([4, SILENT], [(0, 1, [OUT, 20]), (1, 1, [10, 15])], 6, id="no pair: all strata"),
        pytest.param([4, SILENT], [(0, 1, [OUT, 20])], 4, id="no pair at all: unchanged"),
        pytest.param([4, OUT, SILENT], [(0, 1, [5, 5, 5])], 15, id="back in the sample: constructed"),
        pytest.param([SILENT], [(0, 0, [5]), (0, 0, [9])], 7, id="no sizes: the mean"),
        pytest.param([SILENT], [(1, 2, [10])], 15, id="no respondent: all strata"),
        pytest.param([SILENT], [(1, 2, [SILENT])], np.nan, id="nothing to go by"),
    ],
)
def test_awkward_cases(own, others, imputed):
    assert impute_forward(*survey((0, 3, own), *others))[0, -1] == pytest.approx(imputed, nan_ok=True)


def test_a_sample_without_sizes_is_expanded():
    register, sample = survey((0, 0, [4]), (0, 0, [6]), (0, 5, [OUT]))
    assert np.ravel(estimate_from_completed(register, sample, impute_forward(register, sample))).tolist() == [15, 15]


def test_the_quick_standard_totals_carry_a_stratum_without_respondents():
    register, sample = survey((0, 1, [10, 12, SILENT]), (0, 1, [OUT] * 3), (1, 1, [100, SILENT, SILENT]))
    np.testing.assert_allclose(expansion_totals(register, [sample])[0], [120, 24 + 120, np.nan])


@pytest.mark.slow
def test_in_simulation_imputing_is_about_unbiased_and_beats_reweighting():
    design, random = Design(strata=[0.6, 0.97], sample_sizes=[20, 20], nonresponse=0.3), np.random.default_rng(3)
    register = build_register(simulate_population(500, Period.between(24000, 24025, 1), random), design, random)
    totals = []
    for _ in range(300):
        (sample,) = draw_samples(register, design, random)
        rivals = estimate_from_completed(register, sample, impute_forward(register, sample))
        totals.append([*expansion_totals(register, [sample]), *rivals])
    errors = np.array(totals)[..., -1] / np.nansum(register.values[:, -1]) - 1
    assert (np.abs(errors.mean(axis=0)) < 3 * errors.std(axis=0) / np.sqrt(300)).all()
    reweighted, imputed, imputed_ratio = (errors**2).mean(axis=0)
    assert imputed_ratio < imputed < reweighted
