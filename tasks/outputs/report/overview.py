"""A vintage at a glance: the tables behind the report and Prefect's artifacts. They hold no unit-level data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import sqlalchemy as sa

from estimation.core.period import Month, Period
from schemas.config.methodology import Methodology
from schemas.config.settings import Settings
from schemas.keys import KEY, SERIES, WHOLE_SERIES, SeriesKey
from sql.store.figures import LEVELS, figure_history, figures_since, response_counts_at
from sql.store.tables import figures
from sql.store.vintages import Vintage, get_vintage
from sql.store.withheld import withheld_at
from tasks.disclosure.history import keys_of
from tasks.disclosure.primary import tally_businesses
from tasks.outputs.export import units_of
from tasks.outputs.replay import recorded_inputs
from tasks.periods import first_months_of, last_months_of, lengths_of
from tasks.publish.response_counts import MIN_RESPONDENTS, response_rate, too_few_to_show
from tasks.run.inputs import TOTAL

HEADLINE = [*WHOLE_SERIES, "period", "base_period"]


@dataclass(frozen=True)
class Overview:
    vintage: Vintage
    rates: pd.DataFrame  # by domain, variable and survey
    hidden: set[SeriesKey]  # the whole series that are withheld, or have too few respondents to show
    withheld: set[SeriesKey]  # the series that a public export leaves out
    headlines: pd.DataFrame  # the newest aligned total and growth rates of each series, with `variance_gained`
    flags: pd.DataFrame  # how many series carry each flag in their headlines
    units: dict[str, str]  # by variable; empty where none is set


def load_overview(connection: sa.Connection, number: int | None, settings: Settings) -> Overview:
    """The overview of a vintage. Today's `settings` give the unit of a variable for which it recorded none."""
    vintage = get_vintage(connection, number)
    counts = response_counts_at(connection, vintage.vintage)
    rates = counts.assign(response_rate=response_rate(counts), overlap_rate=counts["overlap"] / counts["respondents"])
    listed = withheld_at(connection, vintage, or_since=True)
    withheld = set() if listed is None else set(keys_of(listed))
    hidden = too_few_to_show(counts, vintage.summary.parents)
    hidden |= {key for key in withheld if not key.breakdown}
    ratios = vintage.configuration.ratios.items()
    hidden |= {SeriesKey(key.domain, name) for key in hidden for name, pair in ratios if key.variable in pair}
    newest_months = sorted({Period.parse(label).end for label in counts["period"].unique()})
    rows = figures_since(
        connection, vintage.vintage, newest_months[0], estimator=["aligned", "standard"], measure=[*LEVELS, "growth"]
    )
    headlines = _wholes_first(_headlines(rows), vintage.configuration)
    flagged = without(headlines, hidden if withheld else set())
    flagged = flagged.assign(flag=flagged["flags"].str.split()).explode("flag").drop_duplicates([*WHOLE_SERIES, "flag"])
    flags = flagged.groupby("flag")["domain"].agg(series="size", examples=lambda names: ", ".join(names.unique()[:5]))
    units = units_of(rows["variable"].unique(), vintage, settings)
    return Overview(vintage, rates, hidden, withheld, without(headlines, hidden), flags.reset_index(), units)


def _headlines(rows: pd.DataFrame) -> pd.DataFrame:
    rows = shortest_periods(rows)
    rows = rows[rows["month"] == rows.groupby(WHOLE_SERIES)["month"].transform("max")]
    key = [*WHOLE_SERIES, "period", "base_period"]
    standard = rows[rows["estimator"] == "standard"].sort_values("std_error").drop_duplicates(key)
    standard = standard[[*key, "estimate", "std_error"]]
    both = rows[rows["estimator"] == "aligned"].merge(standard, how="left", on=key, suffixes=("", "_standard"))
    return both.assign(variance_gained=1 - (both["std_error"] / both["std_error_standard"].replace(0, np.nan)) ** 2)


def _wholes_first(headlines: pd.DataFrame, settings: Methodology) -> pd.DataFrame:
    """The headlines of each domain in the order of wholes, parts and ratios."""
    later = [*(part for parts in settings.parts.values() for part in parts), *settings.ratios]
    places = headlines["variable"].map({name: place for place, name in enumerate(later, 1)}).fillna(0)
    return headlines.assign(place=places).sort_values(["later", "domain", "place"], kind="stable")


