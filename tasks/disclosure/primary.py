"""Primary suppression: a total is confidential if it has too few businesses, or if one dominates it.

The rules judge a tally of the businesses behind each total. Nowhere else does disclosure control see a unit's value.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from estimation.core.arrays import Booleans
from estimation.core.period import Kind, Month
from schemas.columns import breakdown_column
from schemas.config.methodology import MONTHS, Methodology
from schemas.config.settings import Confidentiality
from schemas.keys import SERIES
from sql.store.withheld import DOMINANCE, FEW_UNITS
from tasks.disclosure.history import History
from tasks.periods import first_months_of, lengths_of
from tasks.run.inputs import Inputs, answered

SUMS, MAXIMA = ["respondents", "non_zero", "answered"], ["largest", "largest_predicted"]  # a tally's columns
TALLIED = [*SERIES, "start", "months"]  # the total that a tally is of
CELL = ["domain", "category", "start"]
# Every stratum that the estimator takes for take-all has had at least this share of its units in the sample.
MOSTLY_SAMPLED = 0.5
STRATUM = ["survey", "domain", "stratum"]
OWN_SERIES = ["survey", "variable", "unit"]
Lengths = dict[str, list[int]]  # of periods, by variable


def primary_reasons(history: History, rules: Confidentiality, inputs_of: Callable[[int], Inputs]) -> dict[int, str]:
    """The reason of each confidential series, by its number. `inputs_of` gives a vintage's input."""
    found: dict[int, str] = {}
    for source, of_source in _totals_to_judge(history, rules).groupby("source"):
        number = int(str(source))
        inputs, settings = inputs_of(number), history.editions[number].configuration
        lengths = _lengths_to_judge(inputs)
        for vintage, totals in of_source.groupby("vintage"):
            parents = history.editions[int(str(vintage))].parents
            tallies = tally_businesses(inputs, settings, parents, int(totals["start"].min()), lengths)
            found = _reasons(totals[_has_length(totals, lengths)], tallies, rules) | found
    return found


def _totals_to_judge(history: History, rules: Confidentiality) -> pd.DataFrame:
    """The totals, with the `vintage` whose hierarchy they follow and the `source` whose input holds their period.

    The final totals of earlier vintages have been judged already, unless the rules have changed.
    """
    newest = history.newest
    totals = history.totals[history.totals["is_current"] & history.totals["estimate"].notna()]
    totals = totals.assign(
        vintage=totals["vintage"].mask(totals["month"] > newest.window.unrevised_through, newest.number)
    )
    if newest.base and history.editions[newest.base].configuration.confidentiality_rules == rules:
        totals = totals[totals["vintage"] == newest.number]
    totals = totals.join(history.series[SERIES], on="series")
    starts, lengths = first_months_of(totals["period"]).astype(int), lengths_of(totals["period"]).astype(int)

    # A new parent sums final totals from before its vintage's window, whose input only an earlier vintage has.
    sources = np.zeros(len(totals), int)
    for number in reversed(history.standing):
        window = history.editions[number].window
        holds_it = (starts >= window.first_month) & (totals["month"] <= window.last_month)
        sources[holds_it & (totals["vintage"] >= number)] = number
    return totals.assign(start=starts, months=lengths, source=sources)[sources > 0]


def _lengths_to_judge(inputs: Inputs) -> Lengths:
    """The surveys' lengths of period. A longer one is only dominated if a shorter one is, unless values can cancel."""
    given, lengths = inputs.responses[["variable", "months", "value"]].dropna(), {}
    for variable, own in given.groupby("variable", observed=True):
        surveyed = sorted(map(int, own["months"].unique()))
        all_from_the_shortest = [length for length in MONTHS.values() if length >= surveyed[0]]
        lengths[str(variable)] = all_from_the_shortest if (own["value"] < 0).any() else surveyed
    return lengths


def _has_length(totals: pd.DataFrame, lengths: Lengths) -> Booleans:
    pairs = zip(totals["variable"].tolist(), totals["months"].tolist(), strict=True)
    return np.array([months in lengths.get(variable, ()) for variable, months in pairs], bool)


