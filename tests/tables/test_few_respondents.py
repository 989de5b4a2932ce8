import numpy as np
import pandas as pd

from tests.office import figure
from tests.tables.shops import Shops


def test_the_flag_follows_the_respondents_behind_each_figure(scenario):
    random, tables = np.random.default_rng(0), {"frame": [], "responses": []}
    for domain, units, size in (("nine", 40, 9), ("ten", 40, 10), ("four", 40, 4), ("five", 40, 5), ("census", 3, 3)):
        shops = Shops.simulate(random, domain, units, periods=3, large=0)
        tables["frame"].append(shops.frame())
        tables["responses"].append(shops.responses(shops.sample(random, size)).query("variable == 'turnover'"))
    hierarchy = pd.DataFrame({"domain": ["four", "five", "nine", "census"], "parent": ["few", "few", "many", "many"]})
    scenario.load(domains=hierarchy, **{name: pd.concat(rows) for name, rows in tables.items()})
    scenario.run()
    rows = scenario.export()
    is_flagged = rows["flags"].str.contains("few_respondents")
    with_totals = rows["estimator"].isin(["aligned", "standard"])
    assert set(rows["domain"][with_totals & is_flagged]) == {"nine", "four", "five", "few"}
    assert set(rows["domain"][with_totals & ~is_flagged]) == {"ten", "census", "many", "TOTAL"}
    assert "few_respondents" in figure(rows, "ten", "2023-02", "2023-01", "overlap")["flags"]  # eight answered twice
