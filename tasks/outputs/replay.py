"""Computing a vintage again from what the store recorded of it."""

from dataclasses import fields
from pathlib import Path

import pandas as pd
import sqlalchemy as sa

from schemas.keys import KEY
from sql.store.snapshots import damaged_snapshot, load_snapshot
from sql.store.tables import chunks, snapshots, vintages
from sql.store.vintages import Vintage
from tasks.estimate.batches import estimate_figures
from tasks.estimate.past import read_past
from tasks.estimate.plan import EstimationPlan, make_plan
from tasks.publish.changes import find_changes, side_by_side
from tasks.run.inputs import Inputs, answered, end_months, number_units, with_row_hashes
from tasks.run.window import EstimationWindow


def recorded_inputs(connection: sa.Connection, vintage: Vintage) -> Inputs:
    """The snapshot, provided that every table and row is there, and that each row still gives its hash."""
    tables = load_snapshot(connection, vintage.vintage)
    validated = {count.table for count in vintage.summary.validation}
    for name in sorted(validated - tables.keys()):
        raise damaged_snapshot(vintage.vintage, name, f"its row of {snapshots.name} is missing")
    unit_hashes = number_units(tables)
    for name, rows in tables.items():
        hashed_again = with_row_hashes(rows.drop(columns="row_hash"), unit_hashes)
        if altered := (hashed_again["row_hash"] != rows["row_hash"]).sum():
            fault = f"{altered:,} of its rows in {chunks.name} are not as they were written"
            raise damaged_snapshot(vintage.vintage, name, fault)
    responses = tables["responses"]
    if end_months(responses)[answered(responses)].max(initial=0) != vintage.last_month:
        fault = f"they do not end in the last_month that {vintages.name} records"
        raise damaged_snapshot(vintage.vintage, "responses", fault)
    return Inputs(**tables)


def recorded_plan(vintage: Vintage, folder: Path, inputs: Inputs) -> EstimationPlan:
    window = EstimationWindow(**{field.name: getattr(vintage, field.name) for field in fields(EstimationWindow)})
    return make_plan(vintage.configuration, folder, window, inputs)


def recomputed_beside_stored(
    connection: sa.Connection, vintage: Vintage, plan: EstimationPlan, inputs: Inputs, stored: pd.DataFrame
) -> pd.DataFrame:
    """The vintage's open figures and those that it wrote, with the `stored` ones as `previous_` columns.

    Every domain is computed, also those that the vintage took over from its base.
    """
    past = read_past(connection, vintage.base, plan)
    figures = estimate_figures(plan, inputs, past).figures
    changes = find_changes(figures, past.to_build_on(plan), plan.window).drop(columns="previous_estimate")
    open_figures = figures[figures["month"] > vintage.unrevised_through]
    recomputed = pd.concat([changes, open_figures]).drop_duplicates(KEY)

    is_recomputed = pd.concat([recomputed[KEY], stored[KEY]]).duplicated().to_numpy()[len(recomputed) :]
    return side_by_side(recomputed, stored[(stored["vintage"] == vintage.vintage) | is_recomputed])
