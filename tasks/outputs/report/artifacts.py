"""What a run shows in the Prefect UI."""

from typing import Any

import sqlalchemy as sa
from prefect.artifacts import create_markdown_artifact, create_table_artifact

from schemas.config.settings import Settings
from schemas.keys import SeriesKey
from schemas.notices import Notice
from schemas.vintage import RuleCount
from tasks.outputs.rendering import comparison, escape, figure, markdown_image, markdown_table, percent
from tasks.outputs.report.chart import load_charts
from tasks.outputs.report.overview import Overview, load_overview, load_revisions, without
from tasks.publish.outcome import as_lines, standing_of

MAX_ROWS = 200
MAX_HEADLINES = 30


def _show_table(project: str, key: str, description: str, rows: list[dict[str, Any]]) -> None:
    if rows:
        shortened = f" The first {MAX_ROWS} of {len(rows)}." if len(rows) > MAX_ROWS else ""
        create_table_artifact(rows[:MAX_ROWS], key=f"{project}-{key}", description=description + shortened)


def show_validation(project: str, counts: list[RuleCount]) -> None:
    ordered = [count.model_dump() for count in sorted(counts, key=lambda count: (not count.failed, count.severity))]
    _show_table(project, "validation", "Rows per rule. `panelalign findings` lists them locally.", ordered)


def show_outcome(project: str, text: str, attention: list[Notice]) -> None:
    """Show how a run ended, and what needs attention. `text` starts with its headline."""
    lines = [escape(line) for line in text.splitlines()]
    create_markdown_artifact("\n\n".join(lines), key=f"{project}-outcome", description=lines[0])
    heading, *_ = as_lines(attention)
    listed = "\n".join(f"{number}. {escape(str(item))}" for number, item in enumerate(attention, 1))
    worst = escape(str(attention[0]) if attention else heading)
    create_markdown_artifact(f"### {heading}\n\n{listed}", key=f"{project}-attention", description=worst)


def show_vintage(settings: Settings, connection: sa.Connection, number: int) -> None:
    project, overview = settings.schedule.name, load_overview(connection, number, settings)
    standing = f"{escape(str(standing_of(overview.vintage)))}. " if overview.vintage.state != "released" else ""
    create_markdown_artifact(
        _headlines(connection, overview, standing), key=f"{project}-headlines", description=standing or None
    )
    rates = [
        {name: row[name] for name in ("domain", "variable", "survey", "period", "sampled", "respondents")}
        | {"response": percent(row["response_rate"]), "overlap": percent(row["overlap_rate"])}
        for row in overview.rates.sort_values("response_rate").to_dict("records")
    ]
    _show_table(project, "response", f"{standing}Response and overlap rates, lowest response first.", rates)
    flags = [{str(name): cell for name, cell in row.items()} for row in overview.flags.to_dict("records")]
    _show_table(project, "flags", f"{standing}Flags on the newest figures.", flags)
    vintage = overview.vintage
    revisions = without(load_revisions(connection, vintage, vintage.unrevised_through + 1), overview.hidden)
    revisions = revisions[(revisions["vintage"] == number) & (revisions["measure"] == "total")]
    revised = [
        {name: row[name] for name in ("domain", "variable", "period")}
        | {"was": figure(row["previous"], "total"), "now": figure(row["estimate"], "total")}
        | {"unit": overview.units.get(row["variable"], ""), "revision": percent(row["revision"], 2, "+")}
        for row in revisions.sort_values("revision", key=abs, ascending=False).to_dict("records")
    ]
    _show_table(project, "revisions", f"{standing}Revised totals, largest first.", revised)


def _headlines(connection: sa.Connection, overview: Overview, standing: str) -> str:
    vintage, rows = overview.vintage, overview.headlines.head(MAX_HEADLINES).to_dict("records")
    surveys = escape(", ".join(vintage.configuration.surveys))
    parts = [f"## {surveys}, {vintage.period}, vintage {vintage.vintage}"]
    if standing:
        parts.append(f"**{standing.strip()}**")
    if rows:
        top = SeriesKey(rows[0]["domain"], rows[0]["variable"])
        charts = load_charts(connection, overview, [top.domain])[top]
        parts += [
            f"### {escape(top.domain)}, {escape(top.variable)}",
            " ".join(markdown_image(svg) for svg in charts if svg),
        ]
    header = ["Domain", "Variable", "Period", "Figure", "Aligned", "95% interval", "Standard", "Variance gained"]
    cells = []
    for row in rows:
        estimate, lower, upper, standard = (
            figure(row[n], row["measure"]) for n in ("estimate", "lower", "upper", "estimate_standard")
        )
        labels = [row["domain"], row["variable"], row["period"], comparison(row, overview.units[row["variable"]])]
        cells.append([*labels, estimate, f"{lower} to {upper}", standard, percent(row["variance_gained"], 0)])
    parts.append(markdown_table(header, cells))
    if overview.hidden or len(overview.headlines) > len(rows):
        parts.append(
            "`panelalign export` has all series, including those that are confidential or have too few respondents."
        )
    return "\n\n".join(parts)
