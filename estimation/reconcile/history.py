"""What a series remembers of its level from run to run.

The store keeps these classes as JSON. Every release must read what earlier ones wrote, so a field keeps its name, and
a new one needs a default.
"""

from collections.abc import Container, Mapping
from dataclasses import dataclass, field

import numpy as np

from estimation.core.arrays import Booleans, Floats, divide
from estimation.core.denton import Factors
from estimation.core.period import Kind, Month, Period, overlapping, weight_matrix
from estimation.design.not_asked import LeftOut

# The owner and the terms of an outside total: all that stays when its value is corrected.
Subject = tuple[str, tuple[tuple[Period, float], ...]]


@dataclass(frozen=True, order=True)
class OutsideTotal:
    """A benchmark, or a restriction of the office's own that acts as one."""

    terms: tuple[tuple[Period, float], ...]  # each period's weight; a benchmark has one period
    owner: str  # the domain or parent whose total it is
    value: float
    std_error: float = 0.0
    restriction: str = ""  # the label, if it is a restriction

    @property
    def span(self) -> Period:
        periods = [period for period, _ in self.terms]
        return Period.spanning(min(period.start for period in periods), max(period.end for period in periods))

    @property
    def label(self) -> str:
        return self.restriction or f"benchmark {self.span}"

    @property
    def subject(self) -> Subject:
        return self.owner, self.terms

    def is_withdrawn_from(self, given: Container[Subject]) -> bool:
        """Whether it is no longer given. A new value does not count, nor a restriction that left the window."""
        return self.subject not in given and not self.restriction

    def weights_on(self, periods: tuple[Period, ...], kind: Kind) -> Floats | None:
        """The weights of these periods in it, or None if they do not make it up."""
        own_periods, own_weights = zip(*self.terms, strict=True)
        weights = weight_matrix(periods, own_periods, kind)
        return np.array(own_weights) @ weights if weights.any(axis=1).all() else None


@dataclass(frozen=True)
class InForce:
    """A benchmark that a series follows."""

    benchmark: OutsideTotal
    since: Month  # the first month that was open when it was taken in: its factor is smoothed from there
    target: float  # this domain's sum: the value, its share of a parent's, or as near as a standard error warrants
    ratio: float  # of the target to the survey's sum
    lead: float = 1.0  # how far the level that it was weighed against lay beyond the ratio of the benchmark before
    disagrees: bool = False  # with the survey at its level before, by far more than chance
    is_met: bool = True
    is_spoilt: bool = False  # its factor rests on final totals that have turned out to be wrong
    is_withdrawn: bool = False  # it is no longer given, and its periods have not been reopened since
    prior: float | None = None  # the sum that was weighed against it; None if it was not weighed
    prior_error: float = 0.0  # the standard error of that sum in the survey
    shared_by: int = 1  # domains


@dataclass(frozen=True)
class Waiting:
    """A benchmark that cannot be followed until final periods are reopened."""

    benchmark: OutsideTotal
    reopen_from: Month
    is_new: bool = True  # or else it is in force, and corrections have left it unmet or spoilt


@dataclass(frozen=True)
class PeriodLevel:
    """A published total is its `survey_total` times the `factor`, unless it is `fixed`."""

    period: Period
    survey_total: float
    factor: float
    fixed: float | None = None


@dataclass(frozen=True)
class PartialFrame:
    """A frequent survey whose totals are raised to a slower one's, which gives the survey's scale."""

    frequent: str
    slower: str
    share: float  # of the slower survey's total, that the frame lacks
    factors: tuple[tuple[Period, float], ...]
    level: float  # the factor that the newest period has, or approaches
    lead: float  # that level over the ratio of the two surveys in the slower one's newest period
    known_through: Month  # the end of that period
    relative_error: float  # of its total
    fixed: tuple[tuple[Period, float], ...] = ()  # the totals that no factor gives
    is_in_window: bool = True
    reopen_from: Month | None = None  # if that total is too far off to be approached, and waits
    left_out: LeftOut = ()  # by the frequent survey in its newest period; the factors make up for these strata too
    still_left_out: LeftOut = ()  # by the raised totals


@dataclass(frozen=True)
class LevelHistory:
    """One series' factors and benchmarks. A final period that `levels` lacks was published on the survey's scale."""

    levels: tuple[PeriodLevel, ...] = ()
    in_force: tuple[InForce, ...] = ()
    waiting: tuple[Waiting, ...] = ()
    unused: tuple[OutsideTotal, ...] = ()  # no surveyed periods make them up
    first_ratio: float = 1.0  # the level before the first benchmark in force
    partial_frames: tuple[PartialFrame, ...] = ()
    narrowed_in: Month | None = None  # a frame may have been narrowed, which no slower survey has confirmed yet
    left_out: tuple[tuple[Period, LeftOut], ...] = ()  # by each total that was published with the flag `not_asked`
    not_applied: tuple[OutsideTotal, ...] = ()  # they measure the whole, and the totals lack a stratum

    def factors_of(self, periods: tuple[Period, ...]) -> tuple[Factors, Booleans]:
        """Each period's factor, and whether it is known. At a new frequency it is that of the same months."""
        known = tuple(level.period for level in self.levels)
        shares_months = overlapping(periods, known)
        is_same = shares_months & np.equal.outer([one.months for one in periods], [one.months for one in known])
        counts = np.where(is_same.any(axis=1, keepdims=True), is_same, shares_months)
        values = np.array([level.factor for level in self.levels])
        sizes = np.array([abs(level.survey_total) for level in self.levels])
        weights = np.where(counts @ sizes[:, None] > 0, counts * sizes, counts)
        shares = divide(weights, weights.sum(axis=1, keepdims=True))
        is_known = counts.any(axis=1)
        fixed = {level.period: level.fixed for level in self.levels}
        fixed_totals = np.array([fixed.get(period) for period in periods], float)
        return Factors(np.where(is_known, shares @ values, 1), fixed_totals), np.asarray(is_known)


@dataclass(frozen=True)
class SeriesPast:
    """What has been published that one series must stay in line with. Only its history is stored so."""

    final: Mapping[Period, float] = field(default_factory=dict)
    overall: Mapping[Period, float] = field(default_factory=dict)  # the final totals of TOTAL
    history: LevelHistory = field(default_factory=LevelHistory)
    # Final or not. They are given if a factor may have to be read off them.
    totals: Mapping[Period, float] = field(default_factory=dict)
    benchmarked: frozenset[Period] = frozenset()
    lacked_strata: frozenset[Period] = frozenset()  # the final totals that were published without some
