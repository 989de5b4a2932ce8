"""How each benchmark stands once a domain's totals are known: met, spoilt, or waiting."""

from dataclasses import replace

import numpy as np

from estimation.denton import MET
from estimation.flags import Flag, has
from estimation.level.errors import Benchmarked
from estimation.level.factors import made_up_by, sums_of
from estimation.level.history import InForce, LevelHistory, OutsideTotal, Waiting
from estimation.level.intake import first_month_to_reopen
from estimation.level.shares import ratio_to_survey
from estimation.period import Kind, Period
from estimation.series.member import Joined

# Refuted final totals that make up this share of a benchmarked sum have spoilt its factor.
SPOILT_SHARE = 0.01


def judged(domain: Benchmarked, joined: Joined, kind: Kind) -> tuple[InForce, ...]:
    """What the window can no longer tell of a benchmark stays as it was last found."""
    in_reach = made_up_by(domain.in_force, domain.free.periods, kind)
    sums, elementary = sums_of(in_reach, domain.free.periods, kind), joined.elementary
    weights, is_met = np.abs(sums.weights), sums.are_met_by(domain.published)
    mistakes = np.abs(joined.totals - elementary.totals) * has(elementary.flags, Flag.REFUTED_FINAL)
    is_spoilt = weights @ mistakes > SPOILT_SHARE * weights @ np.abs(joined.totals)
    is_in_window = weights @ ~joined.is_estimated == 0
    found = {
        one: replace(
            one,
            is_met=bool(is_met[row] or one.benchmark.std_error),
            is_spoilt=bool(is_spoilt[row] or (one.is_spoilt and not is_in_window[row])),
        )
        for row, one in enumerate(in_reach)
    }
    return tuple(found.get(one, one) for one in domain.in_force)


def met_already(name: str, waiting: tuple[Waiting, ...], domain: Benchmarked, kind: Kind) -> tuple[InForce, ...]:
    """A late benchmark that the published totals meet, such as the sum of four in force, need not wait."""
    found = []
    for benchmark in (one.benchmark for one in waiting if one.benchmark.owner == name):
        weights = benchmark.weights_on(domain.free.periods, kind)
        if weights is not None and np.isclose(weights @ domain.published, benchmark.value, rtol=MET, atol=0):
            ratio = ratio_to_survey(weights, benchmark.value, domain.free.totals, otherwise=1)
            found.append(InForce(benchmark, benchmark.span.start, benchmark.value, ratio))
    return tuple(found)


def still_waiting(
    name: str, late: tuple[Waiting, ...], history: LevelHistory, family: list[LevelHistory]
) -> tuple[Waiting, ...]:
    """Late benchmarks, those in force that need a reopening, and a slower survey's level over a partial frame."""
    in_force = {one.benchmark for one in history.in_force}
    waiting = [one for one in late if one.benchmark not in in_force]
    for one in history.in_force:
        if (one.is_spoilt or not one.is_met) and not one.is_withdrawn:
            waiting.append(Waiting(one.benchmark, first_month_to_reopen(one.benchmark.span, family), is_new=False))
    for frame in history.partial_frames:
        if frame.reopen_from is not None:
            span = Period.spanning(frame.reopen_from, frame.known_through)
            level = OutsideTotal(((span, 1.0),), name, frame.level, restriction=f"{span} of survey {frame.slower}")
            waiting.append(Waiting(level, first_month_to_reopen(span, family)))
    return tuple(waiting)
