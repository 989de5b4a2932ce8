"""What a study draws from, and what it compares."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from estimation.method import Method
from estimation.period import Period
from schemas.columns import Layout
from schemas.errors import RefusalError
from schemas.limits import MAX_MAGNITUDE
from schemas.periods import parse_period
from schemas.raw import RawTable
from schemas.rules import Rule, UnreadableError
from schemas.settings import default_links
from schemas.study import Study
from schemas.tables import UNKNOWN
from tasks.run.ingest.files import read_files
from tasks.run.validate.cells import CellReader
from tasks.run.validate.findings import Findings
from tasks.study.simulation.population import Population, simulate_population
from tasks.study.simulation.sampling import Register, build_register

SIMULATED_UNITS = 3000
SIMULATED_LAST = Period.parse("2025-12")
REFERENCE_MONTHS_BACK = (0, 3, 6, 9)  # so that no one season decides
LAYOUT = Layout(
    "responses",
    {name: name for name in ("unit_id", "unit", "period", "value")},
    (("unit_id", "unit"), ("period",), ("value",)),
)


@dataclass(frozen=True)
class Variant:
    window: int  # in periods
    method: Method


@dataclass(frozen=True)
class Setup:
    study: Study
    register: Register
    references: list[int]  # the periods that are scored, each as the newest of its window
    variants: list[Variant]

    @property
    def lags(self) -> list[int]:
        """0 stands for the total."""
        return [0, *default_links(self.register.periods[0].months)]

    @property
    def windows(self) -> list[int]:
        return sorted({variant.window for variant in self.variants})


def set_up(study: Study, path: Path | None) -> Setup:
    random = np.random.default_rng(study.seed)
    span = 12 + max(study.compare.windows) + max(REFERENCE_MONTHS_BACK)
    if path:
        population = read_population(path, study, span)
    else:
        periods = Period.between(SIMULATED_LAST.start - span + 1, SIMULATED_LAST.start, 1)
        population = simulate_population(SIMULATED_UNITS, periods, random)
    months = population.periods[0].months
    if len(population.periods) <= 24 // months:
        raise RefusalError("a study needs over two years of data: one to measure sizes, and over one to compare")
    register = build_register(population, study.design, random)
    available = len(register.periods)
    windows = sorted({min(max(window // months, 12 // months + 1), available) for window in study.compare.windows})
    references = sorted(
        {available - 1 - back // months for back in REFERENCE_MONTHS_BACK if available - back // months >= windows[-1]}
    )
    links = [tuple(sorted(set(lags))) for lags in study.compare.links or [[1], default_links(months)]]
    choices = product(study.compare.covariance, study.compare.bias_correction, windows, links)
    variants = dict.fromkeys(
        Variant(window, Method(lags, covariance, bias_correction=corrected and covariance == "pooled"))
        for covariance, corrected, window, lags in choices
    )
    return Setup(study, register, references, list(variants))


def read_population(path: Path, study: Study, span: int) -> Population:
    """The last `span` months. A unit exists in the periods for which it has a value."""
    raw = RawTable("population", read_files(path.parent, study.source, path.name, LAYOUT, []))
    findings = Findings({raw.name: raw})
    reader = CellReader(raw, study.source, findings)
    units, (month, length) = reader.identifiers("unit_id" if raw.has("unit_id") else "unit"), reader.periods("period")
    rows = pd.DataFrame({"unit": units, "month": month, "value": reader.numbers("value"), "row": range(raw.size)})
    months = int(np.bincount(length, minlength=1).argmax()) or 1
    is_empty = rows["unit"].isna() | (month == UNKNOWN)
    findings.check(raw.name, Rule.MISSING_CELL, rows, is_empty & ~findings.faulty[raw.name])
    findings.check(raw.name, Rule.NOT_FINITE, rows, rows["value"].abs() > MAX_MAGNITUDE)
    findings.check(raw.name, Rule.WRONG_FREQUENCY, rows, ~is_empty & (np.maximum(length, 1) != months))
    findings.check(
        raw.name, Rule.CONFLICTING_DUPLICATE, rows, ~is_empty & rows.duplicated(["unit", "month"], keep=False)
    )
    if findings.rejected(raw.name) or rows.empty:
        raise RefusalError(f"{path.name} has faults: {findings.summarise() or 'no rows'}", findings.describe())
    try:
        last = parse_period(study.last_period)[0] if study.last_period else int(month.max())
    except UnreadableError as error:
        raise RefusalError(f"cannot read last_period: {error}") from None
    periods = Period.between(max(last + months - span, int(month.min())), last + months - 1, months)
    values = rows[rows["month"].isin([period.start for period in periods])].pivot(
        index="unit", columns="month", values="value"
    )
    values = values.dropna(how="all").dropna(axis=1, how="all")
    if not periods or values.shape[1] < len(periods):
        missing = next((str(period) for period in periods if period.start not in values), "the periods asked for")
        raise RefusalError(f"{path.name} has no values for {missing}; correct it, or set last_period in the design")
    return Population(tuple(periods), values.to_numpy())
