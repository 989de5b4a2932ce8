"""Computing a vintage again from what the store recorded of it."""

from dataclasses import dataclass, fields
from pathlib import Path

import pandas as pd
import sqlalchemy as sa

from schemas.settings import Methodology
from sql.figures import KEY, figures_since
from sql.snapshots import load_snapshot
from sql.vintages import Vintage
from tasks.run.estimate.batches import compute_figures
from tasks.run.estimate.plan import EstimationPlan, make_plan
from tasks.run.estimate.workload import prepare_workload
from tasks.run.inputs import Inputs, number_units
from tasks.run.publish.changes import find_changes, numbers_differ, side_by_side
from tasks.run.window import EstimationWindow

TOLERANCE = 1e-9


@dataclass(frozen=True)
class Replay:
    settings: Methodology
    plan: EstimationPlan
    inputs: Inputs


def replay(connection: sa.Connection, vintage: Vintage, folder: Path) -> Replay:
    settings = vintage.configuration
    tables = load_snapshot(connection, vintage.vintage)
    number_units(tables)
    inputs = Inputs(**tables)
    window = EstimationWindow(**{field.name: getattr(vintage, field.name) for field in fields(EstimationWindow)})
    return Replay(settings, make_plan(settings, folder, window, inputs), inputs)


def verify_vintage(connection: sa.Connection, vintage: Vintage, folder: Path) -> tuple[int, pd.DataFrame]:
    """How many figures were compared, and those that the store holds otherwise than they come out today.

    Every domain is computed, also those that the vintage took over from its base.
    """
    again = replay(connection, vintage, folder)
    workload = prepare_workload(connection, vintage.base, again.settings, again.plan, again.inputs, reuse=False)
    figures = compute_figures(workload)
    changes = find_changes(figures, workload.previous, again.plan.window)
    expected = pd.concat([changes, figures[figures["month"] > vintage.unrevised_through]]).drop_duplicates(KEY)
    stored = figures_since(connection, vintage.vintage, min(vintage.first_month, vintage.unrevised_through))
    is_own = stored["vintage"] == vintage.vintage
    stored = stored[is_own | pd.MultiIndex.from_frame(stored[KEY]).isin(pd.MultiIndex.from_frame(expected[KEY]))]
    pairs = side_by_side(expected.drop(columns="previous_estimate"), stored, how="outer")
    differs = numbers_differ(pairs, TOLERANCE) | (pairs["flags"] != pairs["previous_flags"])
    shown = {"estimate": "recomputed", "previous_estimate": "stored", "flags": "recomputed_flags"}
    shown |= {
        "std_error": "recomputed_std_error",
        "previous_std_error": "stored_std_error",
        "previous_flags": "stored_flags",
    }
    return len(pairs), pairs.loc[differs, [*KEY, *shown]].rename(columns=shown)