def _reasons(totals: pd.DataFrame, tallies: pd.DataFrame, rules: Confidentiality) -> dict[int, str]:
    """The series of the totals that break a rule, with the rule. Too few businesses go before dominance."""
    rows = totals.merge(tallies, how="left", on=TALLIED)
    counted = {name: rows[name].to_numpy(float, na_value=0) for name in (*SUMS, *MAXIMA)}
    size, series = np.abs(rows["estimate"].to_numpy()), rows["series"].to_numpy()

    tells_of_few_zeros = (counted["respondents"] > 0) & (counted["respondents"] < rules.min_units)
    has_few = np.where(size > 0, counted["non_zero"] < rules.min_units, tells_of_few_zeros)

    # A stand-in from a busier season cannot be more than the answers leave of the total.
    unanswered = np.maximum(size - counted["answered"], 0)
    predicted = np.minimum(counted["largest_predicted"], counted["largest"] + unanswered)
    largest = np.maximum(counted["largest"], predicted)
    whole = np.maximum(np.maximum(size, counted["answered"]), largest)
    is_dominated = largest > rules.max_share * whole
    return dict.fromkeys(series[is_dominated].tolist(), DOMINANCE) | dict.fromkeys(series[has_few].tolist(), FEW_UNITS)


def tally_businesses(
    inputs: Inputs,
    settings: Methodology,
    parents: dict[str, list[str]],
    first_month: Month,
    lengths: Lengths | None = None,
) -> pd.DataFrame:
    """How many businesses stand behind each total from `first_month` on, and how large the largest is.

    The totals are those in each length of period that a survey has, unless `lengths` names others.
    """
    columns = {name: breakdown_column(name) for name in settings.breakdown_columns}
    columns = {name: column for name, column in columns.items() if column in inputs.responses}
    values = _values(inputs, first_month, ["domain", *columns.values()])
    if values.empty:
        return pd.DataFrame(columns=[*TALLIED, *SUMS, *MAXIMA])

    # Grouping by numbers is much faster than by labels.
    domains = pd.Index(sorted({*values["domain"].cat.categories, *parents}.union(*parents.values())))
    values["domain"] = values["domain"].cat.set_categories(domains).cat.codes
    values["survey"] = values["survey"].cat.codes
    pairs = [(domains.get_loc(leaf), domains.get_loc(parent)) for parent, leaves in parents.items() for leaf in leaves]
    ancestors = pd.DataFrame(pairs, columns=["domain", "parent"], dtype=int)

    tallies = []
    for name, own in values.groupby("variable", observed=True):
        variable = str(name)
        for breakdown in ["", *(name for name in settings.breakdowns.get(variable, []) if name in columns)]:
            codes, categories = pd.factorize(own[columns[breakdown]]) if breakdown else (0, pd.Index([""]))
            for length in sorted(own["months"].unique()) if lengths is None else lengths[variable]:
                rows = _contributions(own.assign(category=codes), length, settings.kind_of(variable))
                tally = _with_parents(rows, ancestors)
                labels = {"domain": domains[tally["domain"]], "category": categories.astype("str")[tally["category"]]}
                tallies.append(tally.assign(**labels, variable=variable, breakdown=breakdown, months=length))
    return pd.concat(tallies, ignore_index=True)


def _values(inputs: Inputs, first_month: Month, places: list[str]) -> pd.DataFrame:
    """Each row's value as `predicted`; as `given` unless it is a stand-in; and as `answer` unless it is imputed too."""
    responses, columns = inputs.responses, ["variable", "survey", "unit", "month", "months", *places]
    values, is_answer = responses["value"], answered(responses)
    given = responses[columns].assign(responds=is_answer, answer=values * is_answer, given=values, predicted=values)
    given = given[values.notna() & (responses["month"] >= first_month)]
    absent = _stand_ins(inputs, first_month, places)
    absent = absent[columns].assign(responds=False, answer=0.0, given=0.0, predicted=absent["value"])
    both = pd.concat([given, absent], ignore_index=True) if len(absent) else given
    return both.astype(dict.fromkeys(["variable", "survey", *places], "category"))


def _contributions(values: pd.DataFrame, length: int, kind: Kind) -> pd.DataFrame:
    """What each row adds to the period of this length that holds it."""
    first_months, months = values["month"].to_numpy(), values["months"].to_numpy()
    counts = months <= length
    if kind == "end_of_period":
        counts &= (first_months + months) % length == 0
    weights = months / length if kind == "average" else 1
    columns = {name: values[name].to_numpy() for name in ("domain", "category", "survey", "unit", "responds")}
    columns |= {name: values[name].to_numpy() * weights for name in ("answer", "given", "predicted")}
    columns["start"] = first_months - first_months % length
    return pd.DataFrame({name: column[counts] for name, column in columns.items()})


