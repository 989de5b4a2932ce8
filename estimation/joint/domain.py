"""One domain's table, fitted in turn: to the office's own sets, then parts from the top down, then categories."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from estimation.joint.category_lines import category_line, joined_to_final
from estimation.joint.errors.sources import SharedSources
from estimation.joint.fitting import follow_level, keep_final, spread_gaps
from estimation.joint.problem import BuiltSet, build_set, pose, with_outside_errors
from estimation.joint.publishing import Final, with_numbers, with_zeros
from estimation.joint.restriction_sets import adding_up
from estimation.joint.spanning import Spanning
from estimation.joint.table import Cells, Columns, Name, Table, key_of
from estimation.joint.variables import Variable
from estimation.level.targets import DomainContradictionError
from estimation.period import Period

Sum = tuple[Name, list[Name]]  # a whole and its parts


@dataclass(frozen=True)
class Domain:
    name: str
    variables: Mapping[str, Variable]
    categories: Mapping[str, Sequence[str]]  # by breakdown, those that its frames have, in the order of their codes
    final: Mapping[Name, Final]  # as published

    def categories_of(self, breakdown: str) -> list[str]:
        """One that has no units left stays for as long as a growth rate can rest on a total that it had."""
        published = (name for name, totals in self.final.items() if any(with_numbers(totals).values()))
        earlier = {name.category for name in published if name.breakdown == breakdown}
        return sorted({*self.categories.get(breakdown, ()), *earlier})

    def final_periods(self, variable: str, breakdown: str) -> list[Period]:
        own = (totals for name, totals in self.final.items() if name[:2] == (variable, breakdown))
        return sorted({period for totals in own for period in with_numbers(totals)})


@dataclass
class TableFitter:
    domain: Domain
    spanning: Spanning
    table: Table
    sources: SharedSources
    columns: Columns
    sums: list[Sum] = field(default_factory=list)  # those that have been imposed, in their order
    _own_sets: list[BuiltSet] = field(default_factory=list)

    def fit(self) -> None:
        self._fit_own_sets()
        parts = {whole: own for whole, own in self.spanning.parts.items() if self.table.keys() >= {whole, *own}}
        for whole, own in parts.items():
            self._fit_sums([(Name(whole), [Name(part) for part in own])])
        for breakdown, variables in self.spanning.breakdowns.items():
            divided = [name for name in variables if name in self.table]
            two_way = {whole: own for whole, own in parts.items() if {whole, *own} <= set(divided)}
            of_a_whole = {part for own in two_way.values() for part in own}
            for variable in (name for name in divided if name not in of_a_whole):
                self._fit_categories(breakdown, [variable])
            for whole, own in two_way.items():
                self._fit_categories(breakdown, own, whole)

    def _fit_own_sets(self) -> None:
        applying = [one for one in self.spanning.own_sets if self.table.keys() >= set(one.variables)]
        self._own_sets = [build_set(one, self.table, self.domain.name) for one in applying]
        if not self._own_sets:
            return
        std_errors = np.array([own.std_error for one in self._own_sets for own in one.restrictions], float)
        first_column = self._widen(int(np.count_nonzero(std_errors)))
        problem = with_outside_errors(pose(self.table, self._own_sets), std_errors, first_column)
        fitted, unmet = keep_final(spread_gaps(problem, problem, self.columns), problem, self.columns)
        if unmet:
            raise DomainContradictionError(self.domain.name, ", ".join(unmet))
        self.table = fitted.put_into(self.table)

    def _widen(self, count: int) -> int:
        """Add so many columns to the loadings, and return the first."""
        more = ((0, 0), (0, count))
        for name, line in self.table.items():
            cells = replace(
                line.cells, errors=np.pad(line.cells.errors, more), level_errors=np.pad(line.cells.level_errors, more)
            )
            self.table[name] = replace(line, cells=cells)
        return int(cells.errors.shape[1]) - count

    def _fit_categories(self, breakdown: str, variables: Sequence[str], whole: str | None = None) -> None:
        """Those of parts add up both ways: to their part, and to the same category of the `whole`."""
        categories = self.domain.categories_of(breakdown)
        codes = {category: code for code, category in enumerate(self.domain.categories.get(breakdown, ()))}
        sums = [(Name(variable), [Name(variable, breakdown, one) for one in categories]) for variable in variables]
        for name in (name for _, own in sums for name in own):
            variable, line = self.domain.variables[name.variable], self.table[name.variable]
            self.table[name] = category_line(name, codes.get(name.category), variable, line, self.sources, self.columns)
        for category in categories if whole else ():
            sums.append(
                (Name(str(whole), breakdown, category), [Name(part, breakdown, category) for part in variables])
            )
        if categories:
            self._fit_sums(sums)

    def _fit_sums(self, sums: list[Sum]) -> None:
        sets = [adding_up(key_of(whole), [key_of(part) for part in parts]) for whole, parts in sums]
        built = [build_set(one, self.table, self.domain.name) for one in sets]
        problem = pose(self.table, built, self._own_sets)
        fitted = spread_gaps(follow_level(problem), problem, self.columns)
        self.table = fitted.put_into(self.table)
        # A variable was joined to its final figures alone. A category has to have its level first.
        for whole, parts in sums:
            if not whole.breakdown and parts[0].breakdown:
                self._join_categories(whole.variable, parts)
        cells = Cells.stacked([self.table[name].cells for name in problem.places])
        self.table = keep_final(replace(fitted, cells=cells), problem, self.columns)[0].put_into(self.table)
        self.sums += sums

    def _join_categories(self, variable: str, names: list[Name]) -> None:
        closed, calendar = self.domain.final_periods(variable, names[0].breakdown), self.spanning.calendars[variable]
        for name in names if closed else ():
            final = with_zeros(self.domain.final.get(name, {}), closed)
            self.table[name] = joined_to_final(self.table[name], self.table[variable], final, calendar, self.columns)
