"""The vintages as far as confidentiality concerns them, and all the totals that they have had."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from estimation.core.arrays import Integers
from schemas.keys import SERIES
from schemas.vintage import RecordedConfiguration
from sql.store.vintages import Vintage
from sql.store.withheld import in_force, reasons_for
from tasks.run.window import EstimationWindow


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
class Record:
    """What readers have been given, or will be given by the newest edition."""

    editions: dict[int, Edition]  # those that were ever released, oldest first, and then the newest
    standing: list[int]  # the newest, its base, the base of that and so on
    series: pd.DataFrame  # the labels by number, with `public_through` and `is_still_public`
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


def make_record(
    editions: list[Edition], levels: pd.DataFrame, withheld: pd.DataFrame, overlaps: pd.DataFrame | None = None
) -> Record:
    """`levels` are the aligned totals and ratios of the `editions`, and `withheld` their rows of withheld series."""
    by_number = {edition.number: edition for edition in editions}
    newest = editions[-1].number
    levels = levels.reset_index(drop=True)
    numbers = levels.groupby(SERIES).ngroup()
    series = levels.loc[~numbers.duplicated(), SERIES].set_index(numbers.drop_duplicates().to_numpy()).sort_index()
    levels = levels.drop(columns=SERIES).assign(series=numbers)

    # A figure that was replaced before the first public export never reached a reader.
    exported = [one.number for one in editions[:-1] if one.configuration.confidentiality_rules]
    was_exported = np.zeros(len(levels), bool)
    if exported:
        was_exported |= levels["vintage"].between(exported[0], exported[-1]).to_numpy()
        for number in exported[:1] + exported[-1:]:
            was_exported[standing_in(levels, by_number, number).index] = True
    last_showing = _last_showing(series, editions[:-1], withheld)
    was_public = was_exported & (levels["vintage"] <= last_showing[numbers])
    last_public = levels[was_public & levels["estimate"].notna()].groupby("series")["month"].max()
    series["public_through"] = last_public.reindex(series.index, fill_value=0)
    series["is_still_public"] = (series["public_through"] > 0) & np.isin(last_showing, exported[-1:])

    totals = levels.assign(was_exported=was_exported, was_public=was_public)[levels["measure"] == "total"]
    is_current = totals.index.isin(standing_in(totals, by_number, newest).index)
    return Record(by_number, _with_its_bases(by_number, newest), series, totals.assign(is_current=is_current), overlaps)


def standing_in(versions: pd.DataFrame, editions: dict[int, Edition], number: int) -> pd.DataFrame:
    """The version of each figure that this edition has."""
    own = versions[versions["vintage"].isin(_with_its_bases(editions, number))]
    return own.drop_duplicates(["series", "period"], keep="last")


def _with_its_bases(editions: dict[int, Edition], number: int) -> list[int]:
    numbers = [number]
    while base := editions[numbers[-1]].base:
        numbers.append(base)
    return numbers


def _last_showing(series: pd.DataFrame, earlier: list[Edition], withheld: pd.DataFrame) -> Integers:
    """For each series, the newest vintage whose public export did not leave it out, or 0."""
    last = np.zeros(len(series), np.int64)
    is_shown, basis = np.ones(len(series), bool), None
    adding = set(withheld["vintage"])
    for edition in earlier:
        if rules := edition.configuration.confidentiality_rules:
            if edition.number in adding or basis != rules.afresh_from:
                basis = rules.afresh_from
                is_shown = (reasons_for(series, in_force(withheld, basis, edition.number)) == "").to_numpy()
            last[is_shown] = edition.number
    return last
