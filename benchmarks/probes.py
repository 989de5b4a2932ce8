"""Work that is timed from within, in a process of its own: python -m benchmarks.probes NAME ARGUMENT."""

import sqlite3
import sys
import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

# Each probe imports only what it measures, so that its peak memory is its own.
if TYPE_CHECKING:
    from schemas.config.settings import Project
    from tasks.run.inputs import Inputs
    from tasks.run.window import EstimationWindow


def read_sql(path: str) -> float:
    """Time the yardstick: reading both tables over plain sqlite3, in a process that has read them once already."""
    import pandas as pd

    with closing(sqlite3.connect(path)) as connection:
        for _ in ("warm up", "time"):
            started = time.perf_counter()
            rows = [len(pd.read_sql(f"SELECT * FROM {name}", connection)) for name in ("frame", "responses")]
            seconds = time.perf_counter() - started
    print(f"{rows[0]:,} frame rows, {rows[1]:,} responses", file=sys.stderr)
    return seconds


def _validated(config: str) -> tuple["Project", "EstimationWindow", "Inputs"]:
    from schemas.config.settings import load_project
    from tasks.ingest.extracts import read_extracts
    from tasks.run.scope import OpenStore, RunOptions, scope_of
    from tasks.validate.validation import cut_window, validate

    project = load_project(config)
    run = scope_of(OpenStore.without_history(project, RunOptions()))
    validation = validate(read_extracts(project, run.extract_range), project.settings, run.extract_range)
    return project, *cut_window(validation, run)


def estimation(config: str) -> float:
    """Time the way from validated tables to the table of all figures, for all four estimators, on one core."""
    from tasks.estimate.batches import estimate_figures
    from tasks.estimate.past import Past
    from tasks.estimate.plan import make_plan

    project, window, inputs = _validated(config)
    started = time.perf_counter()
    plan = make_plan(project.settings, project.folder, window, inputs)
    figures = estimate_figures(plan, inputs, Past()).figures
    seconds = time.perf_counter() - started
    figures.to_parquet(Path(config).with_name("figures.parquet"))
    return seconds


def svy_totals(config: str) -> float:
    """Time svy's monthly totals by domain, which must equal ours. The weights are prepared outside the clock."""
    import pandas as pd
    import polars as pl
    import svy

    _, _, inputs = _validated(config)
    ours = pd.read_parquet(Path(config).with_name("figures.parquet")).query(
        "estimator == 'standard' and measure == 'total'"
    )
    seconds, frame = 0.0, inputs.frame
    for month, rows in inputs.responses.dropna(subset="value").groupby("month"):
        alive = frame[(frame["first_month"] <= month) & (month <= frame["last_month"])]
        rows = rows.merge(alive.value_counts(["domain", "stratum"]).rename("size").reset_index())
        rows["cell"] = rows["domain"].astype(str) + rows["stratum"].astype(str)
        rows["weight"] = rows["size"] / rows.groupby("cell")["value"].transform("size")
        data = pl.from_pandas(rows[["domain", "cell", "weight", "size", "value"]].astype({"domain": str}))
        started = time.perf_counter()
        sample = svy.Sample(data, svy.Design(stratum="cell", wgt="weight", pop_size="size"))
        totals = sample.estimation.total("value", by="domain").to_polars()
        seconds += time.perf_counter() - started
        same = ours[ours["month"] == month].set_index("domain").loc[totals["domain"].to_list()]
        np.testing.assert_allclose(totals.select("est", "se"), same[["estimate", "std_error"]], rtol=1e-9)
    return seconds


def one_stratum(respondents: str) -> float:
    """Time a stratum of 25 months, with a tenth of its units sampled and a thirty-sixth of those replaced monthly."""
    from estimation import Panel, estimate_survey

    size, months, random = int(respondents), np.arange(25), np.random.default_rng(0)
    position = np.arange(size + size * 24 // 36)[:, None] - months * size // 36
    values = random.lognormal(3, 1, (len(position), 1)) * random.lognormal(0, 0.1, position.shape)
    values[(position < 0) | (position >= size)] = np.nan
    panel = Panel(np.zeros((10 * size, len(months)), np.int8), values)
    started = time.perf_counter()
    estimate_survey(panel)
    return time.perf_counter() - started


if __name__ == "__main__":
    print(globals()[sys.argv[1]](sys.argv[2]))
