"""Warnings about single responses that deserve a look. They change nothing."""

import numpy as np
import pandas as pd

from estimation.period import Month
from schemas.rules import Rule
from tasks.run.inputs import answered, follows_own_response
from tasks.run.validate.findings import Findings

THOUSANDFOLD = (300, 3000)
INFLUENTIAL_PER_DOMAIN = 3
INFLUENTIAL_FROM = 0.005  # of the domain's total
SERIES, STRATUM = ["survey", "variable", "domain"], ["survey", "domain", "stratum"]


def warn(responses: pd.DataFrame, frame: pd.DataFrame | None, since_month: Month, findings: Findings) -> None:
    """Looks at the periods from `since_month` on, where a correction can still change a figure."""
    before = responses["value"].shift().where(follows_own_response(responses))
    recent = responses.assign(before=before)[
        answered(responses) & (responses["month"] + responses["months"] > since_month)
    ]
    ratio = recent["value"] / recent["before"]
    suspects = recent[ratio.between(*THOUSANDFOLD) | (1 / ratio).between(*THOUSANDFOLD)]
    notes = [f"was {value:g}" for value in suspects["before"]]
    findings.add("responses", Rule.THOUSANDFOLD, suspects["row"], notes=notes)

    newest = recent[recent["month"] == recent.groupby(["survey", "variable"])["month"].transform("max")]
    movers = newest.assign(effect=_effects(newest, frame)).sort_values("effect", key=abs, ascending=False)
    movers = movers[movers["effect"].abs().between(INFLUENTIAL_FROM, np.inf, inclusive="left")]
    movers = movers.groupby(SERIES).head(INFLUENTIAL_PER_DOMAIN)
    notes = [
        f"moves domain {domain} by {100 * effect:+.1f} points, was {before:g}"
        for effect, domain, before in zip(movers["effect"], movers["domain"], movers["before"], strict=True)
    ]
    findings.add("responses", Rule.INFLUENTIAL, movers["row"], notes=notes)


def _effects(newest: pd.DataFrame, frame: pd.DataFrame | None) -> "pd.Series[float]":
    """How much the domain's matched-pair growth would fall without each response."""
    if frame is None:
        sizes = newest["population_size"]
    else:
        counted = pd.concat(
            frame[(frame["first_month"] <= month) & (month <= frame["last_month"])][STRATUM].assign(month=month)
            for month in newest["month"].unique()
        ).value_counts()
        sizes = pd.Series(
            counted.reindex(pd.MultiIndex.from_frame(newest[[*STRATUM, "month"]])).to_numpy(), newest.index
        )
    weights = (sizes / newest.groupby([*STRATUM, "variable"])["value"].transform("size")).where(
        newest["before"].notna()
    )
    series = [newest[name] for name in SERIES]
    now, then = weights * newest["value"], weights * newest["before"]
    total_now, total_then = now.groupby(series).transform("sum"), then.groupby(series).transform("sum")
    return total_now / total_then - (total_now - now) / (total_then - then)
