"""A warning for the responses whose parts do not add up to their whole."""

import numpy as np
import pandas as pd

from estimation.arrays import Floats
from schemas.config.methodology import Parts
from schemas.rules import Rule
from tasks.run.inputs import answered
from tasks.validate.findings import Findings

RESPONSE = ["survey", "unit", "month"]
# Rounding excuses no larger share of the whole, or it would excuse 3 persons = 1 + 1.
ROUNDED_SHARE = 0.02
MAX_DECIMALS = 6


def warn_of_broken_sums(responses: pd.DataFrame, parts: Parts, findings: Findings) -> None:
    """Only where a unit has answered the whole and each part. The warning goes to the row of the whole."""
    answers = responses[answered(responses)]
    for whole, own in parts.items():
        of_parts = answers[answers["variable"].isin(own)].groupby(RESPONSE)["value"].agg(["sum", "count"])
        rows = answers[answers["variable"] == whole].join(of_parts[of_parts["count"] == len(own)], RESPONSE, "inner")
        values, sums = rows["value"].to_numpy(), rows["sum"].to_numpy()
        rounding = (len(own) + 1) / 2 * np.minimum(_last_digit(values), _last_digit(sums))
        is_broken = np.abs(values - sums) > np.minimum(rounding, ROUNDED_SHARE * np.abs(values)) + 1e-7 * np.abs(values)
        notes = [f"the parts of {whole} come to {total:.10g}" for total in sums[is_broken]]
        findings.add("responses", Rule.PARTS_DO_NOT_ADD_UP, rows["row"][is_broken], notes=notes)


def _last_digit(values: Floats) -> Floats:
    """1 for a whole number, 0.1 for one with a decimal, and so on."""
    steps = np.full(len(values), 10.0**-MAX_DECIMALS)
    for decimals in range(MAX_DECIMALS, -1, -1):
        steps[np.isclose(values, values.round(decimals), rtol=1e-12, atol=1e-12)] = 10.0**-decimals
    return steps