def _with_parents(rows: pd.DataFrame, ancestors: pd.DataFrame) -> pd.DataFrame:
    """The tallies of the domains, and of the parents, which add them up. A unit in several domains is counted anew."""
    is_in_several = rows["domain"].groupby(rows["unit"]).transform("nunique").to_numpy() > 1
    settled = _tally(rows[~is_in_several])
    tallies = [settled, _moved_up(settled, ancestors)]
    if is_in_several.any():
        tallies += [_tally(rows[is_in_several]), _tally(_moved_up(rows[is_in_several], ancestors))]
    return _added_up(pd.concat(tallies))


def _moved_up(rows: pd.DataFrame, ancestors: pd.DataFrame) -> pd.DataFrame:
    """The rows once for each ancestor of their domain, with that ancestor as their domain."""
    rows = rows.merge(ancestors, on="domain")
    rows["domain"] = rows.pop("parent")
    return rows


def _tally(rows: pd.DataFrame) -> pd.DataFrame:
    """The tally of each cell. A business that is in two surveys counts once, with the larger of its values."""
    in_survey = rows.groupby([*CELL, "unit", "survey"]).sum().abs()
    businesses = in_survey.groupby([*CELL, "unit"]).max()
    counted = {
        "respondents": businesses["responds"] > 0,
        "non_zero": businesses["answer"] > 0,
        "answered": businesses["answer"],
        "largest": businesses["given"],
        "largest_predicted": businesses["predicted"],
    }
    return _added_up(pd.DataFrame(counted))


def _added_up(tallies: pd.DataFrame) -> pd.DataFrame:
    by_cell = tallies.groupby(CELL)
    return pd.concat([by_cell[SUMS].sum(), by_cell[MAXIMA].max()], axis=1).reset_index()


def _stand_ins(inputs: Inputs, first_month: Month, places: list[str]) -> pd.DataFrame:
    """Rows like the responses for absent take-all units, with the unit's nearest value and its `places` at the time.

    A giant that is predicted dominates its total as much as one that answers.
    """
    responses = inputs.responses
    strata = _mostly_sampled(inputs)
    given = responses.loc[responses["value"].notna(), [*OWN_SERIES, "month", "months", "value"]]
    periods = given.loc[given["month"] >= first_month, ["survey", "variable", "month", "months"]].drop_duplicates()

    stays = _stays(inputs, places).merge(strata, on=STRATUM)
    given = given[given["unit"].isin(stays["unit"])]
    expected = given[OWN_SERIES].drop_duplicates().merge(periods, on=["survey", "variable"])
    absent = expected.merge(given, how="left", on=[*OWN_SERIES, "month", "months"])
    absent = absent[absent["value"].isna()].drop(columns="value").merge(stays, on=["survey", "unit"])
    absent = absent[absent["month"].between(absent["first_month"], absent["last_month"])]
    nearest = given.drop(columns="months").sort_values("month")
    return pd.merge_asof(absent.sort_values("month"), nearest, on="month", by=OWN_SERIES, direction="nearest")


def _mostly_sampled(inputs: Inputs) -> pd.DataFrame:
    sampled = inputs.responses.groupby(STRATUM, observed=True)["unit"].nunique()
    if inputs.frame is None:
        sizes = inputs.responses.groupby(STRATUM, observed=True)["population_size"].min()
    else:
        # Units that come and go must not make a stratum look larger than it ever was.
        frame, months = inputs.frame, inputs.responses["month"]
        presence = frame["last_month"].clip(upper=months.max()) - frame["first_month"].clip(lower=months.min()) + 1
        shares = presence.clip(lower=0) / (months.max() - months.min() + 1)
        sizes = shares.groupby([frame[name] for name in STRATUM], observed=True).sum()
    both = sampled.rename("sampled").reset_index().merge(sizes.rename("size").reset_index(), on=STRATUM)
    mostly: pd.DataFrame = both.loc[both["sampled"] >= MOSTLY_SAMPLED * both["size"], STRATUM]
    return mostly


def _stays(inputs: Inputs, places: list[str]) -> pd.DataFrame:
    """Where each unit was, and when. Without a frame, it stays where it was listed until it is listed again or ends."""
    columns = list(dict.fromkeys([*STRATUM, *places, "unit", "first_month", "last_month"]))
    if inputs.frame is not None:
        return inputs.frame[columns]
    listed = inputs.responses.drop_duplicates(["survey", "unit", "month"]).sort_values("month")
    months = listed.groupby(["survey", "unit"], observed=True)["month"]
    first_month = np.where(months.shift(1).isna(), listed["first_month"], listed["month"])
    last_month = (months.shift(-1) - 1).fillna(listed["last_month"])
    return listed.assign(first_month=first_month, last_month=last_month)[columns]
