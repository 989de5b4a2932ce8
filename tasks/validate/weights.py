"""Design weights. The estimator assumes that the units of a stratum are sampled alike, so they must be equal."""

import pandas as pd

from schemas.rules import Rule
from tasks.run.inputs import answered
from tasks.validate.findings import Findings
from tasks.validate.plausibility import STRATUM, stratum_sizes

CELL = [*STRATUM, "month"]
# Weights may have been stored in a short float.
TOLERANCE = 1e-6
# Where units are drawn one by one, the sample's size varies, and so does the population that it stands for.
LARGEST_EXCESS = 1.5
FROM_WEIGHTS = (
    "There is no frame, so a stratum's size is its design_weight times its number of listed units: "
    "list non-respondents too, or the totals are too low"
)


def sizes_from_weights(responses: pd.DataFrame) -> "pd.Series[float]":
    """N = w·n, where n counts all units that the extract lists, whether or not their rows are used."""
    is_alive = responses["month"].between(responses["first_month"], responses["last_month"])
    cells = [responses[name] for name in CELL]
    listed = responses["unit_id"].where(is_alive).groupby(cells).transform("nunique")
    weights = responses["design_weight"].where(_tells_the_design(responses)).groupby(cells).transform("max")
    # A weight of 0 suggests that the others were raised for non-response, and then w·n is too large.
    return (weights * listed).round().mask(responses["design_weight"] <= 0, 0)


def check_weights(responses: pd.DataFrame, frame: pd.DataFrame | None, findings: Findings) -> None:
    weighted = responses[_tells_the_design(responses)]
    weights = weighted.groupby(CELL)["design_weight"]
    is_unequal = weights.transform("max") > weights.transform("min") * (1 + TOLERANCE)
    findings.check("responses", Rule.UNEQUAL_WEIGHTS, weighted, is_unequal, "design_weight")

    # A frame that lists only the sample would make each stratum a census.
    newest = weighted[weighted["month"] == weighted.groupby("survey")["month"].transform("max")]
    newest = newest.drop_duplicates([*CELL, "unit"])
    own_share = stratum_sizes(newest, frame) / newest.groupby(CELL)["unit"].transform("size")
    domains = [newest["survey"], newest["domain"]]
    by_weights, by_count = (own.groupby(domains).transform("sum") for own in (newest["design_weight"], own_share))
    findings.check("responses", Rule.WEIGHTS_EXCEED_POPULATION, newest, by_weights > LARGEST_EXCESS * by_count)


def _tells_the_design(responses: pd.DataFrame) -> "pd.Series[bool]":
    """An office may give a non-respondent the weight 0, and a surprise the weight 1."""
    weights = responses["design_weight"]
    tells = (weights > 0) | (weights.notna() & answered(responses))
    return tells & ~responses["surprise"] if "surprise" in responses else tells
