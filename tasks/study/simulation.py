"""Simulated populations, rotating samples from any population, and those samples as an office's tables.

The study, the demo and the benchmarks share them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from estimation.core.arrays import Booleans, Floats, Integers, divide
from estimation.core.period import Period
from estimation.design.panel import ABSENT, Panel
from schemas.config.study import Design

# Retail turnover by calendar month, relative to the year's mean.
SEASON = np.array([0.90, 0.86, 0.97, 0.99, 1.03, 1.02, 1.02, 0.99, 0.98, 1.01, 1.03, 1.20])
YEARLY_BIRTHS, YEARLY_DEATHS, YEARLY_GROWTH = 0.08, 0.07, 0.03
REGISTER_ERROR = 0.25  # the standard deviation of the log of a recorded size
SILENCE_LASTS = 0.55  # the chance that a non-respondent stays one in the next period, at the least


@dataclass(frozen=True)
class Population:
    """The businesses of one domain, with a known value in every period."""

    periods: tuple[Period, ...]
    values: Floats  # (units, periods), NaN while a unit does not exist


@dataclass(frozen=True)
class Register:
    """A population with size classes, after its first year, which only serves to measure sizes.

    All arrays are (units, periods).
    """

    periods: tuple[Period, ...]
    values: Floats
    sizes: Floats
    strata: Integers

    @cached_property
    def stratum_count(self) -> int:
        return int(self.strata.max()) + 1


@dataclass(frozen=True)
class Sample:
    """Which units are asked and which of them respond, both (units, periods)."""

    selected: Booleans
    responds: Booleans


def simulate_population(units: int, periods: list[Period], random: np.random.Generator) -> Population:
    """Monthly turnover of about `units` shops: skewed, seasonal, drifting apart, with births, deaths and spikes."""
    months = len(periods)
    births = round(units * YEARLY_BIRTHS * months / 12)
    shape = (units + births, months)
    born = np.concatenate([np.zeros(units), random.integers(1, months, births)])[:, None]
    log_size = random.normal(3.6, 1.15, (shape[0], 1)) - 0.5 * (born > 0)
    # Large businesses last longer and vary less.
    frailty = np.exp(-0.25 * (log_size - 3.6))
    lifetime = random.exponential(12 / YEARLY_DEATHS / frailty)
    drift = random.normal(0, 0.025, shape).cumsum(axis=1)
    own_season = random.normal(0, 0.06, (shape[0], 12))[:, [period.start % 12 for period in periods]]
    noise = 0.05 * random.standard_t(5, shape)
    time = np.arange(months)
    economy = time * YEARLY_GROWTH / 12 + random.normal(0, 0.008, months).cumsum()
    season = SEASON[[period.start % 12 for period in periods]]
    values = season * np.exp(log_size + economy + np.sqrt(frailty) * (drift + own_season + noise))
    return Population(tuple(periods), np.where((born <= time) & (time <= born + lifetime), values.round(1), np.nan))


def build_register(population: Population, design: Design, random: np.random.Generator) -> Register:
    """Class each unit once a year, by its mean over the year before, or over its first year if it is new."""
    per_year = 12 // population.periods[0].months
    exists, magnitude = ~np.isnan(population.values), np.abs(np.nan_to_num(population.values))
    error = random.lognormal(0, REGISTER_ERROR, len(exists))
    yearly = []
    for start in range(per_year, len(population.periods), per_year):
        past, coming = slice(start - per_year, start), slice(start, start + per_year)
        known, guessed = (
            divide(magnitude[:, span].sum(axis=1), exists[:, span].sum(axis=1)) for span in (past, coming)
        )
        yearly.append(error * np.where(exists[:, past].any(axis=1), known, guessed * error))
    exists = exists[:, per_year:]
    sizes = np.repeat(np.array(yearly).T, per_year, axis=1)[:, : exists.shape[1]]
    first = exists.any(axis=0).argmax()  # a domain may come into being later than the register
    classes = np.digitize(sizes, np.quantile(sizes[exists[:, first], first], design.strata), right=True)
    return Register(
        population.periods[per_year:], population.values[:, per_year:], sizes, np.where(exists, classes, ABSENT)
    )


def draw_samples(
    register: Register, design: Design, random: np.random.Generator, scales: tuple[float, ...] = (1,)
) -> list[Sample]:
    """Draw a rotating sample at each of the `scales` of the design's size.

    Units queue in a random order, which all scales share, and the sample moves along the queue.
    """
    units, periods = register.strata.shape
    queue = random.permutation(units)
    queued = register.strata[queue]
    take_all = register.strata == len(design.sample_sizes)
    willing = _willingness(np.where(take_all, design.take_all_nonresponse, design.nonresponse), random)
    share_rotated = np.arange(periods) * register.periods[0].months / design.months_in_sample
    selections = [take_all.copy() for _ in scales]
    for stratum, planned in enumerate(design.sample_sizes):
        members = queued == stratum
        sizes, rank = members.sum(axis=0), members.cumsum(axis=0, dtype=np.int32) - 1
        first_size = max(sizes[(sizes > 0).argmax()], 1)
        for scale, selected in zip(scales, selections, strict=True):
            size = round(planned * scale)
            front = (share_rotated * min(size / first_size, 1) * units).astype(int) % units
            ahead = rank[front, np.arange(periods)] + 1  # members up to the front of the sample
            rows, columns = np.nonzero(
                members & (((ahead <= rank) & (rank < ahead + size)) | (rank < ahead + size - sizes))
            )
            selected[queue[rows], columns] = True
    return [Sample(selected, selected & willing) for selected in selections]


def _willingness(nonresponse: Floats, random: np.random.Generator) -> Booleans:
    """Whether each unit would respond: a Markov chain that is silent in the given share of periods, and in spells."""
    stays_silent = np.maximum(nonresponse, SILENCE_LASTS) * (nonresponse > 0)
    falls_silent = nonresponse * (1 - stays_silent) / (1 - nonresponse)
    draws = random.random(nonresponse.shape)
    silent = draws < nonresponse
    for period in range(1, silent.shape[1]):
        silent[:, period] = draws[:, period] < np.where(
            silent[:, period - 1], stays_silent[:, period], falls_silent[:, period]
        )
    return ~silent


def as_panel(register: Register, sample: Sample, span: slice = slice(None)) -> tuple[Panel, Integers]:
    """The panel of the periods in `span`, with the register's size as its auxiliary; and its respondents' units."""
    responds = sample.responds[:, span]
    ever = responds.any(axis=1)
    order, respondents = np.argsort(~ever, kind="stable"), np.flatnonzero(ever)
    values = np.where(responds[respondents], register.values[respondents, span], np.nan)
    sizes, selected = register.sizes[order, span, None], sample.selected[order, span]
    return Panel(register.strata[order, span], values, sizes, sampled=selected), respondents


def unit_names(register: Register, domain: str) -> "pd.api.extensions.ExtensionArray":
    """The identifiers of the register's units."""
    return pd.array([f"{domain}-{unit:05}" for unit in range(len(register.strata))], dtype="str")


