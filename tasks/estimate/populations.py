"""Which unit is in which stratum when: from the frame, or else from the sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.core.arrays import Booleans, Floats, Integers, divide
from estimation.core.flags import Flag, where
from estimation.design.panel import ABSENT
from estimation.design.population import rebuild_population, relabelled, stratum_of_labels
from schemas.cells.periods import OPEN_END
from schemas.columns import auxiliary_column
from tasks.estimate.plan import SurveyPlan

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
    flags: Integers | int = 0  # of what had to be assumed
    stays: Integers | None = None  # the row of the frame that holds for each unit in each period, or −1


def population_from_frame(frame: Rows, units: Integers, labels: Integers, survey: SurveyPlan) -> PlacedUnits:
    """`units` and `labels` number each row's unit and stratum."""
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
    flags = rebuilt.flags | where(undated and changes, Flag.ASSUMED_CONTINUITY)
    labels_in_turn = _labels_in_turn(labelled, strata)
    return PlacedUnits(rebuilt.strata, labels_in_turn, strata, None, rebuilt.counts, rebuilt.guessed, flags)


def _labels_in_turn(labelled: Integers, strata: Integers) -> list[list[int]]:
    used = np.zeros((len(strata) + 1, strata.shape[1]), bool)
    used[labelled, np.arange(strata.shape[1])] = True  # the last row takes the absent
    in_turn: list[dict[int, None]] = [{} for _ in strata]
    for period, label in np.argwhere(used[:-1].T).tolist():
        in_turn[strata[label, period]][label] = None
    return [list(labels) for labels in in_turn]
