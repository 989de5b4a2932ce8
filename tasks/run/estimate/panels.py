"""From validated tables to each domain's panel arrays."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.arrays import Floats, Integers
from estimation.domain.restriction_sets import Benchmark
from estimation.flags import Flag, where
from estimation.period import Period
from estimation.survey.panel import ABSENT, Panel
from estimation.survey.population import rebuild_population
from schemas.columns import auxiliary_column
from schemas.periods import OPEN_END
from tasks.run.estimate.plan import SurveyPlan
from tasks.run.inputs import Inputs, answered, codes

Rows = dict[str, NDArray[Any]]  # a table as plain arrays, which are cheap to slice and to send to a worker


@dataclass(frozen=True)
class DomainInput:
    domain: str
    frame: dict[str, Rows] | None  # by survey
    responses: dict[str, Rows]  # by survey; `value` is NaN unless it counts as a response
    variables: list[str]  # what the codes in `variable` stand for
    stratum_names: list[str]  # what the codes in `stratum` stand for
    benchmarks: dict[str, tuple[Benchmark, ...]]  # by variable


@dataclass(frozen=True)
class DomainPanel:
    panel: Panel
    units: Integers  # of the rows that have values
    strata: Integers  # the code of each stratum number
    flags: Integers | int  # of what had to be assumed about the population


def split_by_domain(inputs: Inputs, domains: Iterable[str]) -> list[DomainInput]:
    domains = list(domains)
    responses = inputs.responses.assign(value=inputs.responses["value"].where(answered(inputs.responses)))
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
    return [
        DomainInput(domain, frame_rows.get(domain), response_rows[domain], variables, strata, benchmarks[domain])
        for domain in domains
    ]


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
    """None if the survey does not cover the domain."""
    population = (domain.responses if domain.frame is None else domain.frame).get(survey.name)
    if population is None:
        return None
    nothing = {name: np.empty(0, int) for name in ("unit", "month", "value", "variable")}
    rows = domain.responses.get(survey.name, nothing)
    given = (rows["variable"] == domain.variables.index(variable)) & ~np.isnan(rows["value"])
    respondents, value_rows = np.unique(rows["unit"][given], return_inverse=True)
    columns = _columns(rows["month"][given], survey)

    def lay_out(name: str, otherwise: float | bool) -> Any:
        if name not in rows:
            return None
        matrix = np.full((len(respondents), len(survey.periods)), otherwise)
        matrix[value_rows, columns] = rows[name][given]
        return matrix

    units, unit_index = np.unique(population["unit"], return_inverse=True)
    place = np.empty(len(units), int)
    place[np.argsort(~np.isin(units, respondents), kind="stable")] = np.arange(len(units))
    stratum_codes, numbers = np.unique(population["stratum"], return_inverse=True)
    auxiliary = counts = None
    flags: Integers | int = 0
    if domain.frame is None:
        strata, counts, flags = _population_from_sample(population, place[unit_index], numbers, survey)
    else:
        stays = _stay_matrix(population, place[unit_index], survey)
        strata = np.append(numbers, ABSENT)[stays]
        if survey.auxiliaries:
            auxiliary = np.stack([population[auxiliary_column(name)] for name in survey.auxiliaries], axis=1)[stays]
    panel = Panel(
        strata,
        lay_out("value", np.nan),
        auxiliary,
        lay_out("outlier_weight", np.nan),
        lay_out("surprise", False),
        counts,
    )
    return DomainPanel(panel, respondents, stratum_codes, flags)


def _columns(months: NDArray[Any], survey: SurveyPlan) -> Integers:
    columns: Integers = (months.astype(np.int64) - survey.periods[0].start) // survey.periods[0].months
    return columns


def _stay_matrix(frame: Rows, units: Integers, survey: SurveyPlan) -> Integers:
    """The row of the frame that holds for each unit in each period, or −1, (k, T)."""
    periods = len(survey.periods)
    steps = np.zeros((units.max() + 1, periods + 1), np.int64)
    marks = np.arange(1, len(units) + 1)
    np.add.at(steps, (units, np.clip(_columns(frame["first_month"], survey), 0, periods)), marks)
    np.add.at(steps, (units, np.clip(_columns(frame["last_month"], survey) + 1, 0, periods)), -marks)
    return np.asarray(steps[:, :-1].cumsum(axis=1) - 1)


def _population_from_sample(
    rows: Rows, units: Integers, strata: Integers, survey: SurveyPlan
) -> tuple[Integers, Floats, Integers]:
    periods, columns = np.arange(len(survey.periods)), _columns(rows["month"], survey)
    inside = (columns >= 0) & (columns < len(periods))
    observed = np.full((units.max() + 1, len(periods)), ABSENT)
    observed[units[inside], columns[inside]] = strata[inside]
    sizes = np.full((strata.max() + 1, len(periods)), np.nan)
    sizes[strata[inside], columns[inside]] = rows["population_size"][inside]
    # An older row cannot know of the unit's end yet, so the narrowest dates hold.
    first, last = np.zeros(len(observed), np.int64), np.full(len(observed), OPEN_END)
    np.maximum.at(first, units, rows["first_month"])
    np.minimum.at(last, units, rows["last_month"])
    alive = (_columns(first, survey)[:, None] <= periods) & (periods <= _columns(last, survey)[:, None])
    population, counts, flags = rebuild_population(observed, alive | (observed != ABSENT), sizes)
    undated = not first.any() and (last == OPEN_END).all()
    changes = (np.fmax.reduce(sizes, axis=1) > np.fmin.reduce(sizes, axis=1)).any()
    return population, counts, flags | where(undated and changes, Flag.ASSUMED_CONTINUITY)
