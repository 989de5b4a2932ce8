"""The rankings as one table that a statistician can work down."""

from typing import Any

import numpy as np
import pandas as pd

from estimation.core.arrays import divide
from estimation.core.period import Period
from tasks.estimate.figures import NORMAL_QUANTILE
from tasks.outputs.chase.ranking import Call, Ranking
from tasks.run.inputs import Inputs, answered

COLUMNS = [
    *("reason", "unit_id", "survey", "domain", "stratum", "variable", "period"),
    *("answer", "last_answer", "last_period", "narrows_interval_by", "moves_total_by", "note"),
]


def describe(ranking: Ranking) -> str:
    """The figure that the shares are shares of."""
    figure = f"{ranking.variable} of {ranking.domain} in {ranking.period}, by the survey {ranking.survey}"
    margin = NORMAL_QUANTILE * np.sqrt(ranking.variance)
    left_out = f"; it leaves out {', '.join(ranking.left_out)}, where nobody has answered" if ranking.left_out else ""
    if ranking.not_asked:
        left_out += f"; it leaves out the strata of {', '.join(ranking.not_asked)} that were not asked"
    return f"The total for {figure}, is {ranking.total:,.2f} ± {margin:,.2f}{left_out}."


def phone_list(rankings: list[Ranking], inputs: Inputs) -> pd.DataFrame:
    """Unit-level."""
    units = [call.unit for ranking in rankings for call in (*ranking.non_respondents, *ranking.answers)]
    named = inputs.population[inputs.population["unit"].isin(units)]
    identifiers = dict(zip(named["unit"], named["unit_id"], strict=True))
    answers = inputs.responses[answered(inputs.responses) & inputs.responses["unit"].isin(units)]
    records = []
    for ranking in rankings:
        own = answers[(answers["survey"] == ranking.survey) & (answers["variable"] == ranking.variable)]
        for call in ranking.non_respondents:
            effect = {"reason": "no answer", "narrows_interval_by": _narrowing(call.effect, ranking.variance)}
            records.append(effect | _particulars(call, ranking, identifiers[call.unit], own))
        for call in ranking.answers:
            share = float(divide(call.effect, abs(ranking.total), otherwise=np.nan))
            effect = {"reason": "check the answer", "moves_total_by": share}
            records.append(effect | _particulars(call, ranking, identifiers[call.unit], own))
    return pd.DataFrame(records, columns=COLUMNS)


def _narrowing(variance_fall: float, variance: float) -> float:
    """The share of the interval's width. A domain without any answer has no interval to narrow."""
    if np.isinf(variance_fall):
        return np.nan
    return float(1 - np.sqrt(1 - divide(variance_fall, variance)))


def _particulars(call: Call, ranking: Ranking, identifier: str, answers: pd.DataFrame) -> dict[str, Any]:
    """`answers` are those to the ranking's survey and variable."""
    period = ranking.period
    own = answers[answers["unit"] == call.unit]
    by_month = dict(zip(own["month"], own["value"], strict=True))
    last_month = max((month for month in by_month if month < period.start), default=None)
    return {
        "unit_id": identifier,
        "survey": ranking.survey,
        "domain": call.domain,
        "stratum": call.stratum,
        "variable": ranking.variable,
        "period": str(period),
        "answer": by_month.get(period.start, np.nan),
        "last_answer": by_month.get(last_month, np.nan),
        "last_period": "" if last_month is None else str(Period(last_month, period.months)),
        "note": call.note,
    }