def frame_table(register: Register, domain: str) -> pd.DataFrame:
    """The frame, with one row for each stay of a unit in a stratum with one recorded size."""
    state = np.where(register.strata == ABSENT, -1, register.sizes)
    edges = np.diff(state, axis=1, prepend=-1, append=-1) != 0
    present = register.strata != ABSENT
    (units, first), (_, last) = np.nonzero(edges[:, :-1] & present), np.nonzero(edges[:, 1:] & present)
    labels = pd.array([str(period) for period in register.periods], dtype="str")
    return pd.DataFrame(
        {
            "unit_id": unit_names(register, domain).take(units),
            "domain": domain,
            "stratum": pd.array([f"size{n + 1}" for n in range(register.strata.max() + 1)]).take(
                register.strata[units, first]
            ),
            "first_period": labels.take(first),
            "last_period": labels.take(np.where(last + 1 < len(labels), last, -1), allow_fill=True),
            "size": register.sizes[units, first].round(1),
        }
    )


def response_table(register: Register, sample: Sample, domain: str) -> pd.DataFrame:
    """The responses, with one row for each sampled unit and period. It is empty where the unit did not respond."""
    units, periods = np.nonzero(sample.selected)
    return pd.DataFrame(
        {
            "unit_id": unit_names(register, domain).take(units),
            "period": pd.array([str(period) for period in register.periods], dtype="str").take(periods),
            "value": np.where(sample.responds, register.values, np.nan)[units, periods],
        }
    )
