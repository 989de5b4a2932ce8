"""Pandera models of the input tables, once their cells have been read. Each check is named after its rule.

Months are counted from January of year 0. A row that fails stays in the table, so that all faults are found at once.
"""

from typing import Any

import pandas as pd
import pandera.pandas as pa
from pandera.typing import Series

from schemas.limits import MAX_MAGNITUDE
from schemas.rules import Rule

UNKNOWN = -1  # a month that is empty or could not be read


def _field(*checks: tuple[Rule, Any], **options: Any) -> Any:
    # Pandera's own report of failures is slow and holds unit-level data, so only its verdict on each row is used.
    field = pa.Field(nullable=True, **options)
    field.checks = [pa.Check(holds, name=rule.name, ignore_na=False, n_failure_cases=1) for rule, holds in checks]
    return field


FILLED = (Rule.MISSING_CELL, pd.notna)
DATED = (Rule.MISSING_CELL, lambda months: months != UNKNOWN)
FINITE = (Rule.NOT_FINITE, lambda numbers: ~(numbers.abs() > MAX_MAGNITUDE))
A_SHARE = (Rule.WEIGHT_OUT_OF_RANGE, lambda weights: ~((weights < 0) | (weights > 1)))
NOT_NEGATIVE = (Rule.NEGATIVE_STD_ERROR, lambda errors: ~(errors < 0))
A_COUNT = (Rule.WRONG_POPULATION_SIZE, lambda sizes: ~((sizes % 1 > 0) | (sizes > 1e10)))


class UnitRows(pa.DataFrameModel):
    survey: Series[pa.Category] = _field(FILLED)
    unit_id: Series[str] = _field(FILLED)


class Stays(pa.DataFrameModel):
    domain: Series[pa.Category] = _field(FILLED)
    stratum: Series[pa.Category] = _field(FILLED)
    first_month: Series[pa.Int32] = _field(DATED)
    last_month: Series[pa.Int32] = _field()


class Observations(pa.DataFrameModel):
    variable: Series[pa.Category] = _field()
    month: Series[pa.Int32] = _field(DATED)
    months: Series[pa.Int32] = _field()


class Frame(UnitRows, Stays):
    auxiliary: Series[float] | None = _field(FINITE, alias="^auxiliary:.*", regex=True)


class Responses(UnitRows, Observations):
    value: Series[float] = _field(FINITE)
    outlier_weight: Series[float] | None = _field(A_SHARE)
    imputed: Series[bool] | None = _field()
    surprise: Series[bool] | None = _field()


class FlatResponses(Responses, Stays):
    population_size: Series[float] = _field(FILLED, A_COUNT)


class Domains(pa.DataFrameModel):
    domain: Series[pa.Category] = _field(FILLED)
    parent: Series[pa.Category] = _field()


class Benchmarks(Observations):
    domain: Series[pa.Category] = _field(FILLED)
    value: Series[float] = _field(FILLED, FINITE)
    std_error: Series[float] = _field(FINITE, NOT_NEGATIVE)
