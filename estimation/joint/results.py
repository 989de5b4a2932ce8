"""What is published of a fitted table: its series, and the moments that ratios and parents need."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from estimation.arrays import Floats
from estimation.joint.domain import TableFitter
from estimation.joint.publishing import Extended, as_a_category, not_adding_up, with_zeros
from estimation.joint.ratios import JointMoments
from estimation.joint.table import Name
from estimation.period import Period
from estimation.series.calendar import Calendar
from estimation.series.conflicts import withhold
from estimation.series.respondents import respondents_behind
from estimation.series.series import Series


@dataclass(frozen=True)
class FittedTable:
    fitter: TableFitter
    extended: dict[Name, Extended]
    closed: dict[tuple[str, str], list[Period]]  # by variable and breakdown, the periods that are final

    @classmethod
    def of(cls, fitter: TableFitter) -> "FittedTable":
        names = {key if isinstance(key, Name) else Name(str(key)): line for key, line in fitter.table.items()}
        closed = {kind: fitter.domain.final_periods(*kind) for kind in {name[:2] for name in names if name.breakdown}}
        table = cls(fitter, {}, closed)
        table.extended.update(
            {name: Extended.of(line, table._final(name), fitter.columns) for name, line in names.items()}
        )
        return table

    def _final(self, name: Name) -> dict[Period, float]:
        final = self.fitter.domain.final.get(name, {})
        return with_zeros(final, self.closed[name[:2]]) if name.breakdown else dict(final)

    def series(self) -> dict[Name, Series]:
        """Of the variables that can have moved, and of all categories."""
        domain, spanning = self.fitter.domain, self.fitter.spanning
        found = {Name(name): variable.alone.series for name, variable in domain.variables.items()}
        for name in (Name(variable) for variable in domain.variables if variable in spanning.moved):
            found[name] = self._moved_variable(name, found[name])
        for whole, parts in self.fitter.sums:
            found |= {name: self._category(name, found[whole]) for name in parts if name not in found}
            totals = {name: self._by_period(name, found[name]) for name in (whole, *parts)}
            if conflicts := not_adding_up(totals[whole], [totals[name] for name in parts]):
                found |= {name: self._withheld(name, found[name], conflicts) for name in parts}
        return {name: series for name, series in found.items() if name.breakdown or name.variable in spanning.moved}

    def _moved_variable(self, name: Name, alone: Series) -> Series:
        """It has a total where it has one alone."""
        series = self.extended[name].series(self._calendar(name), self._final(name))
        is_final, _ = self._calendar(name).lay_out(self._final(name))
        is_empty = np.isnan(alone.totals) & ~is_final
        totals, flags = np.where(is_empty, np.nan, series.totals), np.where(is_empty, alone.flags, series.flags)
        return replace(
            series, totals=totals, flags=flags, published=alone.published | is_final, respondents=alone.respondents
        )

    def _category(self, name: Name, whole: Series) -> Series:
        domain, calendar = self.fitter.domain, self._calendar(name)
        series = self.extended[name].series(calendar, self._final(name))
        series = as_a_category(series, whole, calendar, domain.final.get(name, {}), self.closed[name[:2]])
        known, counts = domain.categories.get(name.breakdown, ()), []
        for survey in domain.variables[name.variable].surveys:
            respondents = survey.divided[name.breakdown].respondents
            own = respondents[known.index(name.category)] if name.category in known else np.zeros(len(survey.periods))
            counts.append((survey.periods, own))
        return replace(series, respondents=respondents_behind(calendar, counts))

    def _withheld(self, name: Name, series: Series, conflicts: list[Period]) -> Series:
        calendar = self._calendar(name)
        is_final, _ = calendar.lay_out(self.fitter.domain.final.get(name, {}))
        in_conflict, _ = calendar.lay_out(dict.fromkeys(conflicts, 0.0))
        return withhold(series, calendar, in_conflict & ~is_final, is_final)

    def _by_period(self, name: Name, series: Series) -> dict[Period, float]:
        return dict(zip(self._calendar(name).periods, series.totals.tolist(), strict=True))

    def _calendar(self, name: Name) -> Calendar:
        return self.fitter.spanning.calendars[name.variable]

    def errors_on(self, name: Name, calendar: Calendar) -> Floats:
        """The loadings of a series in each period of a calendar, (P, M)."""
        own, kind = self.extended[name], self._calendar(name).kind
        return replace(calendar, kind=kind).weights_of(own.elementary.periods) @ own.errors

    def ratios(self) -> Iterator[tuple[Name, Name, Name]]:
        """Each with its numerator and its denominator. A category has one if both variables have the breakdown."""
        for ratio, (x, y) in self.fitter.spanning.ratios.items():
            for name in self.extended:
                if name.variable == x and name._replace(variable=y) in self.extended:
                    yield name._replace(variable=ratio), name, name._replace(variable=y)

    def joint_moments(self) -> dict[Name, JointMoments]:
        moments, sources = {}, self.fitter.columns.sources
        for ratio, x, y in self.ratios():
            calendar = self.fitter.spanning.ratio_calendars[ratio.variable]
            of_x, of_y = (self.errors_on(name, calendar)[:, sources] for name in (x, y))
            moments[ratio] = JointMoments.of(calendar, of_x @ of_y.T)
        return moments
