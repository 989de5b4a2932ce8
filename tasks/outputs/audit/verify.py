"""Whether the store still holds a vintage as it was written, and whether today's method gives the same figures."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
import sqlalchemy as sa

from schemas.errors import RESTORE, RefusalError
from schemas.keys import KEY
from sql.store import tables
from sql.store.figures import figure_history, newest_figures
from sql.store.vintages import Vintage
from tasks.outputs.audit.agreement import find_disagreements
from tasks.outputs.audit.completeness import require_every_row, require_every_vintage, require_readable_periods
from tasks.outputs.audit.differences import describe_differences, differing, name_figure
from tasks.outputs.audit.replay import recomputed_beside_stored, recorded_inputs, recorded_plan
from tasks.outputs.audit.withholding import require_every_withheld_row, require_nothing_exposed
from tasks.run.inputs import Inputs
from tasks.versions import PRODUCT_VERSION, has_todays_method

NAMED_SUMS = 5
MISMATCH_COLUMNS = {
    "estimate": "recomputed",
    "previous_estimate": "stored",
    "flags": "recomputed_flags",
    "std_error": "recomputed_std_error",
    "previous_std_error": "stored_std_error",
    "previous_flags": "stored_flags",
}


@dataclass(frozen=True)
class Verdict:
    text: str
    faulty: pd.DataFrame = field(default_factory=pd.DataFrame)  # the figures for which the vintage fails


def verify_vintage(connection: sa.Connection, vintage: Vintage, folder: Path) -> Verdict:
    """Damage that cannot be pinned to figures, such as a missing row, is raised as a `RefusalError`."""
    require_every_vintage(connection)
    inputs = recorded_inputs(connection, vintage)
    history = figure_history(connection, vintage.vintage, breakdown=None)
    require_readable_periods(history)
    figures = newest_figures(history)

    # First, since it names a figure that is missing, where counting the rows can only say that one is.
    reproduction = _reproduce(connection, vintage, folder, inputs, figures) if has_todays_method(vintage) else None
    if reproduction and len(reproduction.faulty):
        return reproduction

    require_every_row(connection, vintage, history)
    disagreements = find_disagreements(figures, vintage)
    if len(disagreements.damage):
        return Verdict(
            f"vintage {vintage.vintage} is damaged: {len(disagreements.damage):,} of {len(figures):,} figures in "
            f"{tables.figures.name} disagree with the others; {RESTORE}",
            disagreements.damage,
        )
    require_every_withheld_row(connection, vintage)
    if reproduction and vintage.configuration.confidentiality_rules:
        require_nothing_exposed(connection, vintage, recorded_plan(vintage, folder, inputs), inputs, figures)
    lines = (
        [reproduction.text] if reproduction else _describe_other_method(connection, vintage, folder, inputs, figures)
    )
    return Verdict("\n".join([*lines, *_warn_of_sums(disagreements.across_vintages)]))


def _reproduce(
    connection: sa.Connection, vintage: Vintage, folder: Path, inputs: Inputs, figures: pd.DataFrame
) -> Verdict:
    pairs = recomputed_beside_stored(connection, vintage, recorded_plan(vintage, folder, inputs), inputs, figures)
    mismatches = differing(pairs)
    if mismatches.empty:
        return Verdict(f"Vintage {vintage.vintage} matches its snapshot: {len(pairs):,} figures recomputed")
    return Verdict(
        f"{len(mismatches):,} of {len(pairs):,} figures of vintage {vintage.vintage} do not match. The store "
        f"was altered, or the code differs from panelalign {vintage.product_version} and its custom sets",
        mismatches[[*KEY, *MISMATCH_COLUMNS]].rename(columns=MISMATCH_COLUMNS),
    )


def _describe_other_method(
    connection: sa.Connection, vintage: Vintage, folder: Path, inputs: Inputs, figures: pd.DataFrame
) -> Iterator[str]:
    yield f"Vintage {vintage.vintage} shows no damage in its snapshot or its {len(figures):,} figures."
    yield f"panelalign {vintage.product_version} wrote it, and is the version that reproduces it exactly."
    try:
        plan = recorded_plan(vintage, folder, inputs)
        pairs = recomputed_beside_stored(connection, vintage, plan, inputs, figures)
    except Exception as error:  # from today's method or the office's own code; neither is damage to the store
        reason = f"{error}. {error.details}" if isinstance(error, RefusalError) else f"{type(error).__name__}: {error}"
        yield f"This version, {PRODUCT_VERSION}, cannot recompute it: {reason}".strip()
        return
    moved = differing(pairs)
    yield (
        f"With this version, {PRODUCT_VERSION}, {len(moved):,} of the {len(pairs):,} figures that it wrote or left "
        "open differ."
    )
    yield from (f"  {line}" for line in describe_differences(moved))
    for location, digest in vintage.configuration.custom_code.items():
        if plan.custom_code.get(location) != digest:
            yield f"Your own {location} has changed since, which may account for some or all of that."


def _warn_of_sums(sums: pd.DataFrame) -> Iterator[str]:
    if len(sums):
        yield (
            f"Warning: {len(sums):,} total(s) do not add up with final totals of earlier vintages. If those vintages "
            "verify, they were published so, and `panelalign revise --reopen` computes them anew."
        )
        for _, row in sums.head(NAMED_SUMS).iterrows():
            yield f"  {row['estimator']} total ({name_figure(row)}): {row['fault']}"