def load_revisions(connection: sa.Connection, vintage: Vintage, first_month: Month = 0) -> pd.DataFrame:
    """Every revision of an aligned total or ratio, as a share of it, and of a growth rate, as a difference."""
    history = figure_history(
        connection, vintage.vintage, figures.c.month >= first_month, estimator=["aligned"], measure=[*LEVELS, "growth"]
    )
    history = history.assign(previous=history.groupby(KEY)["estimate"].shift())
    history = history[(history["estimate"] - history["previous"]).abs() > 0]
    scale = history["previous"].abs().where(history["measure"].isin(LEVELS), 1).replace(0, np.nan)
    return history.assign(revision=(history["estimate"] - history["previous"]) / scale)


def load_categories(connection: sa.Connection, overview: Overview) -> pd.DataFrame:
    """A row for each category under a headline, with its level and its growth over the longest link.

    One that is withheld, or has too few respondents to show, keeps its row, and has `is_shown` false.
    """
    vintage, headlines = overview.vintage, overview.headlines
    breakdowns = vintage.configuration.breakdown_columns
    if not breakdowns or headlines.empty:
        return pd.DataFrame(columns=SERIES)
    wanted = {"estimator": ["aligned"], "measure": [*LEVELS, "growth"], "breakdown": breakdowns}
    rows = figures_since(connection, vintage.vintage, int(headlines["month"].min()), **wanted)
    rows = with_lengths(rows[rows["flags"] != "withdrawn"].merge(headlines[HEADLINE]))
    is_withheld = np.array([key in overview.withheld for key in keys_of(rows)], bool)
    rows = rows.assign(is_shown=_has_enough_respondents(connection, overview, rows) & ~is_withheld)
    growth = rows[rows["lag"] > 0].sort_values("lag").drop_duplicates(SERIES, keep="last")
    growth = growth.loc[growth["is_shown"], [*SERIES, "base_period", "estimate", "upper"]]
    levels = rows[rows["lag"] == 0].drop(columns="base_period")
    return levels.merge(growth, how="left", on=SERIES, suffixes=("", "_growth")).sort_values(SERIES)


def _has_enough_respondents(connection: sa.Connection, overview: Overview, rows: pd.DataFrame) -> list[bool]:
    """Whether each row has enough respondents in its period and its base; for a ratio, in both its variables."""
    vintage = overview.vintage
    first_month = int(first_months_of(pd.concat([rows["period"], rows["base_period"]])).min()) if len(rows) else 0
    tallies = tally_businesses(
        recorded_inputs(connection, vintage), vintage.configuration, vintage.summary.parents, first_month
    )
    enough = tallies[tallies["respondents"] >= MIN_RESPONDENTS]
    spans = zip(enough["start"].tolist(), enough["months"].tolist(), strict=True)
    known = set(zip(keys_of(enough), (str(Period(*span)) for span in spans), strict=True))

    def has_enough(key: SeriesKey, *periods: str) -> bool:
        variables = vintage.configuration.ratios.get(key.variable, [key.variable])
        return all((key._replace(variable=name), period) in known for name in variables for period in periods if period)

    return [has_enough(*row) for row in zip(keys_of(rows), rows["period"], rows["base_period"], strict=True)]


def without(rows: pd.DataFrame, hidden: set[SeriesKey]) -> pd.DataFrame:
    """The rows of whole domains, less those of the `hidden` series."""
    pairs = [(key.domain, key.variable) for key in hidden]
    return rows[~pd.MultiIndex.from_frame(rows[WHOLE_SERIES]).isin(pairs)] if hidden else rows


def with_lengths(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with `months`, the length of the period, and `lag`, the months back to the base."""
    lags = rows["month"] - last_months_of(rows["base_period"])
    return rows.assign(months=lengths_of(rows["period"]).astype(int), lag=lags.fillna(0).astype(int))


def shortest_periods(rows: pd.DataFrame) -> pd.DataFrame:
    """Each series at its own highest frequency, TOTAL first."""
    rows = with_lengths(rows)
    rows = rows[rows["months"] == rows.groupby(WHOLE_SERIES)["months"].transform("min")]
    return rows.assign(later=rows["domain"] != TOTAL).sort_values(["later", *WHOLE_SERIES, "month", "lag"])
