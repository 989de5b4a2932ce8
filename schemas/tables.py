"""Pandera schemas of the input tables, once their cells have been read. Each check is named after its rule.

Months are counted from January of year 0. These are schemas and not `DataFrameModel`s, which import Dask wherever it
is installed and so add over a second to each run.
"""

from collections.abc import Callable
from typing import Any

import pandas as pd
import pandera.pandas as pa

from schemas.limits import MAX_MAGNITUDE
from schemas.rules import Rule

UNKNOWN = -1  # a month that is empty or could not be read


def _check(rule: Rule, holds: Callable[[Any], Any]) -> pa.Check:
    # Pandera's own report of failures is slow and holds unit-level data, so only its verdict on each row is used.
    return pa.Check(holds, name=rule.name, ignore_na=False, n_failure_cases=1)


def _column(kind: Any, *checks: pa.Check, **options: Any) -> pa.Column:
    return pa.Column(kind, list(checks), nullable=True, **options)


FILLED = _check(Rule.MISSING_CELL, pd.notna)
DATED = _check(Rule.MISSING_CELL, lambda months: months != UNKNOWN)
FINITE = _check(Rule.NOT_FINITE, lambda numbers: ~(numbers.abs() > MAX_MAGNITUDE))
A_SHARE = _check(Rule.WEIGHT_OUT_OF_RANGE, lambda weights: ~((weights < 0) | (weights > 1)))
NOT_NEGATIVE = _check(Rule.NEGATIVE_STD_ERROR, lambda errors: ~(errors < 0))
A_COUNT = _check(Rule.WRONG_POPULATION_SIZE, lambda sizes: ~((sizes % 1 > 0) | (sizes > 1e10)))

_CODE = _column("category", FILLED)
_UNIT = {"survey": _CODE, "unit_id": _column(pd.api.types.pandas_dtype("str"), FILLED)}
_STAY = {"domain": _CODE, "stratum": _CODE, "first_month": _column("int32", DATED), "last_month": _column("int32")}
_OBSERVATION = {"variable": _column("category"), "month": _column("int32", DATED), "months": _column("int32")}
_RESPONSE = {
    "value": _column(float, FINITE),
    "outlier_weight": _column(float, A_SHARE, required=False),
    "design_weight": _column(float, FINITE, required=False),
    "imputed": _column(bool, required=False),
    "surprise": _column(bool, required=False),
}

FRAME = pa.DataFrameSchema(_UNIT | _STAY | {"^auxiliary:.*": _column(float, FINITE, regex=True, required=False)})
RESPONSES = pa.DataFrameSchema(_UNIT | _OBSERVATION | _RESPONSE)
FLAT_RESPONSES = RESPONSES.add_columns(_STAY | {"population_size": _column(float, FILLED, A_COUNT)})
DOMAINS = pa.DataFrameSchema({"domain": _CODE, "parent": _column("category")})
BENCHMARKS = pa.DataFrameSchema(
    _OBSERVATION
    | {"domain": _CODE, "value": _column(float, FILLED, FINITE), "std_error": _column(float, FINITE, NOT_NEGATIVE)}
)
