"""A business register with size classes, and rotating samples from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers, divide
from estimation.core.period import Period
from estimation.design.panel import ABSENT, Panel
from schemas.config.study import Design
from tasks.study.simulation.population import Population

REGISTER_ERROR = 0.25  # the standard deviation of the log of a recorded size
SILENCE_LASTS = 0.55  # the chance that a non-respondent stays one in the next period, at the least


@dataclass(frozen=True)
class Register:
    """The population after its first year, which only serves to measure sizes. All arrays are (units, periods)."""

    periods: tuple[Period, ...]
    values: Floats
    sizes: Floats
    strata: Integers

    @cached_property
    def stratum_count(self) -> int:
        return int(self.strata.max()) + 1


@dataclass(frozen=True)
class Sample:
    selected: Booleans
    responds: Booleans


def build_register(population: Population, design: Design, random: np.random.Generator) -> Register:
    """Once a year, each unit is classed by its mean over the year before, or over its first year if it is new."""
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
    """Units queue in a random order, and the sample moves along the queue. Larger `scales` of it share that order."""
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
    """A Markov chain for each unit that is silent in the given share of periods, and in spells."""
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
