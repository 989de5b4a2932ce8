"""Random years of an office with parts, ratios and regions. The tables add up, and final figures stand."""

import numpy as np
import pandas as pd
import pytest

from tests.office import KEY, MONTHLY, NUMBERS, assert_consistent
from tests.tables.shops import EVERYTHING, Shops, assert_tables_add_up, months

PERIODS = months(18)
QUARTERLY = '[surveys.quarterly]\nfrequency = "quarterly"\n'
METHODS = ["", "", 'covariance = "pairwise"', 'covariance = "overlap"']
ESTIMATORS = ["", "", 'estimator = "ratio"\nauxiliary = ["size"]\n', "winsorisation = 300.0\n"]


def random_domain(random, name):
    shops = Shops.simulate(
        random, name, units=int(random.integers(25, 70)), periods=len(PERIODS), large=int(random.integers(2, 6))
    )
    count = len(shops.units)
    for unit in random.choice(count, 6):
        shops.regions[unit, random.integers(len(PERIODS)) :] = random.choice(["north", "east", "isle"])
    shops.values["export"] *= random.random((count, 1)) < random.choice([0.3, 1])
    shops.values["turnover"] = shops.values["domestic"] + shops.values["export"]
    sampled = shops.sample(random, size=int(random.integers(4, 18)), step=int(random.integers(3)))
    frame = shops.frame()
    frame["size"] = frame["unit_id"].map(dict(zip(shops.units, shops.values["turnover"][:, 0], strict=True)))
    return (
        shops,
        frame,
        shops.responses(sampled & (random.random(sampled.shape) > 0.1), random, random.choice([0, 0.15])),
    )


def with_a_quarterly_survey(random, domains, frame, responses):
    quarterly = pd.concat(shops.responses(shops.sample(random, size=15, step=0)) for shops, *_ in domains)
    quarterly["period"] = pd.PeriodIndex(quarterly["period"], freq="M").asfreq("Q").strftime("%Y-Q%q")
    quarterly = quarterly.groupby(["unit_id", "period", "variable"], as_index=False).sum()
    own_frame = frame.drop_duplicates("unit_id").assign(last_period=None, survey="quarterly")
    return pd.concat([frame.assign(survey="retail"), own_frame]), pd.concat(
        [responses.assign(survey="retail"), quarterly.assign(survey="quarterly")]
    )


def random_benchmarks(random, domains):
    rows = []
    for variable in random.choice(["turnover", "export"], random.integers(1, 3), replace=False):
        owner = random.choice(["A", "TOTAL"])
        true = sum(shops.truth(variable)[:12].sum() for shops, *_ in domains if owner in (shops.domain, "TOTAL"))
        value = true * random.uniform(0.95, 1.15)
        rows.append((owner, "2023", variable, value, random.choice([0, 0.02]) * value))
    return pd.DataFrame(rows, columns=["domain", "period", "variable", "value", "std_error"])


def final_figures(rows):
    return rows[rows["status"] == "final"].set_index([*KEY, *(["category"] if "category" in rows else [])])[
        [*NUMBERS, "flags"]
    ]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.exhaustive) for seed in range(1, 12))])
def test_a_random_life(quick_office, seed):
    random, office = np.random.default_rng(seed), quick_office
    domains = [random_domain(random, name) for name in "AB"]
    frame, responses = (pd.concat(tables) for tables in list(zip(*domains, strict=True))[1:])
    surveys = MONTHLY + random.choice(ESTIMATORS)
    if random.random() < 0.4:
        (frame, responses), surveys = with_a_quarterly_survey(random, domains, frame, responses), surveys + QUARTERLY
    office.configure(
        f"{EVERYTHING}[estimation]\nwindow_months = {random.choice([13, 25])}\n{random.choice(METHODS)}", surveys
    )
    is_late = random.random(len(responses)) < 0.1
    office.load(frame=frame, responses=responses[~is_late])
    if random.random() < 0.7:
        office.load(benchmarks=random_benchmarks(random, domains))

    before = None
    for step in ("2023-12", "2024-01", "late", "2024-03", "reopen", "2024-06"):
        if step == "late":
            office.load(responses=responses)
        office(*{"late": ["revise"], "reopen": ["revise", "--reopen", "2023-10"]}.get(step, ["run", "--period", step]))
        exports = assert_tables_add_up(office)
        assert_consistent(
            exports[0][exports[0]["variable"] != "share"].assign(flags=lambda rows: rows["flags"] + " census"),
            {"TOTAL": "AB"},
        )
        for earlier, rows in zip(before if before and step != "reopen" else (), exports, strict=False):
            pd.testing.assert_frame_equal(
                final_figures(earlier), final_figures(rows).loc[final_figures(earlier).index], check_exact=True
            )
        for rows in exports:
            assert (rows.loc[rows["measure"] == "total", "estimate"].dropna() >= 0).all()
            assert not rows["flags"].str.contains("composition_changed").any()
        before = exports
    assert "matches its snapshot" in office("verify", 3)
    assert "No figure" in office("revise")
