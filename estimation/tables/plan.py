"""What spans variables in a project, and which variables must therefore be estimated together."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from estimation.core.period import Calendar
from estimation.reconcile.restriction_sets import JointRestrictionSet
from schemas.keys import SeriesKey


@dataclass(frozen=True)
class TablePlan:
    """The parts, breakdowns, ratios and restriction sets across variables of one run."""

    calendars: Mapping[str, Calendar]  # by variable
    parts: Mapping[str, Sequence[str]]  # by whole, each after its own whole
    breakdowns: Mapping[str, Sequence[str]]  # the variables of each
    ratios: Mapping[str, Sequence[str]]  # the numerator and the denominator of each
    own_sets: Sequence[JointRestrictionSet] = ()

    @cached_property
    def moved(self) -> set[str]:
        """The variables whose published totals can differ from those that they have by themselves."""
        of_own_sets = {str(name) for one in self.own_sets for name in one.variables if name not in one.fixed}
        return of_own_sets | {part for parts in self.parts.values() for part in parts}

    @cached_property
    def variables(self) -> set[str]:
        return {name for group in self.groups for name in group.calendars}

    @cached_property
    def ratio_calendars(self) -> dict[str, Calendar]:
        return {name: self.calendars[x].shared_with(self.calendars[y]) for name, (x, y) in self.ratios.items()}

    @cached_property
    def groups(self) -> list["TablePlan"]:
        """The plan, split into groups of variables that have nothing to do with each other."""
        links = [[whole, *parts] for whole, parts in self.parts.items()] + [list(pair) for pair in self.ratios.values()]
        links += [list(map(str, one.variables)) for one in self.own_sets]
        links += [[name] for names in self.breakdowns.values() for name in names]
        groups: list[set[str]] = []
        for linked in map(set, links):
            touched = [group for group in groups if group & linked]
            groups = [group for group in groups if not group & linked] + [linked.union(*touched)]
        return [self._among(group) for group in groups]

    def ratios_among(self, series: Iterable[SeriesKey]) -> dict[SeriesKey, tuple[SeriesKey, SeriesKey]]:
        """Each ratio that one of these series is a term of, with both its terms.

        A category has a ratio if both variables have the breakdown.
        """
        ratios = {}
        for key in series:
            for ratio, (x, y) in self.ratios.items():
                if key.variable in (x, y) and (not key.breakdown or {x, y} <= set(self.breakdowns[key.breakdown])):
                    ratios[key._replace(variable=ratio)] = (key._replace(variable=x), key._replace(variable=y))
        return ratios

    def _among(self, group: set[str]) -> "TablePlan":
        breakdowns = {name: [one for one in variables if one in group] for name, variables in self.breakdowns.items()}
        return TablePlan(
            calendars={name: calendar for name, calendar in self.calendars.items() if name in group},
            parts={whole: parts for whole, parts in self.parts.items() if whole in group},
            breakdowns={name: variables for name, variables in breakdowns.items() if variables},
            ratios={name: pair for name, pair in self.ratios.items() if pair[0] in group},
            own_sets=[one for one in self.own_sets if one.variables[0] in group],
        )
