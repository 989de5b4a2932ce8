"""Stand-ins for absent take-all units. A giant that is predicted dominates its total as much as one that answers."""

import numpy as np
import pandas as pd

from estimation.core.period import Month
from tasks.run.inputs import Inputs

# Every stratum that the estimator takes for take-all has had at least this share of its units in the sample.
MOSTLY_SAMPLED = 0.5
STRATUM = ["survey", "domain", "stratum"]
OWN_SERIES = ["survey", "variable", "unit"]


def stand_ins(inputs: Inputs, first_month: Month, places: list[str]) -> pd.DataFrame:
    """Rows like the responses, from `first_month` on, with the unit's nearest value and its `places` at the time."""
    responses = inputs.responses
    strata = _mostly_sampled(inputs)
    given = responses.loc[responses["value"].notna(), [*OWN_SERIES, "month", "months", "value"]]
    periods = given.loc[given["month"] >= first_month, ["survey", "variable", "month", "months"]].drop_duplicates()

    stays = _stays(inputs, places).merge(strata, on=STRATUM)
    given = given[given["unit"].isin(stays["unit"])]
    expected = given[OWN_SERIES].drop_duplicates().merge(periods, on=["survey", "variable"])
    absent = expected.merge(given, how="left", on=[*OWN_SERIES, "month", "months"])
    absent = absent[absent["value"].isna()].drop(columns="value").merge(stays, on=["survey", "unit"])
    absent = absent[absent["month"].between(absent["first_month"], absent["last_month"])]
    nearest = given.drop(columns="months").sort_values("month")
    return pd.merge_asof(absent.sort_values("month"), nearest, on="month", by=OWN_SERIES, direction="nearest")


def _mostly_sampled(inputs: Inputs) -> pd.DataFrame:
    sampled = inputs.responses.groupby(STRATUM, observed=True)["unit"].nunique()
    if inputs.frame is None:
        sizes = inputs.responses.groupby(STRATUM, observed=True)["population_size"].min()
    else:
        # Units that come and go must not make a stratum look larger than it ever was.
        frame, months = inputs.frame, inputs.responses["month"]
        presence = frame["last_month"].clip(upper=months.max()) - frame["first_month"].clip(lower=months.min()) + 1
        shares = presence.clip(lower=0) / (months.max() - months.min() + 1)
        sizes = shares.groupby([frame[name] for name in STRATUM], observed=True).sum()
    both = sampled.rename("sampled").reset_index().merge(sizes.rename("size").reset_index(), on=STRATUM)
    mostly: pd.DataFrame = both.loc[both["sampled"] >= MOSTLY_SAMPLED * both["size"], STRATUM]
    return mostly


def _stays(inputs: Inputs, places: list[str]) -> pd.DataFrame:
    """Without a frame, a unit stays where it was listed until it is listed again, or its own dates end."""
    columns = list(dict.fromkeys([*STRATUM, *places, "unit", "first_month", "last_month"]))
    if inputs.frame is not None:
        return inputs.frame[columns]
    listed = inputs.responses.drop_duplicates(["survey", "unit", "month"]).sort_values("month")
    months = listed.groupby(["survey", "unit"], observed=True)["month"]
    first_month = np.where(months.shift(1).isna(), listed["first_month"], listed["month"])
    last_month = (months.shift(-1) - 1).fillna(listed["last_month"])
    return listed.assign(first_month=first_month, last_month=last_month)[columns]
