"""Strata that the survey did not ask for one variable. Nothing tells their total, so it is left out."""

from dataclasses import dataclass, replace

import numpy as np

from estimation.core.arrays import Booleans, Floats, Integers
from estimation.design.panel import ABSENT, TAKE_ALL_SHARE, Panel

LeftOut = tuple[str, ...]  # the labels of the strata that one total lacks, sorted

# A unit is a newcomer to its stratum if at least this share of the stratum's units were there before it.
SETTLED_SHARE = 0.75
# One unit among this many or more is no sample of them.
LONE_AMONG = 5


@dataclass(frozen=True)
class Questionnaires:
    """A survey's rows for all its variables, and what each says about one of them."""

    units: Integers
    strata: Integers
    months: Integers
    is_listed: Booleans  # the row is for this variable
    is_answer: Booleans
    is_imputed: Booleans
    is_surprise: Booleans
    lists_every_variable: bool  # as a wide table does, so a row alone does not show that its unit was asked


@dataclass(frozen=True)
class Population:
    """H strata over the periods of the variable, with the frame's stays. Without a frame there are none."""

    sizes: Floats  # (H,)
    domains: Integers  # (H,)
    units: Integers  # of each stay, as are the next two
    strata: Integers
    first_months: Integers


def strata_not_asked(rows: Questionnaires, population: Population) -> Integers:
    """The strata that have no sample for the variable. A few of their units may have the question all the same."""
    count = len(population.sizes)
    members = rows.units.astype(np.int64) * count + rows.strata  # a unit counts once in each of its strata

    def per_stratum(distinct_members: Integers) -> Integers:
        return np.bincount(distinct_members % count, minlength=count)

    has_question = rows.is_listed & (rows.is_answer | (not rows.lists_every_variable))
    shows_design = has_question & ~rows.is_surprise
    others = members[~rows.is_listed & (rows.is_answer | (not rows.lists_every_variable))]
    passed_over = np.setdiff1d(others, members[has_question])
    if not len(passed_over):
        return np.empty(0, np.int64)

    # A unit that came from elsewhere may only have kept its questionnaire, so it was not drawn from this stratum.
    asked = np.unique(members[shows_design])
    was_asked_elsewhere = np.bincount(asked // count)[asked // count] > 1
    drawn = np.setdiff1d(members[shows_design & ~rows.is_imputed], asked[was_asked_elsewhere])
    has_no_drawn = per_stratum(np.setdiff1d(drawn, _newcomers(population))) == 0
    asked_count = per_stratum(asked)

    # Neither the window nor the frame need show a move for ever, so a lone unit is never taken for a subsample.
    cells = rows.months.astype(np.int64) * count + rows.strata
    answered_beside = np.intersect1d(passed_over, members[rows.is_answer & np.isin(cells, cells[shows_design])])
    is_lone = (asked_count == 1) & (asked_count + per_stratum(answered_beside) >= LONE_AMONG)

    needs_no_sample = per_stratum(np.unique(members[_tells_own_value(rows)])) > TAKE_ALL_SHARE * population.sizes
    needs_no_sample &= population.sizes > 0
    is_passed_over = ((has_no_drawn & (per_stratum(passed_over) > asked_count)) | is_lone) & ~needs_no_sample

    # Once a domain is known to ask only some strata, the others must show that they are among them.
    is_selective = np.isin(population.domains, population.domains[is_passed_over & (population.sizes > 0)])
    shows_nothing = has_no_drawn & (asked_count <= (population.sizes >= LONE_AMONG)) & ~needs_no_sample
    return np.flatnonzero(is_passed_over | (is_selective & shows_nothing))


def _newcomers(population: Population) -> Integers:
    """The members that came to a settled stratum. A stay's first month shows that, even from before the window."""
    count, by_month = len(population.sizes), np.argsort(population.first_months, kind="stable")
    stays = (population.units.astype(np.int64) * count + population.strata)[by_month]
    members, first_stays = np.unique(stays, return_index=True)
    strata, arrivals = members % count, population.first_months[by_month][first_stays].astype(np.int64)
    span = int(arrivals.max(initial=0)) + 1
    in_order = np.sort(strata * span + arrivals)
    there_before = np.searchsorted(in_order, strata * span + arrivals) - np.searchsorted(in_order, strata * span)
    newcomers: Integers = members[there_before >= SETTLED_SHARE * np.bincount(strata)[strata]]
    return newcomers


def _tells_own_value(rows: Questionnaires) -> Booleans:
    """The rows that have a value for the variable, or whose unit has answered it before, in any stratum."""
    answers = rows.is_listed & rows.is_answer
    first_answers = np.full(int(rows.units.max()) + 1, np.inf)
    np.minimum.at(first_answers, rows.units[answers], rows.months[answers].astype(float))
    return np.asarray(rows.is_listed & (rows.is_imputed | (rows.months >= first_answers[rows.units])))


def leave_out(panel: Panel, strata: Integers) -> Panel:
    """The panel without the units of these strata. An answer there stays, and stands for itself."""
    if not len(strata):
        return panel
    is_left_out = np.isin(panel.strata, strata)
    is_left_out[: len(panel.values)] &= ~panel.responds
    periods_concerned = np.asarray(is_left_out.any(axis=0))
    return replace(panel, strata=np.where(is_left_out, ABSENT, panel.strata), not_asked=periods_concerned)
