"""From validated tables to each domain's panel arrays."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from estimation.core.arrays import Booleans, Floats, Integers
from estimation.core.period import Period
from estimation.design.not_asked import LeftOut, leave_out
from estimation.design.panel import Panel
from estimation.reconcile.restriction_sets import Benchmark
from schemas.columns import breakdown_column
from tasks.estimate.plan import SurveyPlan
from tasks.estimate.populations import (
    PlacedUnits,
    Rows,
    RowsByVariable,
    columns_of,
    find_not_asked,
    population_from_frame,
    population_from_sample,
)
from tasks.run.inputs import Inputs, answered, breakdown_columns, codes


@dataclass(frozen=True)
class DomainInput:
    """One domain's rows as plain arrays."""

    domain: str
    frame: dict[str, Rows] | None  # by survey
    responses: dict[str, Rows]  # by survey; `value` is NaN unless it is a response, `imputation` unless imputed
    variables: list[str]  # what the codes in `variable` stand for
    stratum_names: list[str]  # what the codes in `stratum` stand for
    benchmarks: dict[str, tuple[Benchmark, ...]]  # by variable
    category_names: dict[str, list[str]]  # by breakdown, what the codes in its column stand for

    @cached_property
    def by_variable(self) -> dict[str, RowsByVariable]:
        return {survey: RowsByVariable(rows) for survey, rows in self.responses.items()}


@dataclass(frozen=True)
class DomainPanel:
    """One variable of one survey as a panel, with the units and strata that its rows and numbers stand for."""

    panel: Panel
    units: Integers  # of the rows that have values
    stratum_names: list[str]  # by number
    remarks: Integers | int  # of what had to be assumed about the population
    other_units: Integers  # of the rows after those; any further rows stand for unnamed units
    not_asked: list[str]  # the names of the strata that are left out
    left_out: tuple[LeftOut, ...]  # their labels in each period
    frame: Rows | None  # without those strata
    stays: Integers | None  # as in `PlacedUnits`

    @property
    def all_units(self) -> Integers:
        """The unit of each row of the panel. An unnamed one has a negative number."""
        named = np.concatenate([self.units, self.other_units]).astype(np.int64)
        return np.concatenate([named, -1 - np.arange(len(self.panel.strata) - len(named))])


def split_by_domain(inputs: Inputs, domains: Iterable[str]) -> list[DomainInput]:
    domains = list(domains)
    responses = with_imputations_apart(inputs.responses)
    response_rows = _group(responses, domains)
    frame_rows = {} if inputs.frame is None else _group(inputs.frame, domains)
    benchmarks: dict[str, dict[str, tuple[Benchmark, ...]]] = {domain: {} for domain in domains}
    if inputs.benchmarks is not None:
        listed = inputs.benchmarks[inputs.benchmarks["domain"].isin(domains)]
        columns = ["month", "months", "value", "std_error", "domain", "variable"]
        for month, months, value, std_error, domain, variable in sorted(listed[columns].itertuples(index=False)):
            known = benchmarks[domain].get(variable, ())
            benchmarks[domain][variable] = (*known, Benchmark(Period(month, months), value, std_error))
    variables, strata = list(responses["variable"].cat.categories), list(inputs.population["stratum"].cat.categories)
    categories = {
        column.removeprefix(breakdown_column("")): list(inputs.population[column].cat.categories)
        for column in breakdown_columns(inputs.population)
    }
    return [
        DomainInput(
            domain, frame_rows.get(domain), response_rows[domain], variables, strata, benchmarks[domain], categories
        )
        for domain in domains
    ]


def with_imputations_apart(responses: pd.DataFrame) -> pd.DataFrame:
    values, is_answer = responses["value"], answered(responses)
    apart = responses.assign(value=values.where(is_answer))
    return apart.assign(imputation=values.mask(is_answer)) if "imputed" in responses else apart


def _group(table: pd.DataFrame, domains: list[str]) -> dict[str, dict[str, Rows]]:
    surveys, names = table["survey"].cat.categories, table["domain"].cat.categories
    keys = codes(table, "domain") * len(surveys) + codes(table, "survey")
    wanted = np.flatnonzero(names.isin(domains)[codes(table, "domain")])
    # NumPy sorts small integers in linear time.
    order = wanted[np.argsort(keys[wanted].astype(np.min_scalar_type(keys.max(initial=0))), kind="stable")]
    used = table.columns.difference(["survey", "domain", "unit_id", "row_hash", "received_at", "imputed", "months"])
    arrays = {
        name: (table[name].cat.codes if table[name].dtype == "category" else table[name]).to_numpy()[order]
        for name in used
    }
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    grouped: dict[str, dict[str, Rows]] = {domain: {} for domain in domains}
    for start, end in zip(starts, [*starts[1:], len(order)], strict=False):
        domain, survey = divmod(int(keys[order[start]]), len(surveys))
        grouped[names[domain]][surveys[survey]] = {name: array[start:end] for name, array in arrays.items()}
    return grouped


