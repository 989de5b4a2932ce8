"""A domain's result reads back from the store to the last digit."""

import numpy as np

from estimation.core.coverage import Basis
from estimation.core.estimate import Estimate, Loadings, Source
from estimation.reconcile.series import Series
from estimation.tables.publishing import SeriesSet
from schemas.keys import SeriesKey
from tasks.estimate.results import DomainResult, pack, unpack

KEY, GAPS = SeriesKey('47.1\n"Ж', "value", "region", "array"), Source("gaps", "P", variance=-1)


def test_a_result_reads_back_under_any_key():
    covariance = np.random.default_rng(0).normal(size=(5, 5))
    estimate = Estimate(np.arange(5) / 3, covariance, {GAPS: Loadings.numbered(np.ones((2, 5)))})
    stored = Series(np.full(5, np.nan), estimate, Basis.plain(5, 2**40), np.ones(5, bool), np.zeros(5))
    series = unpack(pack(DomainResult({}, {}, SeriesSet({KEY: stored})))).aligned.series[KEY]
    assert np.array_equal(series.estimate.covariance, covariance)
    assert np.array_equal(series.estimate.values, np.arange(5) / 3)
    assert series.estimate.shared[GAPS].matrix.shape == (2, 5)
    assert np.isnan(series.totals).all()
    assert (series.basis.flags() == 2**40).all()
