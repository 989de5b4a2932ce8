"""What the public has been given: the vintages that were released, and every version of their totals, by cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.core.arrays import Booleans, Floats, Integers
from estimation.core.period import Period
from schemas.keys import SERIES, SeriesKey
from schemas.vintage import RecordedConfiguration
from sql.store.vintages import Vintage
from sql.store.withheld import in_force
from tasks.run.window import EstimationWindow

Reasons = NDArray[np.object_]  # why each series is withheld; empty where it is not


@dataclass(frozen=True)
class Edition:
    """A vintage, or one that is being drafted."""

    number: int
    base: int
    window: EstimationWindow
    configuration: RecordedConfiguration
    parents: dict[str, list[str]]

    @classmethod
    def of(cls, vintage: Vintage) -> Self:
        window = EstimationWindow(
            vintage.first_month, vintage.last_month, vintage.unrevised_through, vintage.final_through
        )
        return cls(vintage.vintage, vintage.base, window, vintage.configuration, vintage.summary.parents)


@dataclass(frozen=True)
class Cells:
    """The totals by cell and period. A series is one cell, but a parent has one for each set of leaves it has had."""

    keys: list[SeriesKey]
    series: Integers  # the number of each cell's series
    leaves: list[Sequence[str] | None]  # of a parent
    periods: tuple[Period, ...]
    values: Floats  # today's, (cells, periods)
    last_values: Floats  # today's, or else the last that it had
    previous_values: tuple[Floats, ...]  # in each of the history's `previous` editions
    was_public: Booleans  # an earlier public export had a number

    @cached_property
    def is_leaf(self) -> Booleans:
        return np.array([leaves is None for leaves in self.leaves], bool)

    @cached_property
    def has_number(self) -> Booleans:
        return ~np.isnan(self.values)

    @cached_property
    def is_gone(self) -> Booleans:
        return ~self.has_number & ~np.isnan(self.last_values)


@dataclass(frozen=True)
class History:
    """All that the public has been given, or will be given by the newest edition."""

    editions: dict[int, Edition]  # those that were ever released, oldest first, and then the newest
    standing: list[int]  # the newest, its base, the base of that and so on
    series: pd.DataFrame  # the keys by number, with `public_through` and `is_still_public`
    # Every version, oldest first, with the number of its `series` and `is_current`.
    # One that `was_exported` had a row in an earlier public export, and one that `was_public` had its number there.
    totals: pd.DataFrame
    overlaps: pd.DataFrame | None  # of the categories of two breakdowns, in the newest edition's frame

    @property
    def newest(self) -> Edition:
        return self.editions[self.standing[0]]

    @property
    def previous(self) -> list[Edition]:
        """The last edition that could be made public and, if it was retracted, the last such that stands."""
        exported = [one for one in self.editions.values() if one.configuration.confidentiality_rules]
        numbers = [one.number for one in exported if one is not self.newest]
        standing = [number for number in numbers if number in self.standing]
        return [self.editions[number] for number in sorted({*numbers[-1:], *standing[-1:]})]

    @cached_property
    def keys(self) -> list[SeriesKey]:
        return keys_of(self.series)

    @cached_property
    def cells(self) -> Cells:
        return _lay_out(self)

    def reasons_in(self, withheld: pd.DataFrame) -> Reasons:
        """The reason that a list of withheld series gives for each of the history's."""
        listed = dict(zip(keys_of(withheld), withheld["reason"].tolist(), strict=True))
        return np.array([listed.get(key, "") for key in self.keys], object)


def make_history(
    editions: list[Edition], levels: pd.DataFrame, withheld: pd.DataFrame, overlaps: pd.DataFrame | None = None
) -> History:
    """The history of the `editions`, from their aligned totals and ratios and their rows of withheld series."""
    by_number, newest = {edition.number: edition for edition in editions}, editions[-1].number
    numbers = levels.groupby(SERIES).ngroup().to_numpy()
    series = levels[SERIES].iloc[np.unique(numbers, return_index=True)[1]].reset_index(drop=True)
    levels = levels.drop(columns=SERIES).assign(series=numbers).reset_index(drop=True)
    vintages = levels["vintage"].to_numpy(int)

    # A figure that was replaced before the first public export never reached the public.
    exported = [one.number for one in editions[:-1] if one.configuration.confidentiality_rules]
    was_exported = np.zeros(len(levels), bool)
    if exported:
        was_exported = (exported[0] <= vintages) & (vintages <= exported[-1])
        for number in {exported[0], exported[-1]}:
            was_exported |= _stands_in(levels, by_number, number)
    last_showing = _last_showing(series, editions[:-1], withheld)
    was_public = was_exported & (vintages <= last_showing[numbers])

    public_through, is_shown = np.zeros(len(series), int), was_public & levels["estimate"].notna().to_numpy()
    np.maximum.at(public_through, numbers[is_shown], levels["month"].to_numpy(int)[is_shown])
    is_still_public = (public_through > 0) & np.isin(last_showing, exported[-1:])
    series = series.assign(public_through=public_through, is_still_public=is_still_public)

    totals = levels.assign(was_exported=was_exported, was_public=was_public)[levels["measure"] == "total"]
    totals = totals.assign(is_current=_stands_in(totals, by_number, newest))
    return History(by_number, _with_its_bases(by_number, newest), series, totals, overlaps)


