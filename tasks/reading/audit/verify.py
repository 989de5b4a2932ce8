"""Whether the store still holds a vintage as it was written, and whether today's method gives the same figures."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
import sqlalchemy as sa

from estimation.period import Period
from schemas.errors import RESTORE, RefusalError
from sql import tables
from sql.figures import KEY, figure_history
from sql.vintages import Vintage, all_vintages
from tasks.reading.audit.agreement import TOLERANCE, find_disagreements
from tasks.reading.audit.differences import describe_differences
from tasks.reading.audit.replay import recomputed_beside_stored, recorded_inputs
from tasks.run.inputs import Inputs
from tasks.run.publish.changes import numbers_differ
from tasks.versions import PRODUCT_VERSION, has_todays_method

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
    inputs = recorded_inputs(connection, vintage)
    history = figure_history(connection, vintage.vintage)
    _require_readable_periods(history)
    reproduction = _reproduce(connection, vintage, folder, inputs) if has_todays_method(vintage) else None
    if reproduction and len(reproduction.faulty):
        return reproduction

    _require_every_row(connection, vintage, history)
    figures = history.drop_duplicates(KEY, keep="last").reset_index(drop=True)
    disagreements = find_disagreements(figures, vintage)
    if len(disagreements):
        return Verdict(
            f"vintage {vintage.vintage} is damaged: {len(disagreements.drop_duplicates(KEY)):,} of {len(figures):,} "
            f"figures in {tables.figures.name} disagree with the others; {RESTORE}",
            disagreements,
        )
    if reproduction:
        return reproduction
    lines = [
        f"Vintage {vintage.vintage} shows no damage: its snapshot is whole, and its {len(figures):,} figures agree.",
        f"panelalign {vintage.product_version} wrote it, and is the version that reproduces it exactly.",
        *_describe_difference(connection, vintage, folder, inputs),
    ]
    return Verdict("\n".join(lines))


def _differing(pairs: pd.DataFrame) -> pd.DataFrame:
    return pairs[numbers_differ(pairs, TOLERANCE) | (pairs["flags"] != pairs["previous_flags"])]


def _reproduce(connection: sa.Connection, vintage: Vintage, folder: Path, inputs: Inputs) -> Verdict:
    pairs = recomputed_beside_stored(connection, vintage, folder, inputs)
    mismatches = _differing(pairs)
    if mismatches.empty:
        return Verdict(f"Vintage {vintage.vintage} matches its snapshot: {len(pairs):,} figures recomputed")
    return Verdict(
        f"{len(mismatches):,} of {len(pairs):,} figures of vintage {vintage.vintage} do not match. The store "
        f"was altered, or the code differs from panelalign {vintage.product_version} and its custom sets",
        mismatches[[*KEY, *MISMATCH_COLUMNS]].rename(columns=MISMATCH_COLUMNS),
    )


def _require_readable_periods(history: pd.DataFrame) -> None:
    labels = {*history["period"].unique(), *history["base_period"][history["measure"] != "total"].unique()}
    for label in sorted(labels):
        try:
            Period.parse(label)
        except ValueError:
            raise RefusalError(f"{tables.figures.name} has {label!r} where a period belongs; {RESTORE}") from None


def _require_every_row(connection: sa.Connection, vintage: Vintage, history: pd.DataFrame) -> None:
    """The vintage, its base, the base of that and so on each recorded how many figures they wrote."""
    written, next_base = {}, vintage.vintage
    for earlier in reversed(all_vintages(connection)):
        if earlier.vintage == next_base:
            written[earlier.vintage] = earlier.summary.figures_changed
            next_base = earlier.base
    damaged = f"vintage {vintage.vintage} is damaged"
    if next_base:
        raise RefusalError(
            f"{damaged}: it builds on vintage {next_base}, which {tables.vintages.name} lacks; {RESTORE}"
        )
    found = history["vintage"].value_counts()
    for number in sorted({*written, *found.index}):
        if found.get(number, 0) != written.get(number, 0):
            raise RefusalError(
                f"{damaged}: it builds on {written.get(number, 0):,} figures of vintage {number}, but "
                f"{tables.figures.name} and {tables.releases.name} give {found.get(number, 0):,}; {RESTORE}"
            )


def _describe_difference(connection: sa.Connection, vintage: Vintage, folder: Path, inputs: Inputs) -> Iterator[str]:
    try:
        pairs = recomputed_beside_stored(connection, vintage, folder, inputs)
    except RefusalError as refusal:
        yield f"This version, {PRODUCT_VERSION}, refuses to recompute it: {refusal}"
        return
    differing = _differing(pairs)
    yield f"With this version, {PRODUCT_VERSION}, {len(differing):,} of {len(pairs):,} recomputed figures differ."
    yield from (f"  {line}" for line in describe_differences(differing))
