"""Parts, regions and ratios against the truth. Each domain is a simulated population with a sample of its own."""

import numpy as np
import pandas as pd
import pytest

from tests.tables.shops import EVERYTHING, REGIONS, Shops

LABELS = ["domain", "variable", "category"]
KINDS = {
    ("export", False): "part",
    ("share", False): "ratio",
    ("turnover", True): "region",
    ("export", True): "part by region",
    ("share", True): "ratio by region",
}


def true_levels(populations):
    levels = {}
    for shops in populations:
        for region in ("", *REGIONS):
            turnover, export = (shops.truth(name, region or None) for name in ("turnover", "export"))
            for name, values in {"turnover": turnover, "export": export, "share": export / turnover}.items():
                levels[shops.domain, name, region] = values
    return pd.concat(levels)


def scores(scenario, populations):
    """By kind of series and measure, for levels and for monthly growth."""
    rows = pd.concat([scenario.export().assign(category=""), scenario.export(breakdown="region")])
    truth = true_levels(populations)
    now, base = (
        truth.reindex(pd.MultiIndex.from_frame(rows[[*LABELS, name]])).to_numpy() for name in ("period", "base_period")
    )
    is_growth = rows["measure"] == "growth"
    true = np.where(is_growth, now / base - 1, now)
    scale = np.where(is_growth, 1, true)
    rows = rows.assign(
        kind=[KINDS.get(key) for key in zip(rows["variable"], rows["category"] != "", strict=True)],
        figure=np.where(is_growth, "growth", "level"),
        square=((rows["estimate"] - true) / scale) ** 2,
        variance=(rows["std_error"] / scale) ** 2,
        covers=(rows["lower"] <= true) & (true <= rows["upper"]),
    )
    is_monthly = rows["period"].str[5:] != rows["base_period"].str[5:]
    rows = rows[(rows["measure"] != "change") & is_monthly & rows["square"].notna()]
    means = rows.groupby(["estimator", "kind", "figure"])[["square", "variance", "covers"]].mean()
    aligned = means.loc["aligned"]
    return aligned.assign(
        width=np.sqrt(aligned["variance"] / aligned["square"]), gain=aligned["square"] / means.loc["standard", "square"]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("units", "count"),
    [
        (70, 30),
        pytest.param(70, 300, marks=pytest.mark.exhaustive),
        pytest.param(400, 300, marks=pytest.mark.exhaustive),
    ],
)
def test_intervals_cover_the_truth_and_are_no_wider_than_they_need_be(scenario, units, count):
    random = np.random.default_rng(1)
    populations = [Shops.simulate(random, f"d{number}x", units, periods=14) for number in range(count)]
    samples = [shops.sample(random, size=35) & (random.random((units, 14)) > 0.08) for shops in populations]
    responses = [shops.responses(sample, random, 0.05) for shops, sample in zip(populations, samples, strict=True)]
    scenario.load(frame=pd.concat(shops.frame() for shops in populations), responses=pd.concat(responses))
    scenario.configure(EVERYTHING)
    scenario.run()
    found = scores(scenario, populations)
    print(found[["covers", "width", "gain"]].round(3))
    assert len(found) == 2 * len(KINDS)
    assert found["covers"].between(0.86, 0.99).all()
    assert found["width"].between(0.8, 1.35).all()
    assert (found["gain"] < 0.9).all()