def keys_of(rows: pd.DataFrame) -> list[SeriesKey]:
    """The series of each row."""
    return [SeriesKey(*labels) for labels in zip(*(rows[name].tolist() for name in SERIES), strict=True)]


def _stands_in(versions: pd.DataFrame, editions: dict[int, Edition], number: int) -> Booleans:
    """Whether each row is the version of its figure that this edition has."""
    stands = np.isin(versions["vintage"].to_numpy(int), _with_its_bases(editions, number))
    stands[stands] = ~versions.loc[stands, ["series", "period"]].duplicated(keep="last")
    return stands


def _with_its_bases(editions: dict[int, Edition], number: int) -> list[int]:
    numbers = [number]
    while base := editions[numbers[-1]].base:
        numbers.append(base)
    return numbers


def _last_showing(series: pd.DataFrame, earlier: list[Edition], withheld: pd.DataFrame) -> Integers:
    """For each series, the newest vintage whose public export did not leave it out, or 0."""
    last, keys = np.zeros(len(series), np.int64), keys_of(series)
    is_shown, basis = np.ones(len(series), bool), None
    adding = set(withheld["vintage"])
    for edition in earlier:
        if rules := edition.configuration.confidentiality_rules:
            if edition.number in adding or basis != rules.afresh_from:
                basis = rules.afresh_from
                left_out = set(keys_of(in_force(withheld, basis, edition.number)))
                is_shown = np.array([key not in left_out for key in keys], bool)
            last[is_shown] = edition.number
    return last


def _lay_out(history: History) -> Cells:
    totals = history.totals
    series, vintages, months = (totals[name].to_numpy(int) for name in ("series", "vintage", "month"))
    estimates, was_public = totals["estimate"].to_numpy(float), totals["was_public"].to_numpy()
    period_numbers, period_labels = pd.factorize(totals["period"], sort=True)
    leaf_sets, set_in_edition = _sets_of_leaves(history)

    def placed(is_chosen: Booleans, edition: Edition | None = None) -> tuple[Integers, Integers]:
        """The rows that have a number, and a code for the cell of each.

        A total follows the hierarchy of the vintage that wrote it, or of the `edition` in which it is open.
        """
        rows = np.flatnonzero(is_chosen & ~np.isnan(estimates))
        follows = vintages[rows]
        if edition:
            follows[months[rows] > edition.window.unrevised_through] = edition.number
        return rows, series[rows] * len(leaf_sets) + set_in_edition[follows, series[rows]]

    exported = placed(totals["was_exported"].to_numpy())
    previous = [placed(_stands_in(totals, history.editions, one.number), one) for one in history.previous]
    today = placed(totals["is_current"].to_numpy(), history.newest)
    all_rows, all_codes = map(np.concatenate, zip(exported, *previous, today, strict=True))
    cells, periods = np.unique(all_codes), np.unique(period_numbers[all_rows])

    def laid_out(rows: Integers, codes: Integers) -> Floats:
        """The estimates by cell and period. A later row takes the place of an earlier one."""
        values = np.full((len(cells), len(periods)), np.nan)
        values[cells.searchsorted(codes), periods.searchsorted(period_numbers[rows])] = estimates[rows]
        return values

    series_of_cells, sets_of_cells = np.divmod(cells, len(leaf_sets))
    is_public = was_public[all_rows]
    return Cells(
        keys=[history.keys[number] for number in series_of_cells],
        series=series_of_cells,
        leaves=[leaf_sets[number] for number in sets_of_cells],
        periods=tuple(map(Period.parse, period_labels[periods])),
        values=laid_out(*today),
        last_values=laid_out(all_rows, all_codes),
        previous_values=tuple(laid_out(*one) for one in previous),
        was_public=~np.isnan(laid_out(all_rows[is_public], all_codes[is_public])),
    )


def _sets_of_leaves(history: History) -> tuple[list[Sequence[str] | None], Integers]:
    """Every set of leaves that a parent has had, after None; and the number of each series' set, (editions, series)."""
    numbers: dict[Sequence[str] | None, int] = {None: 0}
    domain_of_series, domains = pd.factorize(history.series["domain"])
    sets = np.zeros((history.newest.number + 1, len(domains)), np.int64)
    for edition in history.editions.values():
        own = {parent: numbers.setdefault(tuple(leaves), len(numbers)) for parent, leaves in edition.parents.items()}
        sets[edition.number] = [own.get(domain, 0) for domain in domains.tolist()]
    return list(numbers), sets[:, domain_of_series]
