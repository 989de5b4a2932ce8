"""The demo's published figures beside its true ones."""

import numpy as np
import pandas as pd

from sql.store.figures import LEVELS, without_categories
from tasks.outputs.rendering import number
from tasks.periods import first_months_of
from tasks.run.inputs import TOTAL
from tasks.study.simulation.demo import DOMAINS, LAST, Demo

# By the months since the base period.
FIGURES = {0: "Total", 1: "Monthly growth", 12: "Yearly growth"}


def scores(demo: Demo, figures: pd.DataFrame) -> pd.DataFrame:
    """By figure: each estimator's root mean squared error, and the number of domains in which aligned has less."""
    rows = without_categories(figures).query("variable == 'turnover' and measure in ['total', 'growth']")
    rows = rows[rows["estimator"].isin(["standard", "aligned"])]
    rows = rows[rows["period"].isin(demo.truth.index) & rows["domain"].isin(DOMAINS)]
    truth = demo.truth.unstack()
    now, base = (
        truth.reindex(pd.MultiIndex.from_frame(rows[["domain", name]])).to_numpy() for name in ("period", "base_period")
    )
    errors = np.where(rows["measure"] == "total", rows["estimate"] / now - 1, rows["estimate"] - (now / base - 1))
    lags = (rows["month"] - first_months_of(rows["base_period"])).fillna(0).astype(int)
    rows = rows.assign(lag=lags, square=errors**2)
    squares = rows.pivot(index=["lag", "domain", "period"], columns="estimator", values="square")
    by_domain, overall = squares.groupby(["lag", "domain"]).mean(), squares.groupby("lag").mean() ** 0.5
    is_nearer = by_domain["aligned"] < by_domain["standard"]
    return overall.assign(nearer=is_nearer.groupby("lag").sum()).rename(FIGURES)


def errors_of_both(demo: Demo, figures: pd.DataFrame) -> str:
    found = scores(demo, figures).rename_axis(None)
    table = pd.DataFrame(
        {
            "standard": found["standard"].map("{:.2%}".format),
            "aligned": found["aligned"].map("{:.2%}".format),
            "aligned / standard": (found["aligned"] / found["standard"]).map("{:.2f}".format),
            "aligned is nearer in": found["nearer"].map(f"{{}} of {len(DOMAINS)} domains".format),
        }
    )
    heading = "The error against the simulated truth: root mean square over all domains and published months"
    return f"{heading}\n{table.to_string()}"


def table_beside_the_truth(demo: Demo, figures: pd.DataFrame) -> str:
    is_newest = (figures["domain"] == TOTAL) & (figures["period"] == str(LAST))
    levels = figures[is_newest & (figures["estimator"] == "aligned") & figures["measure"].isin(LEVELS)]
    truth = {**demo.true_table, "online_share": demo.true_table["online"] / demo.true_table["turnover"]}
    names = levels["category"].where(levels["category"] != "", levels["variable"])
    rows = levels.set_index(names).loc[list(truth)].assign(true=list(truth.values()))
    shown = rows[["true", "estimate", "std_error"]].map(number).set_axis(["true", "aligned", "aligned s.e."], axis=1)
    return f"Its parts, regions and a ratio, in {TOTAL} in {LAST}\n{shown.rename_axis(None).to_string()}"
