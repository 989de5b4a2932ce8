"""The newest figures of the categories, for the report. Prefect's artifacts have none."""

import pandas as pd
import sqlalchemy as sa

from estimation.core.period import Period
from schemas.keys import SERIES
from sql.store.figures import LEVELS, figures_since
from sql.store.withheld import SeriesLabels
from tasks.disclosure.contributions import tally_businesses
from tasks.outputs.audit.replay import recorded_inputs
from tasks.outputs.report.overview import Overview, with_lengths
from tasks.periods import first_months_of
from tasks.publish.response_counts import MIN_RESPONDENTS

HEADLINE = ["domain", "variable", "period", "base_period"]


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
    is_withheld = pd.MultiIndex.from_frame(rows[SERIES]).isin([*overview.withheld, ("", "", "", "")])
    rows = rows.assign(is_shown=_has_enough_respondents(connection, overview, rows) & ~is_withheld)
    growth = rows[rows["lag"] > 0].sort_values("lag").drop_duplicates(SERIES, keep="last")
    growth = growth.loc[growth["is_shown"], [*SERIES, "base_period", "estimate", "upper"]]
    levels = rows[rows["lag"] == 0].drop(columns="base_period")
    return levels.merge(growth, how="left", on=SERIES, suffixes=("", "_growth")).sort_values(SERIES)


def _has_enough_respondents(connection: sa.Connection, overview: Overview, rows: pd.DataFrame) -> list[bool]:
    """In the period and in its base; and for a ratio, in both its variables."""
    vintage = overview.vintage
    first_month = int(first_months_of(pd.concat([rows["period"], rows["base_period"]])).min()) if len(rows) else 0
    tallies = tally_businesses(
        recorded_inputs(connection, vintage), vintage.configuration, vintage.summary.parents, first_month
    )
    enough = tallies.loc[tallies["respondents"] >= MIN_RESPONDENTS, [*SERIES, "start", "months"]]
    known = {(tuple(row[:4]), str(Period(*map(int, row[4:])))) for row in enough.itertuples(index=False)}

    def has_enough(series: SeriesLabels, periods: tuple[str, ...]) -> bool:
        domain, variable, *category = series
        variables = vintage.configuration.ratios.get(variable, [variable])
        return all(((domain, name, *category), period) in known for name in variables for period in periods if period)

    return [has_enough(row[:4], row[4:]) for row in rows[[*SERIES, "period", "base_period"]].itertuples(index=False)]
