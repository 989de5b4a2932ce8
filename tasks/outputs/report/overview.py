"""A vintage at a glance: the tables behind the report and Prefect's artifacts. They hold no unit-level data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import sqlalchemy as sa

from estimation.core.period import Month, Period
from schemas.config.methodology import Methodology
from schemas.config.settings import Settings
from schemas.keys import KEY, WHOLE_SERIES
from sql.store.figures import LEVELS, figure_history, figures_since, response_counts_at
from sql.store.tables import figures
from sql.store.vintages import Vintage, get_vintage
from sql.store.withheld import SeriesLabels, labels_in, withheld_at
from tasks.outputs.export import units_of
from tasks.outputs.report.chart import Line
from tasks.periods import last_months_of, lengths_of
from tasks.publish.response_counts import response_rate, too_few_to_show
from tasks.run.inputs import TOTAL


@dataclass(frozen=True)
class Overview:
    vintage: Vintage
    rates: pd.DataFrame  # by domain, variable and survey
    hidden: set[tuple[str, str]]  # domains and variables that are withheld, or have too few respondents to show
    withheld: set[SeriesLabels]  # the series that a public export leaves out
    headlines: pd.DataFrame  # the newest aligned total and growth rates of each series, with `variance_gained`
    flags: pd.DataFrame  # how many series carry each flag in their headlines
    units: dict[str, str]  # by variable; empty where none is set


def load_overview(connection: sa.Connection, number: int | None, settings: Settings) -> Overview:
    """Today's `settings` give the unit of a variable for which the vintage recorded none."""
    vintage = get_vintage(connection, number)
    counts = response_counts_at(connection, vintage.vintage)
    rates = counts.assign(response_rate=response_rate(counts), overlap_rate=counts["overlap"] / counts["respondents"])
    withheld = labels_in(withheld_at(connection, vintage, or_since=True))
    hidden = too_few_to_show(counts, vintage.summary.parents)
    hidden |= {(domain, variable) for domain, variable, breakdown, _ in withheld if not breakdown}
    ratios = vintage.configuration.ratios.items()
    hidden |= {(domain, name) for domain, variable in hidden for name, pair in ratios if variable in pair}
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


def without(rows: pd.DataFrame, hidden: set[tuple[str, str]]) -> pd.DataFrame:
    return rows[~pd.MultiIndex.from_frame(rows[WHOLE_SERIES]).isin(list(hidden))] if hidden else rows


def with_lengths(rows: pd.DataFrame) -> pd.DataFrame:
    """Adds `months`, the length of the period, and `lag`, the months back to the base."""
    lags = rows["month"] - last_months_of(rows["base_period"])
    return rows.assign(months=lengths_of(rows["period"]).astype(int), lag=lags.fillna(0).astype(int))


def shortest_periods(rows: pd.DataFrame) -> pd.DataFrame:
    """Each series at its own highest frequency, TOTAL first."""
    rows = with_lengths(rows)
    rows = rows[rows["months"] == rows.groupby(WHOLE_SERIES)["months"].transform("min")]
    return rows.assign(later=rows["domain"] != TOTAL).sort_values(["later", *WHOLE_SERIES, "month", "lag"])


def _headlines(rows: pd.DataFrame) -> pd.DataFrame:
    rows = shortest_periods(rows)
    rows = rows[rows["month"] == rows.groupby(WHOLE_SERIES)["month"].transform("max")]
    key = [*WHOLE_SERIES, "period", "base_period"]
    standard = rows[rows["estimator"] == "standard"].sort_values("std_error").drop_duplicates(key)
    standard = standard[[*key, "estimate", "std_error"]]
    both = rows[rows["estimator"] == "aligned"].merge(standard, how="left", on=key, suffixes=("", "_standard"))
    return both.assign(variance_gained=1 - (both["std_error"] / both["std_error_standard"].replace(0, np.nan)) ** 2)


def _wholes_first(headlines: pd.DataFrame, settings: Methodology) -> pd.DataFrame:
    """Within each domain: then the parts, and then the ratios."""
    later = [*(part for parts in settings.parts.values() for part in parts), *settings.ratios]
    places = headlines["variable"].map({name: place for place, name in enumerate(later, 1)}).fillna(0)
    return headlines.assign(place=places).sort_values(["later", "domain", "place"], kind="stable")


def chart_lines(rows: pd.DataFrame, lag: int) -> tuple[list[str], list[Line]]:
    """Of one series from `shortest_periods`: its totals for lag 0, and otherwise its growth in per cent."""
    rows = rows[rows["lag"] == lag]
    if rows.empty:
        return [], []
    periods = Period.between(Period.parse(rows["period"].iloc[0]).start, rows["month"].iloc[-1], rows["months"].iloc[0])
    labels = [str(period) for period in periods]
    lines = []
    for estimator in ("standard", "aligned"):
        own = rows[rows["estimator"] == estimator].drop_duplicates("period").set_index("period").reindex(labels)
        lines.append(Line(estimator, *own[["estimate", "lower", "upper"]].to_numpy(float).T * (100 if lag else 1)))
    return labels, lines


def load_revisions(connection: sa.Connection, vintage: Vintage, first_month: Month = 0) -> pd.DataFrame:
    """Every revision of an aligned total or ratio, as a share of it, and of a growth rate, as a difference."""
    history = figure_history(
        connection, vintage.vintage, figures.c.month >= first_month, estimator=["aligned"], measure=[*LEVELS, "growth"]
    )
    history = history.assign(previous=history.groupby(KEY)["estimate"].shift())
    history = history[(history["estimate"] - history["previous"]).abs() > 0]
    scale = history["previous"].abs().where(history["measure"].isin(LEVELS), 1).replace(0, np.nan)
    return history.assign(revision=(history["estimate"] - history["previous"]) / scale)
