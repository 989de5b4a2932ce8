"""A study's results, each with its Monte Carlo error, as a table and a chart."""

from pathlib import Path

import numpy as np
import pandas as pd

from estimation.arrays import Floats, divide
from tasks.reading.formats import write_csv
from tasks.reading.rendering import MISSING, load_templates
from tasks.run.estimate.figures import NORMAL_QUANTILE
from tasks.study.replicates import Draw, Name
from tasks.study.setup import Setup

CHART_RATIOS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10)


def summarise(setup: Setup, draws: list[Draw]) -> pd.DataFrame:
    errors = {name: np.stack([draw.errors[name] for draw in draws], axis=1) for name in draws[0].errors}
    squared = {name: (error**2).mean(axis=1) for name, (error, _) in errors.items()}  # (replicates, lags)
    sizes = np.mean([draw.sample_sizes for draw in draws], axis=0)
    curve = np.array([squared["standard", index].mean(axis=0) for index in range(len(sizes))])[np.argsort(sizes)]
    months, rows = setup.register.periods[0].months, []
    for column, lag in enumerate(setup.lags):
        baseline = squared["standard", 0][:, column]
        for name in sorted(errors, key=lambda name: (["standard", "chained", "aligned"].index(name[0]), name[1])):
            if name[0] == "standard" and name[1]:
                continue
            (error, std_error), own = errors[name][..., column], squared[name][:, column]
            covered = np.where(np.isnan(std_error), np.nan, np.abs(error) <= NORMAL_QUANTILE * std_error)
            ratio = float(divide(own.mean(), baseline.mean(), otherwise=np.nan))
            ratio_error = float(divide(_mean(own - ratio * baseline)[1], baseline.mean(), otherwise=np.nan))
            low, needed, high = (
                _sample_needed(np.sort(sizes), curve[:, column], (ratio + step * ratio_error) * baseline.mean())
                for step in (1, 0, -1)
            )
            if name[0] == "standard":
                low = needed = high = float(sizes[0])
            scores = {"mse": _mean(own), "mse_ratio": (ratio, ratio_error), "bias": _mean(error.mean(axis=1))}
            scores |= {
                "coverage": _mean(covered.mean(axis=1)),
                "sample_needed": (needed, max(high - needed, needed - low)),
            }
            row = {"measure": f"{lag * months}-month growth" if lag else "total", **_describe(setup, name)}
            rows.append(
                row
                | {
                    f"{score}{end}": pair[n]
                    for score, pair in scores.items()
                    for n, end in enumerate(("", "_mc_error"))
                }
            )
    return pd.DataFrame(rows).astype({"window_months": "Int64"})


def _mean(by_replicate: Floats) -> tuple[float, float]:
    return float(by_replicate.mean()), float(by_replicate.std(ddof=1) / np.sqrt(len(by_replicate)))


def _sample_needed(sizes: Floats, mse: Floats, wanted: float) -> float:
    """Between the sizes that were tried, on log scales. Infinite if the largest falls short."""
    if not wanted > 0:
        return np.nan
    falling = np.log(np.maximum(np.minimum.accumulate(mse), 1e-30))
    return float(np.exp(np.interp(-np.log(wanted), -falling, np.log(sizes), left=np.nan, right=np.inf)))


def _describe(setup: Setup, name: Name) -> dict[str, object]:
    estimator, index = name
    months = setup.register.periods[0].months
    window, links, covariance = index * months if estimator == "chained" else None, "", ""
    if estimator == "aligned":
        variant = setup.variants[index]
        window, covariance = (
            variant.window * months,
            variant.method.covariance + " corrected" * variant.method.bias_correction,
        )
        links = " ".join(map(str, variant.method.lags))
    return {"estimator": estimator, "window_months": window, "links": links, "covariance": covariance}


def _label(row: dict[object, object]) -> str:
    window = "" if pd.isna([row["window_months"]])[0] else f", {row['window_months']} months"
    return f"{row['estimator']}{window}" + (f", links {row['links']}, {row['covariance']}" if row["covariance"] else "")


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """Each figure ± its Monte Carlo error. Errors and bias are in per cent of a total, or points of growth."""

    def shown(values: "pd.Series[float]", errors: "pd.Series[float]", digits: int) -> list[str]:
        return [
            MISSING if np.isnan(v) else "beyond all tried" if np.isinf(v) else f"{v:.{digits}f} ± {e:.{digits}f}"
            for v, e in zip(values, errors, strict=True)
        ]

    rmse = np.sqrt(table["mse"])
    return pd.DataFrame(
        {
            "measure": table["measure"],
            "estimator": [_label(dict(row.items())) for _, row in table.iterrows()],
            "root mse, %": shown(100 * rmse, 50 * table["mse_mc_error"] / rmse, 2),
            "mse / standard": shown(table["mse_ratio"], table["mse_ratio_mc_error"], 3),
            "bias, %": shown(100 * table["bias"], 100 * table["bias_mc_error"], 2),
            "coverage, %": shown(100 * table["coverage"], 100 * table["coverage_mc_error"], 1),
            "standard sample needed": shown(table["sample_needed"], table["sample_needed_mc_error"], 0),
        }
    )


def draw_study_chart(table: pd.DataFrame) -> str:
    """One panel for each measure: the ratio of mean squared errors, and two Monte Carlo errors on either side."""
    scale = np.log(CHART_RATIOS)

    def place(ratio: float) -> float:
        return round(float(np.interp(np.log(max(np.nan_to_num(ratio), 1e-9)), scale[[0, -1]], [0, 200])), 1)

    compared = table[table["estimator"] != "standard"]
    panels = {
        measure: [
            (row["estimator"], *(place(row["mse_ratio"] + step * row["mse_ratio_mc_error"]) for step in (-2, 0, 2)))
            for row in rows.to_dict("records")
        ]
        for measure, rows in compared.groupby("measure", sort=False)
    }
    labels = list(dict.fromkeys(_label(dict(row.items())) for _, row in compared.iterrows()))
    ticks = [(place(ratio), f"{ratio:g}") for ratio in CHART_RATIOS]
    templates = load_templates(Path(__file__).with_name("templates"))
    return templates.get_template("study.svg").render(panels=panels, labels=labels, ticks=ticks)


def write_study(table: pd.DataFrame, folder: Path) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    write_csv(table, folder / "study.csv")
    (folder / "study.svg").write_text(draw_study_chart(table), encoding="utf-8")
    return [folder / "study.csv", folder / "study.svg"]
