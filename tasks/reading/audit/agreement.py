"""Whether a vintage's figures agree with each other. These identities hold whatever method computed the totals."""

from collections import Counter
from dataclasses import dataclass
from itertools import product
from typing import get_args

import numpy as np
import pandas as pd

from estimation.period import LENGTHS, Kind, Period, weight_matrix
from schemas.settings import Methodology
from sql.figures import KEY, NUMBERS
from sql.vintages import Vintage
from tasks.periods import last_months_of
from tasks.run.estimate.figures import NORMAL_QUANTILE

# A revision leaves a figure alone if it moves by a hundredth of this, so the identities are not exact.
TOLERANCE = 1e-9
TOTAL_KEY = ["domain", "variable", "estimator", "survey", "period"]
WITH_TOTALS = ["aligned", "standard"]
NO_SUM_OF_PERIODS = "it is not the sum of its shorter periods"
NO_SUM_OF_DOMAINS = "it is not the sum of its domains"
Term = tuple[str, str, float]  # a part, its whole, and its weight there


@dataclass(frozen=True)
class Disagreements:
    """Each table has the key of a figure, the `vintage` that wrote it, and the `fault`."""

    damage: pd.DataFrame  # no run writes these
    across_vintages: pd.DataFrame  # sums that hold final totals of earlier vintages, which a run itself can get wrong


def find_disagreements(figures: pd.DataFrame, vintage: Vintage) -> Disagreements:
    """A figure is current if the vintage wrote it or left it open. One run computed all of those together."""
    is_current = (figures["vintage"] == vintage.vintage) | (figures["month"] > vintage.unrevised_through)
    size = figures["estimate"].abs() + figures["std_error"].fillna(0)
    figures = figures.assign(is_current=is_current, size=size)
    is_total, has_value = figures["measure"] == "total", figures["estimate"].notna()
    is_empty_without_flag = ~has_value & (figures["flags"] == "")
    totals = figures[is_total & has_value]
    comparisons = figures[~is_total & figures["estimator"].isin(WITH_TOTALS) & (has_value | is_empty_without_flag)]

    # An older parent may follow an older hierarchy, and a parent's periods add up only as well as its domains' do.
    parents = vintage.summary.parents
    over_domains = _wrong_parents(totals[totals["is_current"]], totals, parents)
    over_time = _wrong_sums_over_time(totals, vintage.configuration)
    over_time["computed_together"] &= ~over_time["domain"].isin(parents)
    sums = pd.concat([over_time.assign(fault=NO_SUM_OF_PERIODS), over_domains.assign(fault=NO_SUM_OF_DOMAINS)])

    by_fault = {
        "its month is not the end of its period": figures[figures["month"] != last_months_of(figures["period"])],
        "it has an infinite number": figures[figures[NUMBERS].isin([np.inf, -np.inf]).any(axis=1)],
        "it is empty, and no flag says why": figures[is_total & is_empty_without_flag],
        "its interval does not follow from its estimate and standard error": _wrong_intervals(figures),
        "it does not follow from its two totals": _wrong_comparisons(comparisons, totals),
    }
    damage = [rows.assign(fault=fault) for fault, rows in by_fault.items()]
    damage.append(sums[sums["computed_together"]])
    return Disagreements(_listed(pd.concat(damage)), _listed(sums[~sums["computed_together"]]))


def _listed(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[[*KEY, "vintage", "fault"]].drop_duplicates(KEY)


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
    has_both_totals = rows["estimate_of_total"].notna() & rows["estimate_of_base"].notna()
    misses_its_total = _differs(rows["estimate_of_total"], rows["estimate_of_base"] + step, size)
    return rows[np.where(has_both_totals, misses_its_total, rows["estimate"].notna())]


def _wrong_sums_over_time(totals: pd.DataFrame, settings: Methodology) -> pd.DataFrame:
    """An aligned total against its months, its quarters and its semesters, wherever those are complete."""
    aligned = totals[totals["estimator"] == "aligned"]
    periods = [Period.parse(label) for label in aligned["period"].unique()]
    kinds = aligned["variable"].map({name: settings.kind_of(name) for name in aligned["variable"].unique()})
    compared = []
    for kind, length in product(get_args(Kind), LENGTHS[:-1]):
        terms = [term for whole in periods if whole.months > length for term in _terms(whole, length, kind)]
        wholes = aligned[kinds == kind]
        rows = _beside_parts(wholes, wholes, "period", terms)
        needed = rows["period"].map(Counter(whole for _, whole, _ in terms))
        compared.append(rows[rows["parts"] == needed])
    return _not_adding_up(pd.concat(compared, ignore_index=True))


def _terms(whole: Period, length: int, kind: Kind) -> list[Term]:
    parts = tuple(Period.between(whole.start, whole.end, length))
    (weights,) = weight_matrix(parts, (whole,), kind)
    return [(str(part), str(whole), weight) for part, weight in zip(parts, weights, strict=True) if weight]


def _wrong_parents(wholes: pd.DataFrame, totals: pd.DataFrame, parents: dict[str, list[str]]) -> pd.DataFrame:
    terms = [(domain, parent, 1.0) for parent, domains in parents.items() for domain in domains]
    return _not_adding_up(_beside_parts(wholes, totals, "domain", terms))


def _beside_parts(wholes: pd.DataFrame, totals: pd.DataFrame, column: str, terms: list[Term]) -> pd.DataFrame:
    """Each whole with the number, weighted sum and size of its parts. The terms name values of `column`."""
    types = {column: "str", "whole": "str", "weight": "float"}
    parts = totals.merge(pd.DataFrame(terms, columns=list(types)).astype(types), on=column)
    parts = parts.assign(estimate=parts["weight"] * parts["estimate"], **{column: parts["whole"]})
    summed = parts.groupby(TOTAL_KEY, as_index=False).agg(
        parts=("estimate", "count"),
        sum_of_parts=("estimate", "sum"),
        size_of_parts=("size", "sum"),
        parts_are_current=("is_current", "all"),
    )
    rows = wholes.merge(summed, on=TOTAL_KEY)
    return rows.assign(computed_together=rows["is_current"] & rows["parts_are_current"])


def _not_adding_up(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[_differs(rows["estimate"], rows["sum_of_parts"], rows["size"] + rows["size_of_parts"])]
