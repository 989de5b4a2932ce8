"""The units that matter most to one figure, over all its domains."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from estimation.chasing.newest import NEWEST, NewestTotal, dropped_out, known_non_respondents, rough_moves
from estimation.chasing.variance_falls import variance_falls
from estimation.core.arrays import Booleans, Floats, Integers
from estimation.core.period import Period
from estimation.design.panel import ABSENT
from tasks.estimate.panels import DomainPanel
from tasks.outputs.chase.figures import Figure
from tasks.outputs.chase.omission import total_without

# The estimator is rerun without each of this many answers, and of so many more for each place in the list.
SHORTLIST, SHORTLIST_PER_PLACE = 200, 10


@dataclass(frozen=True)
class Call:
    """One unit to phone."""

    unit: int
    domain: str
    stratum: str
    effect: float  # the fall in the figure's variance, or the move of the figure
    take_all_size: float  # its largest answer, and 0 in a sampled stratum
    note: str


@dataclass(frozen=True)
class Ranking:
    domain: str
    variable: str
    survey: str
    period: Period
    total: float
    variance: float
    left_out: list[str]  # the domains without any answer
    not_asked: list[str]  # the domains with a stratum that was not asked
    non_respondents: list[Call]
    answers: list[Call]


def rank_units(figure: Figure, top: int) -> Ranking:
    totals, left_out, variance = {}, [], 0.0
    non_respondents: list[Call] = []
    candidates: list[Call] = []
    # The matrices are small, so threads would only cost time.
    with threadpool_limits(1):
        for domain, built in figure.panels.items():
            newest = NewestTotal.of(built.panel, figure.survey.method)
            totals[domain] = newest.total
            variance += newest.variance  # domains are independent
            if not newest.is_defined and (built.panel.strata[:, NEWEST] != ABSENT).any():
                left_out.append(domain)
            non_respondents += _non_respondents(domain, built, newest, figure.lists_non_respondents)
            candidates += _roughly_scored_answers(domain, built, newest)
        shortlist = _largest(candidates, SHORTLIST + SHORTLIST_PER_PLACE * top)
        answers = [_with_exact_move(call, figure, totals[call.domain]) for call in shortlist]
    return Ranking(
        domain=figure.domain,
        variable=figure.variable,
        survey=figure.survey.name,
        period=figure.survey.periods[NEWEST],
        total=sum(totals.values()),
        variance=variance,
        left_out=left_out,
        not_asked=[domain for domain, built in figure.panels.items() if built.panel.lacks_a_stratum[NEWEST]],
        non_respondents=_largest(non_respondents, top),
        answers=_largest(answers, top),
    )


def _largest(calls: list[Call], count: int) -> list[Call]:
    """Of equal effects, the larger take-all unit's goes first. Sampled units go by a hash, which favours no size."""
    return sorted(calls, key=lambda call: (-abs(call.effect), -call.take_all_size, call.unit))[:count]


def _non_respondents(domain: str, built: DomainPanel, newest: NewestTotal, are_listed: bool) -> Iterator[Call]:
    panel = built.panel
    is_known = known_non_respondents(newest)
    is_silent = is_known if are_listed else is_known | dropped_out(panel)
    # Without a frame, the last rows stand for units that the extract does not name.
    rows = np.flatnonzero(is_silent[: len(built.units) + len(built.other_units)])
    notes = {
        "may have rotated out": ~is_known,
        "its domain has no answer yet": np.full(len(panel.strata), not newest.is_defined),
    }
    if panel.imputed is not None:
        notes["imputed"] = ~np.isnan(panel.imputed[:, NEWEST])
    return _calls(domain, built, newest, rows, variance_falls(newest, rows), notes)


def _roughly_scored_answers(domain: str, built: DomainPanel, newest: NewestTotal) -> Iterator[Call]:
    rows = np.flatnonzero(built.panel.responds[:, NEWEST])
    notes = {"hundreds of times off its usual level": ~np.isnan(newest.fit.suspect[:, NEWEST])}
    return _calls(domain, built, newest, rows, rough_moves(newest)[rows], notes)


def _calls(
    domain: str, built: DomainPanel, newest: NewestTotal, rows: Integers, effects: Floats, notes: dict[str, Booleans]
) -> Iterator[Call]:
    """`notes` marks, for each remark, the rows of the panel that it holds for."""
    units = np.concatenate([built.units, built.other_units])
    notes = {"take-all": newest.in_take_all} | notes
    sizes = np.zeros(len(built.panel.strata))
    sizes[: len(built.units)] = np.nan_to_num(np.abs(built.panel.values)).max(axis=1)
    take_all_sizes = sizes * newest.in_take_all
    for row, effect in zip(rows.tolist(), effects.tolist(), strict=True):
        stratum = built.stratum_names[built.panel.strata[row, NEWEST]]
        note = "; ".join(text for text, holds in notes.items() if holds[row])
        yield Call(int(units[row]), domain, stratum, effect, take_all_sizes[row], note)


def _with_exact_move(call: Call, figure: Figure, domain_total: float) -> Call:
    without = total_without(figure.leaves[call.domain], figure.variable, figure.survey, call.unit)
    return replace(call, effect=domain_total - without)
