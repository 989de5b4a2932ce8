"""Whether a vintage's figures agree with each other. These identities hold whatever method computed the totals."""

import numpy as np
import pandas as pd

from estimation.period import LENGTHS, Period
from sql.figures import KEY
from sql.vintages import Vintage
from tasks.periods import last_months_of, lengths_of
from tasks.run.estimate.figures import NORMAL_QUANTILE

# A revision leaves a figure alone if it moves by a hundredth of this, so the identities are not exact.
TOLERANCE = 1e-9
TOTAL_KEY = ["domain", "variable", "estimator", "survey", "period"]
WITH_TOTALS = ["aligned", "standard"]


def find_disagreements(figures: pd.DataFrame, vintage: Vintage) -> pd.DataFrame:
    """The key of each figure that breaks an identity, with the `vintage` that wrote it and the `fault`.

    Sums are checked where the vintage answers for them, since older ones may follow an older hierarchy.
    """
    figures = figures.assign(size=figures["estimate"].abs() + figures["std_error"].fillna(0))
    with_value = figures.dropna(subset="estimate")
    totals = with_value[with_value["measure"] == "total"]
    comparisons = with_value[(with_value["measure"] != "total") & with_value["estimator"].isin(WITH_TOTALS)]
    sums = totals[(totals["vintage"] == vintage.vintage) | (totals["month"] > vintage.unrevised_through)]
    by_fault = {
        "its month is not the end of its period": figures[figures["month"] != last_months_of(figures["period"])],
        "its interval does not follow from its estimate and standard error": _wrong_intervals(figures),
        "it does not follow from its two totals": _wrong_comparisons(comparisons, totals),
        "it is not the sum of its shorter periods": _wrong_sums_over_time(sums, totals),
        "it is not the sum of its domains": _wrong_parents(sums, totals, vintage.summary.parents),
    }
    return pd.concat(rows[[*KEY, "vintage"]].assign(fault=fault) for fault, rows in by_fault.items())


def _differs(found: "pd.Series[float]", expected: "pd.Series[float]", size: "pd.Series[float]") -> "pd.Series[bool]":
    return (found.isna() != expected.isna()) | ((found - expected).abs() > TOLERANCE * size)


def _wrong_intervals(figures: pd.DataFrame) -> pd.DataFrame:
    margin = NORMAL_QUANTILE * figures["std_error"]
    wrong_lower = _differs(figures["lower"], figures["estimate"] - margin, figures["size"])
    wrong_upper = _differs(figures["upper"], figures["estimate"] + margin, figures["size"])
    return figures[wrong_lower | wrong_upper]


def _wrong_comparisons(comparisons: pd.DataFrame, totals: pd.DataFrame) -> pd.DataFrame:
    """A total is its base times one plus the growth rate, and its base plus the change."""
    values = totals[[*TOTAL_KEY, "estimate", "size"]]
    bases = values.rename(columns={"period": "base_period"})
    rows = comparisons.merge(values, how="left", on=TOTAL_KEY, suffixes=("", "_of_total"))
    rows = rows.merge(bases, how="left", on=[*TOTAL_KEY[:-1], "base_period"], suffixes=("", "_of_base"))
    is_growth = rows["measure"] == "growth"
    step = rows["estimate"] * np.where(is_growth, rows["estimate_of_base"], 1)
    step_size = rows["size"] * np.where(is_growth, rows["size_of_base"], 1)
    size = rows["size_of_total"] + rows["size_of_base"] + step_size
    lacks_a_total = size.isna()
    return rows[lacks_a_total | _differs(rows["estimate_of_total"], rows["estimate_of_base"] + step, size)]


def _wrong_sums_over_time(sums: pd.DataFrame, totals: pd.DataFrame) -> pd.DataFrame:
    """An aligned total against its months, its quarters and its semesters, wherever those are complete."""
    wholes = sums[sums["estimator"] == "aligned"]
    periods = [Period.parse(label) for label in wholes["period"].unique()]
    wrong = []
    for length in LENGTHS[:-1]:
        pairs = [
            (str(part), str(whole))
            for whole in periods
            if whole.months > length
            for part in Period.between(whole.start, whole.end, length)
        ]
        rows = _beside_parts(wholes, totals, "period", pairs)
        is_complete = rows["parts"] * length == lengths_of(rows["period"])
        wrong.append(_not_adding_up(rows[is_complete]))
    return pd.concat(wrong).drop_duplicates(KEY)


def _wrong_parents(sums: pd.DataFrame, totals: pd.DataFrame, parents: dict[str, list[str]]) -> pd.DataFrame:
    pairs = [(domain, parent) for parent, domains in parents.items() for domain in domains]
    return _not_adding_up(_beside_parts(sums, totals, "domain", pairs))


def _beside_parts(
    wholes: pd.DataFrame, totals: pd.DataFrame, column: str, pairs: list[tuple[str, str]]
) -> pd.DataFrame:
    """Each whole with the number, sum and size of its parts. A pair names a part and its whole, in `column`."""
    parts = totals.merge(pd.DataFrame(pairs, columns=[column, "whole"], dtype="str"), on=column)
    by_whole = parts.assign(**{column: parts["whole"]}).groupby(TOTAL_KEY, as_index=False)
    summed = by_whole.agg(parts=("estimate", "count"), sum_of_parts=("estimate", "sum"), size_of_parts=("size", "sum"))
    return wholes.merge(summed, on=TOTAL_KEY)


def _not_adding_up(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[_differs(rows["estimate"], rows["sum_of_parts"], rows["size"] + rows["size_of_parts"])]
