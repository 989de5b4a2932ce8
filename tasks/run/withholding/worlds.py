"""What a reader knows in each period: the identities that hold, and the cells that withholding would not hide."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from estimation.arrays import Booleans, Floats
from estimation.period import Month, Period
from schemas.methodology import Methodology
from tasks.run.withholding.cells import Cells
from tasks.run.withholding.editions import Record
from tasks.run.withholding.identities import Identities, Sum, of_categories, of_parents, of_parts

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class Worlds:
    """As `Table` has them."""

    identities: "csr_array"
    holds: Booleans
    can_hide: Booleans


def find_worlds(record: Record, cells: Cells) -> Worlds:
    definitions = definitions_of_parts(record)
    sums = sorted({one for definition in definitions for one in definition})
    parents, parents_held_earlier = of_parents(cells)
    blocks = [parents, of_categories(cells), *(of_parts(cells, *one) for one in sums)]
    identities, holds = _stacked(blocks, len(cells.labels)), np.vstack([block.holds for block in blocks])
    holds_given_zeros = np.vstack([block.holds_given_zeros for block in blocks])
    held_earlier = np.zeros_like(holds)
    held_earlier[: len(parents_held_earlier)] = parents_held_earlier

    def identities_under(definition: frozenset[Sum]) -> Booleans:
        counts = [True, True, *(one in definition for one in sums)]
        return np.repeat(counts, [len(block.holds) for block in blocks])

    # A term without a number is zero in an identity that holds.
    is_settled = cells.has_number | (abs(identities).T @ holds > 0)
    public_through = cells.labels["public_through"].to_numpy()

    def situations() -> Iterator[tuple[Booleans, Booleans]]:
        for period in cells.periods:
            # A change to a month changes its quarter and year, so it must keep their identities too.
            around = _itself_and_longer(period, cells.periods)
            values = _from_the_shortest(cells.values[:, around], is_settled[:, around])
            is_remembered = public_through >= period.end
            earlier = held_earlier[:, around].any(axis=1)
            # A zero is protected like any figure. But a reader may well know of it, so it must protect no other.
            for holding, can_hide in ((holds, ~np.isnan(values)), (holds_given_zeros, np.abs(values) > 0)):
                for definition in _applying(definitions, period):
                    today = holding[:, around].any(axis=1) & identities_under(definition)
                    yield today, can_hide
                    yield today | earlier, can_hide & ~is_remembered

    distinct = {np.packbits(np.concatenate(situation)).tobytes(): situation for situation in situations()}
    holding, hiding = zip(*distinct.values(), strict=True)
    return Worlds(identities, np.array(holding), np.array(hiding))


def definitions_of_parts(record: Record) -> dict[frozenset[Sum], Month]:
    """Each with the last month of a vintage that had it."""
    last_months: dict[frozenset[Sum], Month] = {}
    for edition in record.editions.values():
        definition = _sums_of(edition.configuration)
        last_months[definition] = max(edition.window.last_month, last_months.get(definition, 0))
    return last_months


def _sums_of(settings: Methodology) -> frozenset[Sum]:
    """Where a part lacks a breakdown of its whole, its own parts take its place in the categories."""
    parts, breakdowns = settings.parts, settings.breakdowns

    def terms(whole: str, breakdown: str) -> Iterator[str]:
        for part in parts[whole]:
            is_passed_over = part in parts and breakdown not in breakdowns.get(part, [])
            yield from terms(part, breakdown) if is_passed_over else [part]

    in_categories = {(whole, tuple(terms(whole, name))) for whole in parts for name in breakdowns.get(whole, [])}
    return frozenset({(whole, tuple(own)) for whole, own in parts.items()} | in_categories)


def _applying(definitions: dict[frozenset[Sum], Month], period: Period) -> list[frozenset[Sum]]:
    """Each alone, since two may contradict each other, and all together, since they may not."""
    applying = [definition for definition, last_month in definitions.items() if period.start <= last_month]
    widest = [definition for definition in applying if not any(definition < other for other in applying)]
    return list(dict.fromkeys([*widest, frozenset[Sum]().union(*widest)]))


def _itself_and_longer(period: Period, periods: tuple[Period, ...]) -> list[int]:
    around = [at for at, other in enumerate(periods) if other.start <= period.start and period.end <= other.end]
    return sorted(around, key=lambda at: periods[at].months)


def _from_the_shortest(values: Floats, is_settled: Booleans) -> Floats:
    """A quarterly series stands in each of its months."""
    return np.asarray(values[np.arange(len(values)), is_settled.argmax(axis=1)])


def _stacked(blocks: list[Identities], cell_count: int) -> "csr_array":
    from scipy.sparse import csr_array

    starts = np.cumsum([0, *(len(block.holds) for block in blocks)])
    terms = pd.concat(
        block.terms.assign(identity=block.terms["identity"] + start)
        for block, start in zip(blocks, starts, strict=False)
    )
    places = (terms["identity"].to_numpy(int), terms["cell"].to_numpy(int))
    return csr_array((terms["sign"].to_numpy(float), places), shape=(int(starts[-1]), cell_count))
