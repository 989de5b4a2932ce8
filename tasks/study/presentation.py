"""A study's results as a readable table, a chart, files, and an artifact in the Prefect UI."""

from pathlib import Path

import numpy as np
import pandas as pd
from prefect.artifacts import create_markdown_artifact

from tasks.outputs.files import write_csv
from tasks.outputs.rendering import MISSING, escape, load_templates, markdown_image, markdown_table

CHART_RATIOS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10)


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """The table with each score ± its Monte Carlo error. Errors and bias are in per cent, or in points of growth."""

    def shown(values: "pd.Series[float]", errors: "pd.Series[float]", digits: int) -> list[str]:
        return [
            MISSING if np.isnan(v) else "beyond all tried" if np.isinf(v) else f"{v:.{digits}f} ± {e:.{digits}f}"
            for v, e in zip(values, errors, strict=True)
        ]

    rmse = np.sqrt(table["mse"])
    columns = pd.DataFrame(
        {
            "domain": table["domain"],
            "measure": table["measure"],
            "estimator": [_label(dict(row.items())) for _, row in table.iterrows()],
            "root mse, %": shown(100 * rmse, 50 * table["mse_mc_error"] / rmse, 2),
            "mse / standard": shown(table["mse_ratio"], table["mse_ratio_mc_error"], 3),
            "bias, %": shown(100 * table["bias"], 100 * table["bias_mc_error"], 2),
            "coverage, %": shown(100 * table["coverage"], 100 * table["coverage_mc_error"], 1),
            "standard sample needed": shown(table["sample_needed"], table["sample_needed_mc_error"], 0),
            "missing, %": shown(100 * table["missing"], 100 * table["missing_mc_error"], 1),
        }
    )
    says_nothing = {"domain": table["domain"].nunique() == 1, "missing, %": not table["missing"].any()}
    return columns.drop(columns=[name for name, dropped in says_nothing.items() if dropped])


def _label(row: dict[object, object]) -> str:
    window = "" if pd.isna([row["window_months"]])[0] else f", {row['window_months']} months"
    return f"{row['estimator']}{window}" + (f", links {row['links']}, {row['covariance']}" if row["covariance"] else "")


def draw_study_chart(table: pd.DataFrame) -> str:
    """The ratios of mean squared errors: a panel for each measure, in a row for TOTAL and one for the domains."""
    scale = np.log(CHART_RATIOS)

    def place(ratio: float) -> float:
        return round(float(np.interp(np.log(max(ratio, 1e-9)), scale[[0, -1]], [0, 200])), 1)

    compared = table[table["estimator"] != "standard"]
    panels: dict[str, dict[str, list[tuple[str, list[float]]]]] = {}
    for row in compared.to_dict("records"):
        title = f"{row['domain']}: {row['measure']}" if table["domain"].nunique() > 1 else row["measure"]
        ratios = [row["mse_ratio"] + step * row["mse_ratio_mc_error"] for step in (-2, 0, 2)]
        places = [] if np.isnan(ratios).any() else [place(ratio) for ratio in ratios]
        panels.setdefault(row["domain"], {}).setdefault(title, []).append((row["estimator"], places))
    labels = list(dict.fromkeys(_label(dict(row.items())) for _, row in compared.iterrows()))
    ticks = [(place(ratio), f"{ratio:g}") for ratio in CHART_RATIOS]
    templates = load_templates(Path(__file__).with_name("templates"))
    return templates.get_template("study.svg").render(rows=list(panels.values()), labels=labels, ticks=ticks)


def write_study(table: pd.DataFrame, folder: Path) -> list[Path]:
    """Write the table and the chart to the folder, and return their paths."""
    folder.mkdir(parents=True, exist_ok=True)
    write_csv(table, folder / "study.csv")
    (folder / "study.svg").write_text(draw_study_chart(table), encoding="utf-8")
    return [folder / "study.csv", folder / "study.svg"]


def show_study(title: str, notes: list[str], table: pd.DataFrame, chart: str) -> None:
    """Show the results in the Prefect UI."""
    parts = [
        f"## {escape(title)}",
        *map(escape, notes),
        markdown_image(chart),
        markdown_table(list(table.columns), table.to_numpy().tolist()),
    ]
    create_markdown_artifact("\n\n".join(parts), key="study")
