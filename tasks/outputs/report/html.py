"""The release report: one page that needs no other file."""

from datetime import datetime
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd
import sqlalchemy as sa

from estimation.core.period import Period
from schemas.config.settings import Settings
from schemas.keys import WHOLE_SERIES, SeriesKey
from schemas.vintage import describe_causes
from tasks.disclosure.notices import series_name
from tasks.outputs.rendering import templates
from tasks.outputs.report.chart import load_charts
from tasks.outputs.report.overview import (
    load_categories,
    load_overview,
    load_revisions,
    with_lengths,
    without,
)
from tasks.publish.outcome import ALL_CLEAR, HEADING, attention_of, describe_effect
from tasks.publish.response_counts import MIN_RESPONDENTS

LARGEST_REVISIONS = 20


def render_report(connection: sa.Connection, number: int | None, settings: Settings) -> str:
    overview = load_overview(connection, number, settings)
    vintage, headlines = overview.vintage, overview.headlines
    charts = load_charts(connection, overview)
    revisions = with_lengths(without(load_revisions(connection, vintage), overview.hidden))
    revisions = revisions[revisions["months"] == revisions.groupby(WHOLE_SERIES)["months"].transform("min")]
    revisions = revisions.assign(size=revisions["revision"].abs())
    latest = revisions[revisions["vintage"] == vintage.vintage].sort_values("size", ascending=False)
    statistics = revisions.groupby([*WHOLE_SERIES, "lag"]).agg(
        count=("size", "count"), mean=("revision", "mean"), mean_absolute=("size", "mean")
    )
    tables = {"headlines": headlines, "rates": overview.rates, "latest": latest, "statistics": statistics.reset_index()}
    tables["categories"] = load_categories(connection, overview)
    by_series = {name: _records_by_series(table) for name, table in tables.items()}
    sections = [
        {"domain": series.domain, "variable": series.variable, "charts": charts.get(series, [])}
        | {name: records.get(series, []) for name, records in by_series.items()}
        for series in by_series["headlines"]
    ]
    leaves = headlines[~headlines["domain"].isin(vintage.summary.parents)]
    totals = overview.rates.groupby(["survey", "variable", "period"])[["sampled", "respondents", "overlap"]].sum()
    return templates.get_template("report.html").render(
        vintage=vintage,
        surveys=list(vintage.configuration.surveys),
        units=overview.units,
        parts=vintage.configuration.parts,
        ratios=vintage.configuration.ratios,
        attention=attention_of(vintage),
        attention_heading=HEADING,
        all_clear=ALL_CLEAR,
        in_office_time=partial(_in_zone, ZoneInfo(settings.schedule.timezone)),
        sections=sections,
        top=[section for section in sections if section["domain"] == sections[0]["domain"]],
        several_variables=headlines["variable"].nunique() > 1,
        gains=leaves.groupby("lag")["variance_gained"].describe().dropna(subset="50%").reset_index().to_dict("records"),
        response=totals[totals["respondents"] > 0].reset_index().to_dict("records"),
        flags=overview.flags.to_dict("records"),
        largest=latest[latest["measure"] == "total"].head(LARGEST_REVISIONS).to_dict("records"),
        causes=describe_causes(vintage.summary.causes),
        effects=[describe_effect(effect) for effect in vintage.summary.final_effects],
        hidden=[(key.domain, key.variable) for key in sorted(overview.hidden - overview.withheld)],
        withheld=[series_name(key) for key in sorted(overview.withheld)],
        min_respondents=MIN_RESPONDENTS,
        final_through=str(Period(vintage.final_through, 1)),
    )


def _in_zone(zone: ZoneInfo, moment: str) -> str:
    return f"{datetime.fromisoformat(moment).astimezone(zone):%Y-%m-%d %H:%M %Z}"


def _records_by_series(table: pd.DataFrame) -> dict[SeriesKey, list[dict[Any, Any]]]:
    grouped: dict[SeriesKey, list[dict[Any, Any]]] = {}
    for record in table.to_dict("records"):
        grouped.setdefault(SeriesKey(record["domain"], record["variable"]), []).append(record)
    return grouped
