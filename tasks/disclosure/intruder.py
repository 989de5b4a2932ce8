"""What an intruder knows in each period, and which confidential totals follow from that whatever is withheld.

The intruder has today's export alone, or all earlier ones too. The worst is assumed of those: a total that was neither
added nor taken away has not been revised.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from estimation.core.arrays import Booleans, Floats
from estimation.core.period import Period
from estimation.disclosure.table import determined_cells
from schemas.keys import SeriesKey
from sql.store.withheld import SECONDARY
from tasks.disclosure.history import Cells, History
from tasks.disclosure.identities import Identities, applying, definitions_of_parts, identities_of
from tasks.run.inputs import TOTAL

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class Scenarios:
    """What an intruder may know, in the arrays of a `Table`."""

    identities: "csr_array"
    holds: Booleans
    can_hide: Booleans
    looks_back_on: Booleans  # (scenarios, periods), where the intruder has the earlier exports and knows the zeros


class _Knowledge(NamedTuple):
    """The identities that hold in one period, and the cells that withholding would hide, for one kind of intruder."""

    column: int  # of the period
    holds: Booleans
    can_hide: Booleans
    looks_back: bool


def find_scenarios(history: History, is_confidential: Booleans) -> Scenarios:
    """The distinct states of knowledge over all periods. `is_confidential` is by series."""
    cells = history.cells
    today, is_known = identities_of(history, cells), _known_from_earlier_exports(history, is_confidential)
    kinds = [
        _with_todays_totals(history, cells, today, is_known),
        _with_totals_that_are_gone(history, cells, is_known),
        *(_in_the_revisions(history, cells, today, values) for values in cells.previous_values),
    ]
    distinct: dict[bytes, tuple[Booleans, Booleans, Booleans]] = {}
    for column, holds, can_hide, looks_back in (one for kind in kinds for one in kind):
        key = np.packbits(np.concatenate([holds, can_hide])).tobytes()
        *_, periods = distinct.setdefault(key, (holds, can_hide, np.zeros(len(cells.periods), bool)))
        periods[column] |= looks_back
    return Scenarios(today.matrix, *map(np.array, zip(*distinct.values(), strict=True)))


def exposed_totals(history: History, withheld: pd.DataFrame) -> list[tuple[SeriesKey, Period]]:
    """The confidential totals that follow all the same, because earlier exports cannot be taken back.

    Zeros are left out, since an intruder may know of those anyway.
    """
    reasons = history.reasons_in(withheld)
    is_primary = (reasons != "") & (reasons != SECONDARY)
    if not is_primary.any():
        return []
    cells, scenarios = history.cells, find_scenarios(history, is_primary)
    is_withheld, is_confidential = reasons[cells.series] != "", is_primary[cells.series]
    is_exposed = np.zeros(cells.values.shape, bool)
    for holds, can_hide, periods in zip(scenarios.holds, scenarios.can_hide, scenarios.looks_back_on, strict=True):
        hidden = can_hide & is_withheld
        if periods.any() and (hidden & is_confidential).any():
            is_exposed[np.ix_(determined_cells(scenarios.identities, holds, hidden), periods)] = True
    exposed = np.argwhere(is_exposed & is_confidential[:, None])
    return [(cells.keys[cell], cells.periods[column]) for cell, column in exposed]


def newly_exposed(today: list[tuple[SeriesKey, Period]], before: list[tuple[SeriesKey, Period]]) -> list[SeriesKey]:
    """The series with a total that is exposed `today`, and was not `before`."""
    known = set(before)
    return list(dict.fromkeys(series for series, period in today if (series, period) not in known))


def _known_from_earlier_exports(history: History, is_confidential: Booleans) -> Booleans:
    """The totals that count as known, (cells, periods). The headline is not given up for the sake of earlier exports.

    So it counts as known under any set of domains, and wherever a total that the public has is gone.
    """
    cells = history.cells
    is_known, was_public_and_is_gone = cells.was_public.copy(), cells.was_public & cells.is_gone
    variables = np.array([key.variable for key in cells.keys])
    for series, key in enumerate(history.keys):
        if key.domain == TOTAL and not key.breakdown and not is_confidential[series]:
            own = cells.series == series
            is_known[own] = cells.was_public[own].any(axis=0)
            if history.series["is_still_public"][series]:
                is_known[own] |= was_public_and_is_gone[variables == key.variable].any(axis=0)
    return is_known


def _with_todays_totals(history: History, cells: Cells, today: Identities, is_known: Booleans) -> Iterator[_Knowledge]:
    """Intruders with or without the earlier exports, who do or do not know which totals are zero."""
    # A parent that an earlier export showed is still the sum of its domains, unless one of them is gone.
    has_lost_a_term = (today.matrix > 0).astype(float) @ cells.is_gone > 0
    held_earlier = today.where_parent(cells.was_public & cells.is_gone) & ~has_lost_a_term
    definitions = definitions_of_parts(history)
    for column, around, values in _by_period(cells, today):
        earlier, is_remembered = held_earlier[:, around].any(axis=1), is_known[:, around].any(axis=1)
        # A zero is protected like any figure. But an intruder may well know of it, so it must protect no other.
        for knows_zeros in (False, True):
            holding = today.holds_given_zeros if knows_zeros else today.holds
            can_hide = np.abs(values) > 0 if knows_zeros else ~np.isnan(values)
            for definition in applying(definitions, cells.periods[column]):
                holds = holding[:, around].any(axis=1) & today.under(definition)
                yield _Knowledge(column, holds, can_hide, False)
                yield _Knowledge(column, holds | earlier, can_hide & ~is_remembered, knows_zeros)


def _with_totals_that_are_gone(history: History, cells: Cells, is_known: Booleans) -> Iterator[_Knowledge]:
    """Intruders who find a domain that has left, as the difference between its old parent and the new one."""
    has_lost_a_leaf = np.asarray(cells.is_gone[cells.is_leaf].any(axis=0))
    if not has_lost_a_leaf.any():
        return
    restored = replace(cells, values=cells.last_values)
    identities, definitions = identities_of(history, restored), definitions_of_parts(history)
    for column, around, values in _by_period(restored, identities):
        if has_lost_a_leaf[around].any():
            can_hide = (np.abs(values) > 0) & ~is_known[:, around].any(axis=1)
            for definition in applying(definitions, cells.periods[column]):
                holds = identities.holds_given_zeros[:, around].any(axis=1) & identities.under(definition)
                yield _Knowledge(column, holds, can_hide, True)


def _in_the_revisions(
    history: History, cells: Cells, today: Identities, previous_values: Floats
) -> Iterator[_Knowledge]:
    """Intruders who compare two exports. Revisions add up, and a total that comes or goes is its own revision."""
    previous = replace(cells, values=previous_values)
    comes_or_goes = (np.abs(cells.values) > 0) != (np.abs(previous.values) > 0)
    can_hide = comes_or_goes & cells.is_leaf[:, None] & ~cells.was_public
    columns = np.flatnonzero(can_hide.any(axis=0) & previous.has_number.any(axis=0))
    if not len(columns):
        return
    before, definitions = identities_of(history, previous), definitions_of_parts(history)

    def holds_or_is_void(identities: Identities, state: Cells) -> Booleans:
        return np.asarray(identities.holds | (abs(identities.matrix) @ state.has_number == 0))

    among_leaves = holds_or_is_void(today, cells) & holds_or_is_void(before, previous)
    of_parents = today.where_parent(cells.was_public & cells.has_number & previous.has_number)
    holds = np.where(today.is_of_a_parent[:, None], of_parents, among_leaves)
    for column in columns.tolist():
        for definition in applying(definitions, cells.periods[column]):
            yield _Knowledge(column, holds[:, column] & today.under(definition), can_hide[:, column], True)


def _by_period(cells: Cells, identities: Identities) -> Iterator[tuple[int, list[int], Floats]]:
    """Each period's column, those of the periods that hold it, and its values.

    A change to a month changes its quarter and year, so it must keep their identities too.
    """
    # A term without a number is zero in an identity that holds.
    is_settled = cells.has_number | (abs(identities.matrix).T @ identities.holds > 0)
    for column, period in enumerate(cells.periods):
        around = _itself_and_longer(period, cells.periods)
        yield column, around, _from_the_shortest(cells.values[:, around], is_settled[:, around])


def _itself_and_longer(period: Period, periods: tuple[Period, ...]) -> list[int]:
    around = [at for at, other in enumerate(periods) if other.start <= period.start and period.end <= other.end]
    return sorted(around, key=lambda at: periods[at].months)


def _from_the_shortest(values: Floats, is_settled: Booleans) -> Floats:
    """Each cell's value in the shortest period that settles it. So a quarterly series stands in each of its months."""
    return np.asarray(values[np.arange(len(values)), is_settled.argmax(axis=1)])
