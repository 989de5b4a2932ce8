"""How far today's method would move the figures of a vintage that another method computed."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from tasks.publish.changes import figures_differ
from tasks.publish.identities import TOLERANCE


def differing(pairs: pd.DataFrame) -> pd.DataFrame:
    """`pairs` has today's figures, and the stored ones as `previous_` columns."""
    return pairs[figures_differ(pairs, TOLERANCE)]


def name_figure(row: "pd.Series[Any]") -> str:
    period = f"{row['measure']} {row['base_period']} to {row['period']}" if row["base_period"] else row["period"]
    return ", ".join(filter(None, [row["domain"], row["variable"], row["survey"], period]))


def describe_differences(moved: pd.DataFrame) -> Iterator[str]:
    """A line for each kind of difference."""
    for estimator, rows in moved.groupby("estimator"):
        totals, growth = rows[rows["measure"] == "total"], rows[rows["measure"] == "growth"]
        growth_moves = growth["estimate"] - growth["previous_estimate"]
        yield from _largest(f"{estimator} totals", totals, _relative_move(totals, "estimate"), "%")
        yield from _largest(f"{estimator} growth rates", growth, growth_moves, " percentage points")
        yield from _largest(f"{estimator} standard errors", rows, _relative_move(rows, "std_error"), "%")
    has_value, had_value = moved["estimate"].notna(), moved["previous_estimate"].notna()
    counted = {
        "have a value today, and had none": has_value & ~had_value,
        "had a value, and have none today": had_value & ~has_value,
        "have other flags": (has_value == had_value) & (moved["flags"] != moved["previous_flags"]),
    }
    for text, applies in counted.items():
        if applies.any():
            yield f"{applies.sum():,} figure(s) {text}"


def _relative_move(rows: pd.DataFrame, column: str) -> "pd.Series[float]":
    """Infinite where the stored number is zero and today's is not."""
    stored = rows[f"previous_{column}"]
    return (rows[column] - stored) / stored.abs()


def _largest(subject: str, rows: pd.DataFrame, moves: "pd.Series[float]", unit: str) -> Iterator[str]:
    sizes = moves.abs()
    if sizes.max() > TOLERANCE:
        position = int(sizes.argmax())
        where = name_figure(rows.iloc[position])
        yield f"Largest move in {subject}: {100 * moves.iloc[position]:+.3g}{unit} ({where})"
