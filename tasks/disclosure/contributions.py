"""How many businesses stand behind each total, and how large the largest is. Only here are units looked at."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from estimation.core.period import Kind, Month
from schemas.columns import breakdown_column
from schemas.config.methodology import Methodology
from tasks.disclosure.absent import stand_ins
from tasks.run.inputs import Inputs, answered

CELL = ["domain", "category", "start"]
Lengths = dict[str, list[int]]
TALLIES = {"respondents": "sum", "non_zero": "sum", "answered": "sum", "largest": "max", "largest_predicted": "max"}


def tally_businesses(
    inputs: Inputs,
    settings: Methodology,
    parents: dict[str, list[str]],
    first_month: Month,
    lengths: Lengths | None = None,
) -> pd.DataFrame:
    """The `TALLIES` by series and period, from `first_month` on, in each length of period that a survey has.

    `lengths` names them instead, by variable.
    """
    columns = {name: breakdown_column(name) for name in settings.breakdown_columns}
    columns = {name: column for name, column in columns.items() if column in inputs.responses}
    values = _values(inputs, first_month, ["domain", *columns.values()])
    pairs = [(leaf, parent) for parent, leaves in parents.items() for leaf in leaves]
    ancestors = pd.DataFrame(pairs, columns=["domain", "parent"], dtype="str")

    def tallies() -> Iterator[pd.DataFrame]:
        for name, own in values.groupby("variable", observed=True):
            variable = str(name)
            for breakdown in ["", *(name for name in settings.breakdowns.get(variable, []) if name in columns)]:
                placed = own.assign(category=own[columns[breakdown]] if breakdown else 0)
                for length in sorted(own["months"].unique()) if lengths is None else lengths[variable]:
                    tally = _with_parents(_rolled_up(placed, length, settings.kind_of(variable)), ancestors)
                    labels = {"variable": variable, "breakdown": breakdown, "months": length}
                    yield tally.assign(**labels, category=tally["category"].astype("str") if breakdown else "")

    nothing = pd.DataFrame(columns=[*CELL, "variable", "breakdown", "months", *TALLIES])
    return pd.concat(list(tallies()) or [nothing], ignore_index=True)


def _values(inputs: Inputs, first_month: Month, places: list[str]) -> pd.DataFrame:
    """Each row's value as `predicted`; as `given` unless it is a stand-in; and as `answer` unless it is imputed too."""
    responses, columns = inputs.responses, ["variable", "survey", "unit", "month", "months", *places]
    values, is_answer = responses["value"], answered(responses)
    given = responses[columns].assign(responds=is_answer, answer=values * is_answer, given=values, predicted=values)
    given = given[values.notna() & (responses["month"] >= first_month)]
    absent = stand_ins(inputs, first_month, places)
    absent = absent[columns].assign(responds=False, answer=0.0, given=0.0, predicted=absent["value"])
    both = pd.concat([given, absent], ignore_index=True) if len(absent) else given
    return both.astype(dict.fromkeys(["variable", "survey", *places], "category"))


def _rolled_up(values: pd.DataFrame, length: int, kind: Kind) -> pd.DataFrame:
    """What each row adds to the period of this length that holds it."""
    rows = values[values["months"] <= length]
    if kind == "end_of_period":
        rows = rows[(rows["month"] + rows["months"]) % length == 0]
    weights = rows["months"] / length if kind == "average" else 1
    weighted = {name: rows[name] * weights for name in ("answer", "given", "predicted")}
    start = rows["month"] - rows["month"] % length
    return rows[["domain", "category", "survey", "unit", "responds"]].assign(start=start, **weighted)


def _with_parents(rows: pd.DataFrame, ancestors: pd.DataFrame) -> pd.DataFrame:
    """Parents add up their domains' tallies. Only a unit that is in several domains is looked at again."""
    domains = rows["domain"].cat.codes.groupby(rows["unit"])
    is_in_several = np.asarray(domains.transform("min") != domains.transform("max"))
    settled, moving = _tally(rows[~is_in_several]), rows[is_in_several]
    tallies = [settled, _moved_up(settled, ancestors), _tally(moving), _tally(_moved_up(moving, ancestors))]
    return pd.concat(tallies).groupby(CELL, observed=True, as_index=False).agg(TALLIES)


def _moved_up(rows: pd.DataFrame, ancestors: pd.DataFrame) -> pd.DataFrame:
    rows = rows.astype({"domain": "str"}).merge(ancestors, on="domain")
    return rows.drop(columns="domain").rename(columns={"parent": "domain"})


def _tally(rows: pd.DataFrame) -> pd.DataFrame:
    """A business that is in two surveys counts once, with the larger of its values."""
    in_survey = rows.groupby([*CELL, "unit", "survey"], observed=True).sum().abs()
    businesses = in_survey.groupby([*CELL, "unit"], observed=True).max()
    counted = pd.DataFrame(
        {
            "respondents": businesses["responds"] > 0,
            "non_zero": businesses["answer"] > 0,
            "answered": businesses["answer"],
            "largest": businesses["given"],
            "largest_predicted": businesses["predicted"],
        }
    )
    return counted.groupby(CELL, observed=True).agg(TALLIES).reset_index().astype({"domain": "str"})
