"""The two rules: a total has too few businesses, or one dominates it."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from schemas.config.methodology import MONTHS
from schemas.config.settings import Confidentiality
from schemas.keys import SERIES
from sql.store.withheld import DOMINANCE, FEW_UNITS
from tasks.disclosure.contributions import TALLIES, Lengths, tally_businesses
from tasks.disclosure.editions import Record
from tasks.periods import first_months_of, lengths_of
from tasks.run.inputs import Inputs


def primary_reasons(record: Record, rules: Confidentiality, inputs_of: Callable[[int], Inputs]) -> dict[int, str]:
    """By the number of each confidential series. `inputs_of` gives a vintage's input."""
    found: dict[int, str] = {}
    for source, of_source in _totals_to_judge(record, rules).groupby("source"):
        number = int(str(source))
        inputs, settings = inputs_of(number), record.editions[number].configuration
        lengths = _lengths_to_judge(inputs)
        for vintage, totals in of_source.groupby("vintage"):
            parents = record.editions[int(str(vintage))].parents
            tallies = tally_businesses(inputs, settings, parents, int(totals["start"].min()), lengths)
            found = _reasons(_in_lengths(totals, lengths), tallies, rules) | found
    return found


def _totals_to_judge(record: Record, rules: Confidentiality) -> pd.DataFrame:
    """With the `vintage` whose hierarchy they follow, and the `source` whose input holds their period.

    The final totals of earlier vintages have been judged already, unless the rules have changed.
    """
    newest = record.newest
    totals = record.totals[record.totals["is_current"] & record.totals["estimate"].notna()]
    totals = totals.assign(
        vintage=totals["vintage"].mask(totals["month"] > newest.window.unrevised_through, newest.number)
    )
    if newest.base and record.editions[newest.base].configuration.confidentiality_rules == rules:
        totals = totals[totals["vintage"] == newest.number]
    totals = totals.join(record.series[SERIES], on="series")
    starts, lengths = first_months_of(totals["period"]).astype(int), lengths_of(totals["period"]).astype(int)

    # A new parent sums final totals from before its vintage's window, whose input only an earlier vintage has.
    sources = np.zeros(len(totals), int)
    for number in reversed(record.standing):
        window = record.editions[number].window
        holds_it = (starts >= window.first_month) & (totals["month"] <= window.last_month)
        sources[holds_it & (totals["vintage"] >= number)] = number
    return totals.assign(start=starts, months=lengths, source=sources)[sources > 0]


def _lengths_to_judge(inputs: Inputs) -> Lengths:
    """Those of the surveys. A longer period is only dominated if a shorter one is, unless values can cancel."""
    given, lengths = inputs.responses[["variable", "months", "value"]].dropna(), {}
    for variable, own in given.groupby("variable", observed=True):
        surveyed = sorted(map(int, own["months"].unique()))
        all_from_the_shortest = [length for length in MONTHS.values() if length >= surveyed[0]]
        lengths[str(variable)] = all_from_the_shortest if (own["value"] < 0).any() else surveyed
    return lengths


def _in_lengths(totals: pd.DataFrame, lengths: Lengths) -> pd.DataFrame:
    pairs = [(variable, length) for variable, own in lengths.items() for length in own]
    return totals.merge(pd.DataFrame(pairs, columns=["variable", "months"]).astype({"variable": "str", "months": int}))


def _reasons(totals: pd.DataFrame, tallies: pd.DataFrame, rules: Confidentiality) -> dict[int, str]:
    key = dict.fromkeys(SERIES, "str") | {"start": "int", "months": "int"}
    rows = totals.astype(key).merge(tallies.astype(key), how="left", on=list(key))
    counted = rows[list(TALLIES)].astype(float).fillna(0)
    size = rows["estimate"].abs()

    tells_of_few_zeros = counted["respondents"].between(1, rules.min_units - 1)
    has_few = np.where(size > 0, counted["non_zero"] < rules.min_units, tells_of_few_zeros)

    # A stand-in from a busier season cannot be more than the answers leave of the total.
    unanswered = (size - counted["answered"]).clip(lower=0)
    predicted = np.minimum(counted["largest_predicted"], counted["largest"] + unanswered)
    largest = np.maximum(counted["largest"], predicted)
    whole = np.maximum(np.maximum(size, counted["answered"]), largest)
    is_dominated = largest > rules.max_share * whole
    return dict.fromkeys(rows["series"][is_dominated], DOMINANCE) | dict.fromkeys(rows["series"][has_few], FEW_UNITS)
