"""Which unit is in which stratum when, from the frame or else from the sample, and which strata were not asked."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.core.arrays import Booleans, Floats, Integers, divide
from estimation.core.flags import Flag, where
from estimation.design.not_asked import Population, Questionnaires, strata_not_asked
from estimation.design.panel import ABSENT
from estimation.design.population import rebuild_population, relabelled, stratum_of_labels
from schemas.cells.periods import OPEN_END
from schemas.columns import auxiliary_column
from tasks.estimate.plan import SurveyPlan
from tasks.validate.units import MONTH_BITS

Rows = dict[str, NDArray[Any]]  # a table as plain arrays, which are cheap to slice and to send to a worker


@dataclass(frozen=True)
class PlacedUnits:
    """The parts of a `Panel` that describe its population."""

    strata: Integers
    labels: list[list[int]]  # for each stratum, those that it has gone by
    stratum_of_label: Integers  # (H, T)
    auxiliary: Floats | None = None
    counts: Floats | None = None
    guessed: Booleans | None = None
    remarks: Integers | int = 0  # of what had to be assumed
    stays: Integers | None = None  # the row of the frame that holds for each unit in each period, or −1


def population_from_frame(frame: Rows, units: Integers, labels: Integers, survey: SurveyPlan) -> PlacedUnits:
    """The population as the frame lists it. `units` and `labels` number each row's unit and stratum."""
    stays = _stay_matrix(frame, units, survey)
    labelled = np.append(labels, ABSENT)[stays]
    strata = stratum_of_labels(labelled)
    # Under expansion, the frame need not have the auxiliary.
    sizes = [frame[column] for column in map(auxiliary_column, survey.auxiliaries) if column in frame]
    auxiliary = np.stack(sizes, axis=1)[stays] if sizes else None
    return PlacedUnits(relabelled(labelled, strata), _labels_in_turn(labelled, strata), strata, auxiliary, stays=stays)


def columns_of(months: NDArray[Any], survey: SurveyPlan) -> Integers:
    columns: Integers = (months.astype(np.int64) - survey.periods[0].start) // survey.periods[0].months
    return columns


def _stay_matrix(frame: Rows, units: Integers, survey: SurveyPlan) -> Integers:
    """The row of the frame that holds for each unit in each period, or −1, (k, T)."""
    periods = len(survey.periods)
    steps = np.zeros((units.max() + 1, periods + 1), np.int64)
    marks = np.arange(1, len(units) + 1)
    np.add.at(steps, (units, np.clip(columns_of(frame["first_month"], survey), 0, periods)), marks)
    np.add.at(steps, (units, np.clip(columns_of(frame["last_month"], survey) + 1, 0, periods)), -marks)
    return np.asarray(steps[:, :-1].cumsum(axis=1) - 1)


def population_from_sample(rows: Rows, units: Integers, labels: Integers, survey: SurveyPlan) -> PlacedUnits:
    periods, columns = np.arange(len(survey.periods)), columns_of(rows["month"], survey)
    inside = (columns >= 0) & (columns < len(periods))
    labelled = np.full((units.max() + 1, len(periods)), ABSENT)
    labelled[units[inside], columns[inside]] = labels[inside]
    strata = stratum_of_labels(labelled)
    observed = relabelled(labelled, strata)
    sizes = np.full(strata.shape, np.nan)
    sizes[strata[labels[inside], columns[inside]], columns[inside]] = rows["population_size"][inside]
    # An older row cannot know of the unit's end yet, so the narrowest dates hold.
    first, last = np.zeros(len(observed), np.int64), np.full(len(observed), OPEN_END)
    np.maximum.at(first, units, rows["first_month"])
    np.minimum.at(last, units, rows["last_month"])
    alive = (columns_of(first, survey)[:, None] <= periods) & (periods <= columns_of(last, survey)[:, None])
    values = np.abs(rows["value"])
    magnitudes = divide(np.bincount(units, np.nan_to_num(values)), np.bincount(units, ~np.isnan(values)))
    rebuilt = rebuild_population(observed, alive | (observed != ABSENT), sizes, magnitudes)
    undated = not first.any() and (last == OPEN_END).all()
    changes = (np.fmax.reduce(sizes, axis=1) > np.fmin.reduce(sizes, axis=1)).any()
    remarks = rebuilt.remarks | where(undated and changes, Flag.ASSUMED_CONTINUITY)
    labels_in_turn = _labels_in_turn(labelled, strata)
    return PlacedUnits(rebuilt.strata, labels_in_turn, strata, None, rebuilt.counts, rebuilt.guessed, remarks)


def _labels_in_turn(labelled: Integers, strata: Integers) -> list[list[int]]:
    used = np.zeros((len(strata) + 1, strata.shape[1]), bool)
    used[labelled, np.arange(strata.shape[1])] = True  # the last row takes the absent
    in_turn: list[dict[int, None]] = [{} for _ in strata]
    for period, label in np.argwhere(used[:-1].T).tolist():
        in_turn[strata[label, period]][label] = None
    return [list(labels) for labels in in_turn]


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
        """A variable's rows and then the forms, which stand for all others' rows; and which rows are its own."""
        own = self.of(variable)
        rows = own if own is self._rows else {name: np.concatenate([own[name], self.forms[name]]) for name in own}
        return rows, np.arange(len(rows["unit"])) < len(own["unit"])

    def _taken(self, positions: Integers) -> Rows:
        return {name: column[positions] for name, column in self._rows.items()}


def find_not_asked(
    rows: Rows, is_listed: Booleans, frame: Rows | None, domains: Integers, survey: SurveyPlan
) -> Integers:
    """The strata that were not asked. `stratum` numbers the H strata in both tables, and `domains` is (H,)."""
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