def build_panel(domain: DomainInput, variable: str, survey: SurveyPlan) -> DomainPanel | None:
    """The panel of one variable, or None if the survey does not cover the domain."""
    population = (domain.responses if domain.frame is None else domain.frame).get(survey.name)
    if population is None:
        return None
    nothing = {name: np.empty(0, int) for name in ("unit", "month", "value", "variable", "stratum")}
    by_variable = domain.by_variable.get(survey.name) or RowsByVariable(nothing)
    rows, is_listed = by_variable.beside_the_others(domain.variables.index(variable))
    given = is_listed & ~np.isnan(rows["value"])
    respondents, value_rows = np.unique(rows["unit"][given], return_inverse=True)
    columns = columns_of(rows["month"][given], survey)

    def lay_out(name: str, otherwise: float | bool) -> Any:
        if name not in rows:
            return None
        matrix = np.full((len(respondents), len(survey.periods)), otherwise)
        matrix[value_rows, columns] = rows[name][given]
        return matrix

    units, unit_index = np.unique(population["unit"], return_inverse=True)
    place = np.empty(len(units), int)
    has_values = np.isin(units, respondents)
    place[np.argsort(~has_values, kind="stable")] = np.arange(len(units))
    label_codes, labels = np.unique(population["stratum"], return_inverse=True)
    layout = population_from_sample if domain.frame is None else population_from_frame
    placed = layout(population, place[unit_index], labels, survey)
    silent = {name: column[is_listed & ~given] for name, column in rows.items()}
    silent_rows = place[np.searchsorted(units, silent["unit"])]
    sampled, imputed = _without_response(silent, silent_rows, placed.strata.shape, survey)
    panel = Panel(
        strata=placed.strata,
        values=lay_out("value", np.nan),
        auxiliary=placed.auxiliary,
        outlier_weights=lay_out("outlier_weight", np.nan),
        surprise=lay_out("surprise", False),
        counts=placed.counts,
        imputed=imputed,
        sampled=sampled,
        guessed=placed.guessed,
    )
    names = [", then ".join(domain.stratum_names[label_codes[label]] for label in own) for own in placed.labels]

    strata = _strata_of(np.searchsorted(label_codes, rows["stratum"]), rows["month"], placed, survey)
    frame = stays = None
    if domain.frame is not None:
        frame, stays = (
            population,
            population | {"stratum": _strata_of(labels, population["first_month"], placed, survey)},
        )
    not_asked = find_not_asked(rows | {"stratum": strata}, is_listed, stays, np.zeros(len(label_codes), int), survey)
    if stays is not None and len(not_asked):
        is_asked = ~np.isin(stays["stratum"], not_asked)
        frame = {name: column[is_asked] for name, column in population.items()}
    reduced = leave_out(panel, not_asked)
    return DomainPanel(
        panel=reduced,
        units=respondents,
        stratum_names=names,
        remarks=placed.remarks,
        other_units=units[~has_values],
        not_asked=[names[number] for number in not_asked if number in panel.stratum_numbers],
        left_out=_labels_left_out(placed, reduced, [domain.stratum_names[code] for code in label_codes]),
        frame=frame,
        stays=placed.stays,
    )


def _labels_left_out(placed: PlacedUnits, reduced: Panel, labels: list[str]) -> tuple[LeftOut, ...]:
    """A stratum goes by its label of each period, which is the same whichever window holds that period."""
    left_out: list[LeftOut] = [()] * len(reduced.lacks_a_stratum)
    for period in np.flatnonzero(reduced.lacks_a_stratum):
        strata = placed.strata[placed.strata[:, period] != reduced.strata[:, period], period]
        own = np.flatnonzero(np.isin(placed.stratum_of_label[:, period], strata))
        left_out[period] = tuple(sorted(labels[label] for label in own))
    return tuple(left_out)


def _strata_of(labels: Integers, months: Integers, placed: PlacedUnits, survey: SurveyPlan) -> Integers:
    """The stratum of each row. Before and after the survey's periods, a label means what it does in the nearest."""
    columns = columns_of(months, survey).clip(0, len(survey.periods) - 1)
    known = placed.stratum_of_label
    # A label that is only used in those other periods is a stratum of its own, which the panel does not have.
    return np.where(labels < len(known), known[labels.clip(max=len(known) - 1), columns], labels)


def _without_response(
    rows: Rows, units: Integers, shape: tuple[int, ...], survey: SurveyPlan
) -> tuple[Booleans | None, Floats | None]:
    """Where a unit is listed although it did not respond, and what the office has imputed there."""
    columns = columns_of(rows["month"], survey)
    inside = (columns >= 0) & (columns < len(survey.periods))
    if not inside.any():
        return None, None
    sampled = np.zeros(shape, bool)
    sampled[units[inside], columns[inside]] = True
    if "imputation" not in rows:
        return sampled, None
    imputed = np.full(shape, np.nan)
    imputed[units[inside], columns[inside]] = rows["imputation"][inside]
    return sampled, imputed
