"""Each survey's frequency, from the periods of its responses."""

import math

import numpy as np
import pandas as pd

from schemas.cells.numbers import OwnMarks
from schemas.cells.periods import DATE
from schemas.columns import Layout
from schemas.config.methodology import MONTHS
from schemas.config.source import Source
from schemas.tables import UNKNOWN
from tasks.ingest import stacked_table
from tasks.proposing.tables import FoundTable
from tasks.validate.cells import CellReader
from tasks.validate.findings import Findings

DEFAULT_SURVEY = "survey"


def frequencies_of(responses: list[FoundTable], values: dict[str, str]) -> dict[str, str | None]:
    """By survey; None where the periods do not tell. `values` are the columns that may come as one for each period."""
    columns = responses[0].columns
    headers: dict[str, str] = {name: columns[name] for name in ("survey", "period") if name in columns}
    headers["unit_id"] = responses[0].candidates["unit_id"][0]  # any of them will do here
    if "period" not in headers and not responses[0].period_columns:
        return {DEFAULT_SURVEY: None}
    layout = Layout("responses", headers | values, (("unit_id",), ("period",)), tuple(values))
    table = stacked_table(layout, [part for one in responses for part in one.read(layout)], OwnMarks([]), [])
    reader = CellReader(table, Source(), Findings({"responses": table}))
    months, lengths = reader.periods("period")
    rows = pd.DataFrame({"survey": reader.codes("survey", DEFAULT_SURVEY), "month": months, "length": lengths})
    found = {str(name): _frequency(own[own["month"] != UNKNOWN]) for name, own in rows.groupby("survey")}
    return found or {DEFAULT_SURVEY: None}


def _frequency(periods: pd.DataFrame) -> str | None:
    """A date does not say how long its period is, so there the steps between the dates decide."""
    if periods.empty:
        return None
    length = int(periods["length"].mode().iloc[0])
    if length == DATE:
        length = math.gcd(*np.diff(np.unique(periods["month"])).tolist())
    return next((name for name, months in MONTHS.items() if months == length), None)
