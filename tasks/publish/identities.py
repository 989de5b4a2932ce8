"""The identities that published figures obey, whatever method computed the totals.

Each function returns the rows that break one. It takes figures from `with_sizes`, and keeps their column `row`.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from estimation.core.period import LENGTHS, Kind, Period, weight_matrix
from schemas.config.methodology import Methodology
from schemas.keys import ESTIMATED_SERIES
from sql.store.figures import LEVELS
from tasks.estimate.figures import NORMAL_QUANTILE

# A revision leaves a figure alone if it moves by a hundredth of this, so the identities are not exact.
TOLERANCE = 1e-9
TOTAL_KEY = [*ESTIMATED_SERIES, "period"]
WITH_TOTALS = ["aligned", "standard"]

INFINITE = "it has an infinite number"
EMPTY_WITHOUT_FLAG = "it is empty, and no flag says why"
WRONG_INTERVAL = "its interval does not follow from its estimate and standard error"
WRONG_COMPARISON = "it does not follow from its two totals"
NO_SUM_OF_PERIODS = "it is not the sum of its shorter periods"
NO_SUM_OF_DOMAINS = "it is not the sum of its domains"


class Term(NamedTuple):
    part: str
    whole: str
    weight: float
    way: int = 0  # a year is made up of months, of quarters and of semesters
    needed: int = 0  # the number of parts that this way takes


def with_sizes(figures: pd.DataFrame, is_current: "pd.Series[bool]") -> pd.DataFrame:
    """A figure is current if one run wrote it or left it open, so that it computed all of those together."""
    size = figures["estimate"].abs() + figures["std_error"].fillna(0)
    return figures.assign(is_current=is_current, size=size, row=figures.index)


def totals_among(figures: pd.DataFrame) -> pd.DataFrame:
    return figures[(figures["measure"] == "total") & figures["estimate"].notna()]


def differs(found: "pd.Series[float]", expected: "pd.Series[float]", size: "pd.Series[float]") -> "pd.Series[bool]":
    return (found.isna() != expected.isna()) | ((found - expected).abs() > TOLERANCE * size)


def wrong_intervals(figures: pd.DataFrame) -> pd.DataFrame:
    margin = NORMAL_QUANTILE * figures["std_error"]
    wrong_lower = differs(figures["lower"], figures["estimate"] - margin, figures["size"])
    wrong_upper = differs(figures["upper"], figures["estimate"] + margin, figures["size"])
    return figures[wrong_lower | wrong_upper]


def wrong_comparisons(figures: pd.DataFrame) -> pd.DataFrame:
    """A total is its base times one plus the growth rate, and its base plus the change. So is a ratio."""
    is_level = figures["measure"].isin(LEVELS)
    has_totals = ~is_level & figures["estimator"].isin(WITH_TOTALS)
    comparisons = figures[has_totals & (figures["estimate"].notna() | (figures["flags"] == ""))]
    values = figures.loc[is_level & figures["estimate"].notna(), [*TOTAL_KEY, "estimate", "size"]]
    bases = values.rename(columns={"period": "base_period"})
    rows = comparisons.merge(values, how="left", on=TOTAL_KEY, suffixes=("", "_of_total"))
    rows = rows.merge(bases, how="left", on=[*TOTAL_KEY[:-1], "base_period"], suffixes=("", "_of_base"))
    is_growth = rows["measure"] == "growth"
    step = rows["estimate"] * np.where(is_growth, rows["estimate_of_base"], 1)
    step_size = rows["size"] * np.where(is_growth, rows["size_of_base"], 1)
    size = rows["size_of_total"] + rows["size_of_base"] + step_size
    has_both_totals = rows["estimate_of_total"].notna() & rows["estimate_of_base"].notna()
    misses_its_total = differs(rows["estimate_of_total"], rows["estimate_of_base"] + step, size)
    return rows[np.where(has_both_totals, misses_its_total, rows["estimate"].notna())]


def wrong_sums_over_time(figures: pd.DataFrame, settings: Methodology) -> pd.DataFrame:
    """An aligned total against its months, its quarters and its semesters, wherever those are complete."""
    aligned = totals_among(figures[figures["estimator"] == "aligned"])
    periods = [Period.parse(label) for label in aligned["period"].unique()]
    kinds = aligned["variable"].map({name: settings.kind_of(name) for name in aligned["variable"].unique()})
    compared = []
    ways = [(whole, length) for whole in periods for length in LENGTHS if length < whole.months]
    for kind in sorted(kinds.unique()) or ["flow"]:
        wholes = aligned[kinds == kind]
        terms = [term for whole, length in ways for term in _terms(whole, length, kind)]
        rows = beside_parts(wholes, wholes, "period", terms)
        compared.append(rows[rows["parts"] == rows["needed"]])
    return not_adding_up(pd.concat(compared, ignore_index=True))


def _terms(whole: Period, length: int, kind: Kind) -> list[Term]:
    parts = tuple(Period.between(whole.start, whole.end, length))
    (weights,) = weight_matrix(parts, (whole,), kind)
    counted = [(part, weight) for part, weight in zip(parts, weights, strict=True) if weight]
    return [Term(str(part), str(whole), weight, length, len(counted)) for part, weight in counted]


def wrong_parents(figures: pd.DataFrame, parents: dict[str, list[str]]) -> pd.DataFrame:
    """Current parents only, since an older one may follow an older hierarchy."""
    totals = totals_among(figures)
    terms = [Term(domain, parent, 1.0) for parent, domains in parents.items() for domain in domains]
    return not_adding_up(beside_parts(totals[totals["is_current"]], totals, "domain", terms))


def beside_parts(wholes: pd.DataFrame, totals: pd.DataFrame, column: str, terms: list[Term]) -> pd.DataFrame:
    """Each whole with the number, weighted sum and size of its parts. The terms name values of `column`."""
    types = {column: "str", "whole": "str", "weight": "float", "way": "int", "needed": "int"}
    parts = totals.merge(pd.DataFrame(terms, columns=list(types)).astype(types), on=column)
    parts = parts.assign(estimate=parts["weight"] * parts["estimate"], **{column: parts["whole"]})
    summed = parts.groupby([*TOTAL_KEY, "way", "needed"], as_index=False).agg(
        parts=("estimate", "count"),
        sum_of_parts=("estimate", "sum"),
        size_of_parts=("size", "sum"),
        parts_are_current=("is_current", "all"),
        has_current_part=("is_current", "any"),
    )
    rows = wholes.merge(summed, on=TOTAL_KEY)
    return rows.assign(computed_together=rows["is_current"] & rows["parts_are_current"])


def not_adding_up(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[differs(rows["estimate"], rows["sum_of_parts"], rows["size"] + rows["size_of_parts"])]
