"""How the time of a run grows with its parts, categories and domains: python -m benchmarks.tables."""

import io
import statistics
import tempfile
import time
from contextlib import redirect_stderr
from pathlib import Path

import numpy as np
import pandas as pd

from tests.office import Office
from tests.plain_flows import without_prefect
from tests.tables.shops import Shops

REPEATS = 3
# Domains, parts and categories.
SIZES = [(8, 2, 5), (32, 2, 5), (2, 2, 20), (2, 2, 80), (2, 2, 320), (2, 4, 0), (2, 16, 0), (2, 64, 0)]
COUNT = "SELECT COUNT(*) FROM (SELECT DISTINCT domain, variable, breakdown, category FROM panelalign_figures)"


def simulated_office(folder: Path, domains: int, parts: int, categories: int) -> Office:
    """An office with 2,000 units in each domain, of which 170 are asked monthly. Every variable has the breakdown."""
    random, frames, responses = np.random.default_rng(0), [], []
    names = [f"part{number}" for number in range(parts)]
    for number in range(domains):
        shops = Shops.simulate(random, f"d{number}x", units=2000, periods=25, large=20)
        shops.regions = np.repeat(random.integers(max(categories, 1), size=(2000, 1)), 25, axis=1).astype(str)
        shares = random.dirichlet(np.full(parts, 2), 2000).T[:, :, None] * random.lognormal(0, 0.1, (parts, 2000, 25))
        values = shops.values["turnover"] * shares
        shops.values = {"turnover": values.sum(axis=0), **dict(zip(names, values, strict=True))}
        frames.append(shops.frame())
        responses.append(
            shops.responses(shops.sample(random, 150, 4) & (random.random((2000, 25)) > 0.08), random, 0.03)
        )
    breakdown = f"breakdowns = {['region'] if categories else []}\n"
    sections = [f"[variables.turnover]\nparts = {names}\n", *(f"[variables.{name}]\n" for name in names)]
    office = Office(folder)
    office.configure(breakdown.join([*sections, '[ratios]\nshare = ["part0", "turnover"]']))
    office.load(frame=pd.concat(frames), responses=pd.concat(responses))
    return office


def measure(size: tuple[int, int, int]) -> tuple[int, float]:
    """The number of series, and the seconds of a first run without Prefect."""
    with tempfile.TemporaryDirectory() as folder, without_prefect(), redirect_stderr(io.StringIO()):
        office = simulated_office(Path(folder), *size)
        started = time.perf_counter()
        office("run")
        return office.sql(COUNT).iloc[0, 0], time.perf_counter() - started


if __name__ == "__main__":
    measure((2, 2, 2))  # for the imports
    print("| Domains | Parts | Categories | Series | Seconds | Milliseconds a series |\n|---|---|---|---|---|---|")
    for size in SIZES:
        counts, times = zip(*(measure(size) for _ in range(REPEATS)), strict=True)
        seconds = statistics.median(times)
        cells = [*size, f"{counts[0]:,}", f"{seconds:.1f}", f"{1000 * seconds / counts[0]:.0f}"]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
