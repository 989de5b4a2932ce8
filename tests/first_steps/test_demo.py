"""The demo shows the gain, whatever its seed."""

import numpy as np
import pandas as pd
import pytest

import panelalign
from tasks.periods import last_months_of
from tasks.study.demo import DOMAINS, create_demo, scores

SETTINGS = {
    "source": {"variables": ["turnover"]},
    "surveys": {"retail": {"frequency": "monthly", "auxiliary": ["size"]}},
}


@pytest.mark.filterwarnings("ignore::panelalign.AttentionWarning")
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.exhaustive) for seed in range(1, 10))])
def test_the_aligned_figures_are_nearer_the_truth(tmp_path, seed):
    demo = create_demo(tmp_path, seed)
    frame, responses = (pd.read_sql(name, demo.database) for name in ("frame", "responses"))
    figures = panelalign.estimate(frame, responses, SETTINGS, estimator="all")
    found = scores(demo, figures.assign(breakdown="", category="", month=last_months_of(figures["period"])))
    print((found["aligned"] / found["standard"]).round(2).to_dict())
    assert (found["aligned"] < found["standard"]).all()
    assert (found["nearer"] > len(DOMAINS) / 2).all()

    totals = figures.query("measure == 'total' and estimator == 'aligned'")
    errors = totals.pivot(index="period", columns="domain", values="estimate") / demo.truth - 1
    assert found.loc["Total", "aligned"] == pytest.approx(np.sqrt(np.nanmean(errors**2)))
