"""From a survey's rows and frame to the strata that it did not ask for a variable."""

from functools import cached_property

import numpy as np

from estimation.core.arrays import Booleans, Integers
from estimation.design.not_asked import Population, Questionnaires, strata_not_asked
from tasks.estimate.plan import SurveyPlan
from tasks.estimate.populations import Rows

MONTH_BITS = 17


class RowsByVariable:
    """A survey's rows, dealt once, so that a variable's work does not grow with the number of the others."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._order = np.argsort(rows["variable"], kind="stable")
        self._variables = rows["variable"][self._order]

    def of(self, variable: int) -> Rows:
        first, end = np.searchsorted(self._variables, [variable, variable + 1])
        return self._rows if end - first == len(self._order) else self._taken(self._order[first:end])

    @cached_property
    def forms(self) -> Rows:
        """One row for each unit and period. It has a value if the unit answered any question then."""
        if not len(self._order) or self._variables[0] == self._variables[-1]:
            return self._rows
        answers_first = np.argsort(np.isnan(self._rows["value"]), kind="stable")
        cells = self._rows["unit"].astype(np.int64) << MONTH_BITS | self._rows["month"]
        return self._taken(answers_first[np.unique(cells[answers_first], return_index=True)[1]])

    def beside_the_others(self, variable: int) -> tuple[Rows, Booleans]:
        """Its rows, and then the forms, which stand for those of all other variables; and which rows are its own."""
        own = self.of(variable)
        rows = own if own is self._rows else {name: np.concatenate([own[name], self.forms[name]]) for name in own}
        return rows, np.arange(len(rows["unit"])) < len(own["unit"])

    def _taken(self, positions: Integers) -> Rows:
        return {name: column[positions] for name, column in self._rows.items()}


def find_not_asked(
    rows: Rows, is_listed: Booleans, frame: Rows | None, domains: Integers, survey: SurveyPlan
) -> Integers:
    """In both tables, `stratum` numbers the H strata. `domains`, (H,), gives each one's domain."""
    if is_listed.all():
        return np.empty(0, np.int64)
    nowhere = np.zeros(len(is_listed), bool)
    questionnaires = Questionnaires(
        units=rows["unit"],
        strata=rows["stratum"],
        months=rows["month"],
        is_listed=is_listed,
        is_answer=~np.isnan(rows["value"]),
        is_imputed=~np.isnan(rows["imputation"]) if "imputation" in rows else nowhere,
        is_surprise=rows["surprise"].astype(bool) if "surprise" in rows else nowhere,
        lists_every_variable=survey.has_column_per_variable,
    )
    return strata_not_asked(questionnaires, _population(rows, frame, domains, survey))


def _population(rows: Rows, frame: Rows | None, domains: Integers, survey: SurveyPlan) -> Population:
    """A stratum's size is the most units that it has in any of the variable's periods."""
    first, last = survey.periods[0].start, survey.periods[-1].end
    if frame is None:
        inside, sizes = (first <= rows["month"]) & (rows["month"] <= last), np.zeros(len(domains))
        np.fmax.at(sizes, rows["stratum"][inside], rows["population_size"][inside])
        no_stays = np.empty(0, np.int64)
        return Population(sizes, domains, no_stays, no_stays, no_stays)
    inside = (frame["first_month"] <= last) & (first <= frame["last_month"])
    units, strata, starts, ends = (frame[name][inside] for name in ("unit", "stratum", "first_month", "last_month"))
    steps = np.zeros((len(domains), last - first + 2))
    np.add.at(steps, (strata, starts.clip(min=first) - first), 1)
    np.add.at(steps, (strata, ends.clip(max=last) - first + 1), -1)
    return Population(steps.cumsum(axis=1).max(axis=1), domains, units, strata, starts)
