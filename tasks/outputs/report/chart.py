"""Each series' charts: lines with interval bands, as SVG, small enough for 200 domains on a page and sharp in print."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import sqlalchemy as sa
from markupsafe import Markup

from estimation.core.arrays import Floats
from estimation.core.period import Period
from schemas.keys import WHOLE_SERIES, SeriesKey
from sql.store.figures import LEVELS, figures_since
from tasks.outputs.rendering import templates, with_unit
from tasks.outputs.report.overview import Overview, shortest_periods

CHART_MONTHS = 48
WIDTH, HEIGHT = 520, 250
LEFT, RIGHT, TOP, BOTTOM = 56, 494, 46, 226
# Told apart by colour-blind readers too, and by their dashes in grey print.
STYLES = {"aligned": ("#0b5cad", "none"), "standard": ("#c8690a", "5 3")}


@dataclass(frozen=True)
class Line:
    name: str
    estimates: Floats
    lower: Floats
    upper: Floats


def load_charts(
    connection: sa.Connection, overview: Overview, domains: list[str] | None = None
) -> dict[SeriesKey, list[Markup]]:
    """The charts of each whole series: its totals, and its growth over the longest link."""
    vintage = overview.vintage
    wanted = {"estimator": ["aligned", "standard"], "measure": [*LEVELS, "growth"], "domain": domains}
    rows = figures_since(
        connection, vintage.vintage, min(vintage.first_month, vintage.last_month - CHART_MONTHS), **wanted
    )
    charts: dict[SeriesKey, list[Markup]] = {}
    for (domain, variable), own in shortest_periods(rows).groupby(WHOLE_SERIES, sort=False):
        series = SeriesKey(str(domain), str(variable))
        charts[series] = []
        for lag in sorted({0, own["lag"].max()}):
            labels, lines = _chart_lines(own, lag)
            level = "Ratio" if (own["measure"] == "ratio").any() else "Total"
            total = with_unit(level, overview.units.get(series.variable, ""))
            title = f"Growth on {lag} month{'s' * int(lag > 1)} earlier" if lag else total
            final = sum(Period.parse(label).end <= vintage.final_through for label in labels)
            charts[series].append(draw_chart(f"{title}, with 95% intervals", labels, lines, final, bool(lag)))
    return charts


def _chart_lines(rows: pd.DataFrame, lag: int) -> tuple[list[str], list[Line]]:
    """The labels and lines of a series from `shortest_periods`: its totals for lag 0, or its growth in per cent."""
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


def draw_chart(
    title: str, labels: list[str], lines: list[Line], provisional_from: int, in_per_cent: bool = False
) -> Markup:
    """The SVG, which is empty if there is nothing to draw. The labels from index `provisional_from` on are shaded."""
    lines = [line for line in lines if np.isfinite(line.estimates).any()]
    if not lines:
        return Markup()
    values = np.array([[line.estimates, line.lower, line.upper] for line in lines])
    ticks = _ticks(np.nanmin(values), np.nanmax(values))
    x = np.linspace(LEFT + 8, RIGHT - 8, len(labels)) if len(labels) > 1 else np.array([(LEFT + RIGHT) / 2])

    def y(value: Floats) -> Floats:
        return np.interp(value, ticks[[0, -1]], [BOTTOM, TOP])

    drawn = []
    for line in lines:
        runs = _runs(np.isfinite(line.estimates))
        bands = _runs(np.isfinite(line.lower))
        drawn.append(
            {
                "name": line.name,
                "style": STYLES[line.name],
                "path": "".join(_path(x[run], y(line.estimates[run])) for run in runs),
                "dots": [
                    (round(float(x[i])), round(float(y(line.estimates[i]))))
                    for run in runs
                    if len(run) == 1
                    for i in run
                ],
                "band": "".join(
                    _path(x[[*run, *run[::-1]]], y(np.append(line.upper[run], line.lower[run][::-1]))) + "Z"
                    for run in bands
                ),
            }
        )
    step = math.ceil(len(labels) / 6)
    return Markup(
        templates.get_template("chart.svg").render(
            title=title,
            box=(WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM),
            lines=drawn,
            y_ticks=[
                (round(float(height), 1), label)
                for height, label in zip(y(ticks), _tick_labels(ticks, in_per_cent), strict=True)
            ],
            x_ticks=[(round(x[index]), labels[index]) for index in range(len(labels) - 1, -1, -step)],
            provisional=round(float(x[provisional_from])) - 6 if provisional_from < len(labels) else None,
        )
    )


def _runs(present: np.ndarray) -> list[np.ndarray]:
    positions = np.flatnonzero(present)
    return [run for run in np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1) if len(run)]


def _path(x: Floats, y: Floats) -> str:
    return "M" + " ".join(f"{a:.0f},{b:.1f}" for a, b in zip(x.tolist(), y.tolist(), strict=True))


def _ticks(low: float, high: float) -> Floats:
    rough = max(high - low, 1e-3 * abs(high)) / 5 or 1
    power = 10.0 ** math.floor(math.log10(rough))
    step = power * next(factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    first = math.floor(low / step)
    return np.arange(first, max(math.ceil(high / step), first + 1) + 1, dtype=float) * float(step)


def _tick_labels(ticks: Floats, in_per_cent: bool) -> list[str]:
    if in_per_cent:
        return [f"{tick:,.10g}%" if tick else "0" for tick in ticks]
    thousands = min(int(math.log10(max(np.abs(ticks).max(), 1)) // 3), 4)
    return [f"{tick / 1000**thousands:.6g}{('', 'k', 'M', 'bn', 'tn')[thousands] * bool(tick)}" for tick in ticks]
