"""What a reader knows in each period: the identities that hold, and the cells that withholding would not hide.

The reader has today's export alone, or all earlier ones too. The worst is assumed of those: a total that was neither
added nor taken away has not been revised.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from estimation.core.arrays import Booleans, Floats
from estimation.core.period import Period
from tasks.disclosure.cells import LEAF, Cells
from tasks.disclosure.editions import Record
from tasks.disclosure.identities import System, system_of
from tasks.disclosure.parts import applying, definitions_of_parts
from tasks.run.inputs import TOTAL

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class Worlds:
    """As `Table` has them."""

    identities: "csr_array"
    holds: Booleans
    can_hide: Booleans
    looks_back_on: Booleans  # (worlds, periods), where it stands for a reader of earlier exports who knows the zeros


class Situation(NamedTuple):
    column: int  # of the period
    holds: Booleans
    can_hide: Booleans
    looks_back: bool


def find_worlds(record: Record, cells: Cells, is_confidential: Booleans) -> Worlds:
    """`is_confidential` is by series."""
    today, is_out = system_of(record, cells), _is_out(cells, is_confidential)
    situations = [
        _with_todays_totals(record, cells, today, is_out),
        _with_totals_that_are_gone(record, cells, is_out),
        *(_in_the_revisions(record, cells, today, values) for values in cells.previous_values),
    ]
    distinct: dict[bytes, tuple[Booleans, Booleans, Booleans]] = {}
    for column, holds, can_hide, looks_back in (one for kind in situations for one in kind):
        key = np.packbits(np.concatenate([holds, can_hide])).tobytes()
        *_, periods = distinct.setdefault(key, (holds, can_hide, np.zeros(len(cells.periods), bool)))
        periods[column] |= looks_back
    return Worlds(today.identities, *map(np.array, zip(*distinct.values(), strict=True)))


def _is_out(cells: Cells, is_confidential: Booleans) -> Booleans:
    """What readers have, (cells, periods). The headline is not given up for the sake of earlier exports.

    So it counts as out under any set of domains, and wherever a total that readers have is gone.
    """
    labels = cells.labels

    def for_any_of_the_same(label: str, condition: Booleans) -> Booleans:
        return pd.DataFrame(condition).groupby(labels[label]).transform("any").to_numpy(bool)

    is_headline = ((labels["domain"] == TOTAL) & (labels["breakdown"] == "")).to_numpy()
    is_spared = is_headline & ~is_confidential[labels["series"]]
    is_reorganised = for_any_of_the_same("variable", cells.was_public & cells.is_gone)
    as_headline = for_any_of_the_same("series", cells.was_public)
    as_headline = as_headline | (is_reorganised & labels[["is_still_public"]].to_numpy(bool))
    return np.where(is_spared[:, None], as_headline, cells.was_public)


def _with_todays_totals(record: Record, cells: Cells, today: System, is_out: Booleans) -> Iterator[Situation]:
    # A parent that an earlier export showed is still the sum of its domains, unless one of them is gone.
    has_lost_a_term = (today.identities > 0).astype(float) @ cells.is_gone > 0
    held_earlier = today.where_parent(cells.was_public & cells.is_gone) & ~has_lost_a_term
    definitions = definitions_of_parts(record)
    for column, around, values in _by_period(cells, today):
        earlier, is_remembered = held_earlier[:, around].any(axis=1), is_out[:, around].any(axis=1)
        # A zero is protected like any figure. But a reader may well know of it, so it must protect no other.
        for knows_zeros in (False, True):
            holding = today.holds_given_zeros if knows_zeros else today.holds
            can_hide = np.abs(values) > 0 if knows_zeros else ~np.isnan(values)
            for definition in applying(definitions, cells.periods[column]):
                holds = holding[:, around].any(axis=1) & today.under(definition)
                yield Situation(column, holds, can_hide, False)
                yield Situation(column, holds | earlier, can_hide & ~is_remembered, knows_zeros)


def _with_totals_that_are_gone(record: Record, cells: Cells, is_out: Booleans) -> Iterator[Situation]:
    """A domain that has left is the difference between its old parent and the new one."""
    has_lost_a_leaf = np.asarray(cells.is_gone[cells.labels["leaves"] == LEAF].any(axis=0))
    if not has_lost_a_leaf.any():
        return
    restored = replace(cells, values=cells.last_values)
    system, definitions = system_of(record, restored), definitions_of_parts(record)
    for column, around, values in _by_period(restored, system):
        if has_lost_a_leaf[around].any():
            can_hide = (np.abs(values) > 0) & ~is_out[:, around].any(axis=1)
            for definition in applying(definitions, cells.periods[column]):
                holds = system.holds_given_zeros[:, around].any(axis=1) & system.under(definition)
                yield Situation(column, holds, can_hide, True)


def _in_the_revisions(record: Record, cells: Cells, today: System, previous_values: Floats) -> Iterator[Situation]:
    """Revisions add up as totals do, and a total that comes or goes is its own revision."""
    previous, is_leaf = replace(cells, values=previous_values), (cells.labels["leaves"] == LEAF).to_numpy()
    comes_or_goes = (np.abs(cells.values) > 0) != (np.abs(previous.values) > 0)
    can_hide = comes_or_goes & is_leaf[:, None] & ~cells.was_public
    columns = np.flatnonzero(can_hide.any(axis=0) & previous.has_number.any(axis=0))
    if not len(columns):
        return
    before, definitions = system_of(record, previous), definitions_of_parts(record)

    def holds_or_is_void(system: System, state: Cells) -> Booleans:
        return np.asarray(system.holds | (abs(system.identities) @ state.has_number == 0))

    among_leaves = holds_or_is_void(today, cells) & holds_or_is_void(before, previous)
    of_parents = today.where_parent(cells.was_public & cells.has_number & previous.has_number)
    holds = np.where(today.is_of_a_parent[:, None], of_parents, among_leaves)
    for column in columns.tolist():
        for definition in applying(definitions, cells.periods[column]):
            yield Situation(column, holds[:, column] & today.under(definition), can_hide[:, column], True)


def _by_period(cells: Cells, system: System) -> Iterator[tuple[int, list[int], Floats]]:
    """Each period's column, those of the periods that hold it, and its values.

    A change to a month changes its quarter and year, so it must keep their identities too.
    """
    # A term without a number is zero in an identity that holds.
    is_settled = cells.has_number | (abs(system.identities).T @ system.holds > 0)
    for column, period in enumerate(cells.periods):
        around = _itself_and_longer(period, cells.periods)
        yield column, around, _from_the_shortest(cells.values[:, around], is_settled[:, around])


def _itself_and_longer(period: Period, periods: tuple[Period, ...]) -> list[int]:
    around = [at for at, other in enumerate(periods) if other.start <= period.start and period.end <= other.end]
    return sorted(around, key=lambda at: periods[at].months)


def _from_the_shortest(values: Floats, is_settled: Booleans) -> Floats:
    """A quarterly series stands in each of its months."""
    return np.asarray(values[np.arange(len(values)), is_settled.argmax(axis=1)])
