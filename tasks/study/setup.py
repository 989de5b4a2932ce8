"""What a study draws from, and what it compares."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from estimation.core.period import Period
from estimation.survey.method import EXPANSION, RATIO, Method
from schemas.config.methodology import default_links
from schemas.config.study import Comparison, Study
from schemas.errors import RefusalError
from tasks.study.population_file import cut_into_domains, last_periods, read_population
from tasks.study.simulation import Population, Register, build_register, simulate_population

SIMULATED_UNITS = 3000  # in each domain
SIMULATED_LAST = Period.parse("2025-12")
REFERENCE_MONTHS_BACK = (0, 3, 6, 9)  # so that no one season decides
MANY_DOMAINS = 20
ESTIMATORS = {"expansion": EXPANSION, "ratio": RATIO}


@dataclass(frozen=True)
class Variant:
    """One setting of the aligned estimator."""

    window: int  # in periods
    method: Method


@dataclass(frozen=True)
class Setup:
    """All that a study's replicates share."""

    study: Study
    registers: list[Register]  # one for each domain
    references: list[int]  # the periods that are scored, each as the newest of its window
    variants: list[Variant]
    notes: list[str]  # for the reader of the results; they name no unit

    @property
    def periods(self) -> tuple[Period, ...]:
        return self.registers[0].periods

    @property
    def months(self) -> int:
        """The number of months in a period."""
        return self.periods[0].months

    @property
    def lags(self) -> list[int]:
        """The lags of the growth rates that are scored, after a 0 that stands for the total."""
        return [0, *default_links(self.months)]

    @property
    def windows(self) -> list[int]:
        return sorted({variant.window for variant in self.variants})


def set_up(study: Study, path: Path | None) -> Setup:
    """Build the registers from the population's file, or else from a simulated one, and list the variants."""
    random = np.random.default_rng(study.seed)
    populations, notes = _read_domains(study, path) if path else (_simulate_domains(study, random), [])
    months = populations[0].periods[0].months
    per_year = 12 // months
    if len(populations[0].periods) <= 2 * per_year:
        raise RefusalError("a study needs over two years of data: one to measure sizes, and over one to compare")
    registers = [
        build_register(population, study.design, random)
        for population in populations
        if not np.isnan(population.values[:, per_year:]).all()
    ]
    available = len(registers[0].periods)
    windows = sorted({min(window, available) for window in _windows(study.compare, months)})
    references = sorted(
        {available - 1 - back // months for back in REFERENCE_MONTHS_BACK if available - back // months >= windows[-1]}
    )
    variants = _variants(study.compare, windows, months)
    notes += _notes_on_domains(study, registers) + _notes_on_settings(study.compare, variants, months)
    return Setup(study, registers, references, variants, notes)


def _read_domains(study: Study, path: Path) -> tuple[list[Population], list[str]]:
    if study.domains.count and not study.domains.column:
        raise RefusalError(
            f"[domains] count needs the column of {path.name} that holds the domains; "
            "name it with --domains or [domains] column"
        )
    rows, months = read_population(path, study)
    periods = last_periods(rows, months, _periods_needed(study.compare, months), study.last_period, path.name)
    return cut_into_domains(rows, periods, study.domains)


def _simulate_domains(study: Study, random: np.random.Generator) -> list[Population]:
    if study.domains.column:
        raise RefusalError(
            f"a simulated population has no column {study.domains.column!r}; "
            "name a population file, or ask for simulated domains with [domains] count alone"
        )
    first = SIMULATED_LAST.shifted(1 - _periods_needed(study.compare, 1))
    periods = Period.between(first.start, SIMULATED_LAST.start, 1)
    return [simulate_population(SIMULATED_UNITS, periods, random) for _ in range(study.domains.count or 1)]


def _windows(compare: Comparison, months: int) -> list[int]:
    """The windows to compare, in whole periods and long enough for yearly growth."""
    return [max(window // months, 12 // months + 1) for window in compare.windows]


def _periods_needed(compare: Comparison, months: int) -> int:
    """The periods that a study takes: a year to measure sizes, and the longest window up to each reference period."""
    return 12 // months + max(_windows(compare, months)) + max(REFERENCE_MONTHS_BACK) // months


def _variants(compare: Comparison, windows: list[int], months: int) -> list[Variant]:
    links = [tuple(sorted(set(lags))) for lags in compare.links or [[1], default_links(months)]]
    choices = product(compare.estimator, compare.covariance, windows, links)
    variants = (
        Variant(window, Method(lags, covariance, estimator=ESTIMATORS[estimator]))
        for estimator, covariance, window, lags in choices
    )
    return list(dict.fromkeys(variants))


def _notes_on_domains(study: Study, registers: list[Register]) -> list[str]:
    notes, sample_size = [], sum(study.design.sample_sizes)
    small = sum((register.strata >= 0).sum(axis=0).max() <= sample_size for register in registers)
    if small and len(registers) > 1:
        notes.append(
            f"In {small} of {len(registers)} domains there are no more units than the sample's {sample_size}, "
            "so their errors come mostly from non-response. [domains] count pools the smallest."
        )
    if len(registers) > MANY_DOMAINS:
        notes.append(f"Each of the {len(registers)} domains takes as long as a study of its own; see [domains] count.")
    return notes


def _notes_on_settings(compare: Comparison, variants: list[Variant], months: int) -> list[str]:
    notes = []
    if any(compare.bias_correction):
        notes.append("[compare] bias_correction is no longer needed, and has no effect.")
    if idle := sorted({lag for variant in variants for lag in variant.method.lags if lag >= variant.window}):
        notes.append(
            f"Links count periods, so a year is {12 // months} here. "
            f"A link of {' or '.join(map(str, idle))} does nothing in a window that is not longer than it."
        )
    return notes
