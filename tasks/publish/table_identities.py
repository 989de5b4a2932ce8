"""The identities of parts, categories and ratios. They take and return figures as those in `identities` do.

Sums are checked in the domains of the lowest level. A parent is checked to be the sum of those.
"""

from collections.abc import Callable, Collection
from functools import partial

import pandas as pd

from estimation.core.flags import Flag, names
from schemas.config.methodology import Methodology
from tasks.publish.identities import TOTAL_KEY, Term, beside_parts, differs, not_adding_up, totals_among


def rules(settings: Methodology, parents: Collection[str]) -> dict[str, Callable[[pd.DataFrame], pd.DataFrame]]:
    """By the fault that each finds. A project gets only those that it needs."""
    every = {
        "it is not the sum of its parts": (settings.parts, partial(_wrong_wholes, settings, parents)),
        "it is not the sum of its categories": (settings.breakdowns, partial(_wrong_breakdowns, settings, parents)),
        "it is not the quotient of its two totals": (settings.ratios, partial(_wrong_ratios, settings)),
    }
    return {fault: rule for fault, (is_needed, rule) in every.items() if is_needed}


def _as_configured(figures: pd.DataFrame, settings: Methodology, parents: Collection[str]) -> pd.DataFrame:
    """The totals of the lowest level, without those of a breakdown that has been given up."""
    totals = figures[(figures["measure"] == "total") & ~figures["domain"].isin(parents)]
    configured = [(variable, name) for variable, own in settings.breakdowns.items() for name in own]
    is_configured = pd.MultiIndex.from_frame(totals[["variable", "breakdown"]]).isin(configured or [("", "")])
    return totals[is_configured | (totals["breakdown"] == "")]


def _wrong_wholes(settings: Methodology, parents: Collection[str], figures: pd.DataFrame) -> pd.DataFrame:
    """Where a part is current. Final ones may be from before the parts were named."""
    totals = totals_among(_as_configured(figures[figures["estimator"] == "aligned"], settings, parents))
    terms = [Term(part, whole, 1.0, needed=len(own)) for whole, own in settings.parts.items() for part in own]
    rows = beside_parts(totals, totals, "variable", terms)
    return not_adding_up(rows[(rows["parts"] == rows["needed"]) & rows["has_current_part"]])


def _wrong_breakdowns(settings: Methodology, parents: Collection[str], figures: pd.DataFrame) -> pd.DataFrame:
    """Where a category is current, and none is empty."""
    totals = _as_configured(figures[figures["flags"] != names(Flag.WITHDRAWN)], settings, parents)
    of_whole = [name for name in TOTAL_KEY if name not in ("breakdown", "category")]
    summed = (
        totals[totals["breakdown"] != ""]
        .groupby([*of_whole, "breakdown"])
        .agg(
            sum_of_parts=("estimate", "sum"),
            size_of_parts=("size", "sum"),
            filled=("estimate", "count"),
            categories=("estimate", "size"),
            has_current_part=("is_current", "any"),
        )
    )
    summed = summed[summed["has_current_part"] & (summed["filled"] == summed["categories"])]
    wholes = totals_among(totals[totals["breakdown"] == ""])
    return not_adding_up(wholes.merge(summed.reset_index().drop(columns="breakdown"), on=of_whole))


def _wrong_ratios(settings: Methodology, figures: pd.DataFrame) -> pd.DataFrame:
    is_ratio = (figures["measure"] == "ratio") & figures["variable"].isin(settings.ratios)
    rows = figures[is_ratio & figures["is_current"] & figures["estimate"].notna()]
    totals = totals_among(figures)[[*TOTAL_KEY, "estimate"]]
    for place, term in enumerate(("numerator", "denominator")):
        of_term = totals.rename(columns={"variable": f"{term}_name", "estimate": term})
        rows = rows.assign(
            **{
                f"{term}_name": rows["variable"]
                .map({name: own[place] for name, own in settings.ratios.items()})
                .astype("str")
            }
        )
        rows = rows.merge(
            of_term, how="left", on=[f"{term}_name" if name == "variable" else name for name in TOTAL_KEY]
        )
    return rows[differs(rows["estimate"], rows["numerator"] / rows["denominator"], rows["size"])]
