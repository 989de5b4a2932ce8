"""Rules across the rows of the frame and the responses: stays, duplicates, strata and design weights."""

from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.core.arrays import Floats
from schemas.cells.periods import OPEN_END
from schemas.notices import Code, Notice
from schemas.rules import Rule
from tasks.run.inputs import answered, breakdown_columns, codes
from tasks.validate.findings import Findings

MONTH_BITS = 17
STRATUM = ["survey", "domain", "stratum"]
CELL = [*STRATUM, "month"]
# Weights may have been stored in a short float.
WEIGHT_TOLERANCE = 1e-6
# Where units are drawn one by one, the sample's size varies, and so does the population that it stands for.
LARGEST_EXCESS = 1.5
SIZES_FROM_WEIGHTS = Notice(
    Code.EXTRACT_CELLS,
    "There is no frame, so a stratum's size is its design_weight times its number of listed units",
    "list non-respondents too, or the totals are too low",
    separator=": ",
)


def check_stays(frame: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """The stays that do not overlap, by survey, unit and start."""
    frame = frame.take(np.argsort(_sort_keys(frame, "first_month"))).reset_index(drop=True)
    frame = _drop_repeats("frame", frame, _same_as_before(_sort_keys(frame, "first_month")), findings)
    starts, ends = _sort_keys(frame, "first_month"), _sort_keys(frame, "last_month")
    overlaps = np.zeros(len(frame), bool)
    overlaps[1:] = starts[1:] <= np.maximum.accumulate(ends)[:-1]
    overlaps[:-1] |= ends[:-1] >= starts[1:]
    findings.check("frame", Rule.OVERLAPPING_STAYS, frame, overlaps)
    return findings.sound("frame", frame)


def check_duplicates(responses: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """One row for each variable, survey, unit and period, in that order. Of dated rows, the latest counts."""
    keys = _sort_keys(responses, "month")
    order = np.argsort(keys)
    order = order[np.argsort(codes(responses, "variable")[order], kind="stable")]
    responses = responses.take(order)
    same_key = _same_as_before(keys[order], codes(responses, "variable"))
    suspects = same_key | np.roll(same_key, -1)
    rivals = _drop_repeats("responses", responses[suspects], same_key[suspects], findings)
    key = ["survey", "variable", "unit", "month"]
    if "received_at" in rivals:
        # A row without a value or a date only says that the unit was sampled, so any dated row replaces it.
        received = rivals["received_at"].mask(rivals["received_at"].isna() & rivals["value"].isna(), pd.Timestamp(0))
        superseded = received < received.groupby([rivals[name] for name in key]).transform("max")
        findings.check("responses", Rule.SUPERSEDED_RESPONSE, rivals, superseded)
        rivals = rivals[~superseded]
    findings.check("responses", Rule.CONFLICTING_DUPLICATE, rivals, rivals.duplicated(key, keep=False))
    if suspects.any():
        responses = responses[~suspects | responses.index.isin(rivals.index)]
    return responses


def place_in_frame(responses: pd.DataFrame, frame: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """The responses with their domain, stratum and categories. `frame` comes from `check_stays`."""
    keys = _sort_keys(responses, "month")
    stays = np.searchsorted(_sort_keys(frame, "first_month"), keys, side="right") - 1
    inside = keys <= np.append(_sort_keys(frame, "last_month"), -1)[stays]
    # A sampled unit that turned out to have ceased says nothing, and needs no stay.
    findings.check("responses", Rule.OUTSIDE_FRAME, responses, ~inside & responses["value"].notna().to_numpy())
    placed = responses if inside.all() else responses[inside]
    places = ["domain", "stratum", *breakdown_columns(frame)]
    return placed.assign(**{name: frame[name].array.take(stays[inside]) for name in places})


def check_flat(responses: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """The responses within their unit's stay, for an extract that describes its own population."""
    outside = (responses["month"] < responses["first_month"]) | (responses["month"] > responses["last_month"])
    findings.check("responses", Rule.OUTSIDE_FRAME, responses, outside & responses["value"].notna())
    responses = responses[~outside]
    placements = responses.groupby(["survey", "unit", "month"])[["domain", "stratum"]].transform("nunique")
    findings.check("responses", Rule.CONFLICTING_UNIT, responses, (placements > 1).any(axis=1))
    cells = responses.groupby(["survey", "domain", "stratum", "month"])
    wrong = cells["population_size"].transform("nunique") > 1
    wrong |= cells["unit"].transform("nunique") > responses["population_size"]
    findings.check("responses", Rule.WRONG_POPULATION_SIZE, responses, wrong)
    return responses


def check_isolated(responses: pd.DataFrame, findings: Findings) -> None:
    """Refuse a few responses after a gap, or a mistyped period would be the newest and make all figures final."""
    month, isolated = responses["month"].to_numpy(), np.zeros(len(responses), bool)
    for length in np.unique(responses["months"]):
        given = answered(responses) & (responses["months"] == length).to_numpy()
        months, counts = np.unique(month[given], return_counts=True)
        few_from_here = np.cumsum(counts[::-1])[::-1][1:] <= np.maximum.accumulate(counts)[:-1] / 4
        isolated |= given & (month >= months[1:][(np.diff(months) > length) & few_from_here].min(initial=OPEN_END))
    findings.check("responses", Rule.ISOLATED_PERIOD, responses, isolated, "period")


def stays_last_one_period(responses: pd.DataFrame) -> bool:
    """Whether a flat extract of several periods has each unit in the population for one period at a time."""
    stays = responses["last_month"].astype("int64") - responses["first_month"] + 1
    return responses["month"].nunique() > 1 and bool((stays <= responses["months"]).all())


def bound_movers(responses: pd.DataFrame) -> pd.DataFrame:
    """The responses of a flat extract, in which a unit that turns up in another domain has left the first."""
    anywhere, here = (responses.groupby(["survey", "unit", *more])["month"] for more in ([], ["domain"]))
    arrives, leaves = here.transform("min"), here.transform("max")
    return responses.assign(
        first_month=responses["first_month"].mask(arrives > anywhere.transform("min"), arrives),
        last_month=responses["last_month"].mask(leaves < anywhere.transform("max"), leaves + responses["months"] - 1),
    )


def sizes_from_weights(responses: pd.DataFrame) -> "pd.Series[float]":
    """Each stratum's size as N = w·n, where n counts all units that the extract lists, whether or not they are used."""
    is_alive = responses["month"].between(responses["first_month"], responses["last_month"])
    cells = [responses[name] for name in CELL]
    listed = responses["unit_id"].where(is_alive).groupby(cells).transform("nunique")
    weights = responses["design_weight"].where(_has_design_weight(responses)).groupby(cells).transform("max")
    # A weight of 0 suggests that the others were raised for non-response, and then w·n is too large.
    return (weights * listed).round().mask(responses["design_weight"] <= 0, 0)


def check_weights(responses: pd.DataFrame, frame: pd.DataFrame | None, findings: Findings) -> None:
    """Check that a stratum's design weights are equal, as the estimator assumes, and that they fit its size."""
    weighted = responses[_has_design_weight(responses)]
    weights = weighted.groupby(CELL)["design_weight"]
    is_unequal = weights.transform("max") > weights.transform("min") * (1 + WEIGHT_TOLERANCE)
    findings.check("responses", Rule.UNEQUAL_WEIGHTS, weighted, is_unequal, "design_weight")

    # A frame that lists only the sample would make each stratum a census.
    newest = weighted[weighted["month"] == weighted.groupby("survey")["month"].transform("max")]
    newest = newest.drop_duplicates([*CELL, "unit"])
    own_share = stratum_sizes(newest, frame) / newest.groupby(CELL)["unit"].transform("size")
    domains = [newest["survey"], newest["domain"]]
    by_weights, by_count = (own.groupby(domains).transform("sum") for own in (newest["design_weight"], own_share))
    findings.check("responses", Rule.WEIGHTS_EXCEED_POPULATION, newest, by_weights > LARGEST_EXCESS * by_count)


def group_keys(rows: pd.DataFrame, columns: list[str]) -> NDArray[np.int64]:
    """One number for each combination of codes in the columns. Grouping by it is much faster than by the columns."""
    keys = np.zeros(len(rows), np.int64)
    for name in columns:
        column = cast(pd.Categorical, rows[name].array)
        keys *= len(column.categories)
        keys += column.codes
    return keys


def stratum_sizes(responses: pd.DataFrame, frame: pd.DataFrame | None) -> Floats:
    """The number of units in each response's stratum, in its period. The responses have their codes from the frame."""
    if frame is None:
        return responses["population_size"].to_numpy()
    strata, months = group_keys(responses, STRATUM), responses["month"].to_numpy()
    strata_of_stays = group_keys(frame, STRATUM)
    starts, ends = frame["first_month"].to_numpy(), frame["last_month"].to_numpy()
    sizes = np.empty(len(responses))
    for month in np.unique(months):
        population, own = np.sort(strata_of_stays[(starts <= month) & (month <= ends)]), strata[months == month]
        sizes[months == month] = population.searchsorted(own, "right") - population.searchsorted(own, "left")
    return sizes


def _has_design_weight(responses: pd.DataFrame) -> "pd.Series[bool]":
    """The rows whose weight reflects the design. An office may give a non-respondent 0, and a surprise 1."""
    weights = responses["design_weight"]
    tells = (weights > 0) | (weights.notna() & answered(responses))
    return tells & ~responses["surprise"] if "surprise" in responses else tells


def _sort_keys(rows: pd.DataFrame, month: str) -> NDArray[np.int64]:
    """Survey, unit and month as one number, which sorts as the three do."""
    keys = codes(rows, "survey") << 32
    keys |= rows["unit"].to_numpy()
    keys <<= MONTH_BITS
    keys |= rows[month].to_numpy()
    return keys


def _same_as_before(*columns: NDArray[np.generic]) -> NDArray[np.bool_]:
    same = np.arange(len(columns[0])) > 0
    for column in columns:
        same[1:] &= column[1:] == column[:-1]
    return same


def _drop_repeats(table: str, rows: pd.DataFrame, same_key: NDArray[np.bool_], findings: Findings) -> pd.DataFrame:
    """The rows without exact repeats. `same_key` marks those that have the key of the row before."""
    suspects = same_key | np.roll(same_key, -1)
    repeats = np.zeros(len(rows), bool)
    if suspects.any():
        repeats[suspects] = rows[suspects].drop(columns="row").duplicated()
    findings.check(table, Rule.REPEATED_ROW, rows, repeats)
    return rows[~repeats] if repeats.any() else rows
