"""Whether the store still holds a vintage as it was written, and whether today's method gives the same figures."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import sqlalchemy as sa

from estimation.core.arrays import Integers
from estimation.core.period import Period
from schemas.errors import RESTORE, RefusalError
from schemas.keys import KEY
from schemas.notices import first_few
from sql.store import tables
from sql.store.figures import LEVELS, count_levels, figure_history, newest_figures
from sql.store.vintages import Vintage, all_vintages, ever_released_before, lineage, lost_vintages
from sql.store.withheld import DOMINANCE, FEW_UNITS, RATIO, SECONDARY, withheld_rows
from tasks.disclosure.decision import decide_withholding, joint_variables_of
from tasks.disclosure.history import Edition, keys_of
from tasks.disclosure.notices import series_name
from tasks.estimate.plan import EstimationPlan
from tasks.outputs.replay import recomputed_beside_stored, recorded_inputs, recorded_plan
from tasks.periods import last_months_of
from tasks.publish import identities
from tasks.publish.changes import figures_differ
from tasks.publish.identities import TOLERANCE
from tasks.run.inputs import Inputs
from tasks.versions import PRODUCT_VERSION, has_todays_method

NAMED = 5  # series or sums in one message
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


@dataclass(frozen=True)
class _Disagreements:
    """The figures that disagree with others, each with its key, the `vintage` that wrote it, and the `fault`."""

    damage: pd.DataFrame  # no run writes these
    across_vintages: pd.DataFrame  # sums that hold final totals of earlier vintages, which 0.1.0 could get wrong


def verify_vintage(connection: sa.Connection, vintage: Vintage, folder: Path) -> Verdict:
    """Check a vintage. Damage that cannot be pinned to figures, such as a missing row, raises a `RefusalError`."""
    _require_every_vintage(connection)
    inputs = recorded_inputs(connection, vintage)
    history = figure_history(connection, vintage.vintage, breakdown=None)
    _require_readable_periods(history)
    figures = newest_figures(history)

    # First, since it names a figure that is missing, where counting the rows can only say that one is.
    plan = recorded_plan(vintage, folder, inputs) if has_todays_method(vintage) else None
    reproduction = _reproduce(connection, vintage, plan, inputs, figures) if plan else None
    if reproduction and len(reproduction.faulty):
        return reproduction

    _require_every_row(connection, vintage, history)
    disagreements = _find_disagreements(figures, vintage)
    if len(disagreements.damage):
        return Verdict(
            f"vintage {vintage.vintage} is damaged: {len(disagreements.damage):,} of {len(figures):,} figures in "
            f"{tables.figures.name} disagree with the others; {RESTORE}",
            disagreements.damage,
        )
    _require_every_withheld_row(connection, vintage)
    if plan and vintage.configuration.confidentiality_rules:
        _require_nothing_exposed(connection, vintage, plan, inputs, figures)
    lines = (
        [reproduction.text] if reproduction else _describe_other_method(connection, vintage, folder, inputs, figures)
    )
    return Verdict("\n".join([*lines, *_warn_of_sums(disagreements.across_vintages)]))


def _require_every_vintage(connection: sa.Connection) -> None:
    """Refuse a store that has lost a vintage's own row, since the view would still show its figures."""
    for number in lost_vintages(connection):
        raise RefusalError(f"the store has rows of vintage {number}, which {tables.vintages.name} lacks; {RESTORE}")


def _require_readable_periods(history: pd.DataFrame) -> None:
    labels = {*history["period"].unique(), *history["base_period"][~history["measure"].isin(LEVELS)].unique()}
    for label in sorted(labels):
        try:
            Period.parse(label)
        except ValueError:
            raise RefusalError(f"{tables.figures.name} has {label!r} where a period belongs; {RESTORE}") from None


def _reproduce(
    connection: sa.Connection, vintage: Vintage, plan: EstimationPlan, inputs: Inputs, figures: pd.DataFrame
) -> Verdict:
    pairs = recomputed_beside_stored(connection, vintage, plan, inputs, figures)
    mismatches = _differing(pairs)
    if mismatches.empty:
        return Verdict(f"Vintage {vintage.vintage} matches its snapshot: {len(pairs):,} figures recomputed")
    return Verdict(
        f"{len(mismatches):,} of {len(pairs):,} figures of vintage {vintage.vintage} do not match. The store "
        f"was altered, or the code differs from panelalign {vintage.product_version} and its custom sets",
        mismatches[[*KEY, *MISMATCH_COLUMNS]].rename(columns=MISMATCH_COLUMNS),
    )


def _differing(pairs: pd.DataFrame) -> pd.DataFrame:
    """The pairs in which today's figure differs from the stored one, which is in the `previous_` columns."""
    return pairs[figures_differ(pairs, TOLERANCE)]


def _require_every_row(connection: sa.Connection, vintage: Vintage, history: pd.DataFrame) -> None:
    """Count the figures and levels against what the vintage, its base, the base of that and so on have recorded."""
    parts = lineage(all_vintages(connection), vintage.vintage)
    written = {part.vintage: part.summary.figures_changed for part in parts}
    levels_written = {part.vintage: part.summary.levels_changed for part in parts}
    found = history["vintage"].value_counts()
    for number in sorted({*written, *found.index}):
        if found.get(number, 0) != written.get(number, 0):
            raise RefusalError(
                f"vintage {vintage.vintage} is damaged: it builds on {written.get(number, 0):,} figures of vintage "
                f"{number}, but {tables.figures.name} and {tables.releases.name} give {found.get(number, 0):,}; "
                f"{RESTORE}"
            )
    levels_found = count_levels(connection, vintage.vintage)
    for number, count in levels_written.items():
        if levels_found.get(number, 0) != count:
            raise RefusalError(
                f"vintage {vintage.vintage} is damaged: it builds on {count:,} rows of vintage {number} in "
                f"{tables.levels.name}, which has {levels_found.get(number, 0):,}; {RESTORE}"
            )


def _find_disagreements(figures: pd.DataFrame, vintage: Vintage) -> _Disagreements:
    is_current = (figures["vintage"] == vintage.vintage) | (figures["month"] > vintage.unrevised_through)
    checked, parents = identities.CheckedFigures(figures, is_current.to_numpy()), vintage.summary.parents
    by_fault = {
        "its month is not the end of its period": (figures["month"] != last_months_of(figures["period"])).to_numpy(),
        identities.INFINITE: identities.infinite(checked),
        identities.EMPTY_WITHOUT_FLAG: identities.empty_without_flag(checked) & checked.where(measure=["total"]),
        identities.WRONG_INTERVAL: identities.wrong_intervals(checked),
        identities.WRONG_COMPARISON: identities.wrong_comparisons(checked),
    }
    by_fault |= {fault: rule(checked) for fault, rule in identities.table_rules(vintage.configuration, parents).items()}
    damage, across_vintages = {fault: np.flatnonzero(is_wrong) for fault, is_wrong in by_fault.items()}, {}

    over_time = identities.wrong_sums_over_time(checked, vintage.configuration)
    over_domains = identities.wrong_parents(checked, parents)
    # A parent's periods add up only as well as its domains' do.
    is_of_parent = checked.where(domain=parents)[over_time.positions]
    for fault, positions, is_damage in (
        (identities.NO_SUM_OF_PERIODS, over_time.positions, over_time.computed_together & ~is_of_parent),
        (identities.NO_SUM_OF_DOMAINS, over_domains.positions, over_domains.computed_together),
    ):
        damage[fault], across_vintages[fault] = positions[is_damage], positions[~is_damage]
    return _Disagreements(_listed(figures, damage), _listed(figures, across_vintages))


def _listed(figures: pd.DataFrame, positions: dict[str, Integers]) -> pd.DataFrame:
    """The figures at these positions, each with the first fault that lists it."""
    faults = [fault for fault, own in positions.items() for _ in own]
    rows = figures[[*KEY, "vintage"]].iloc[np.concatenate(list(positions.values()))]
    return rows.assign(fault=faults).drop_duplicates(KEY)


def _require_every_withheld_row(connection: sa.Connection, vintage: Vintage) -> None:
    """Count the withheld series against what each vintage has recorded, retracted ones included."""
    if vintage.configuration.confidentiality_rules is None:
        return
    rows = withheld_rows(connection, vintage.vintage)
    found = rows.loc[rows["reason"].isin([FEW_UNITS, DOMINANCE, RATIO, SECONDARY]), "vintage"].value_counts()
    for one in (*ever_released_before(connection, vintage.vintage), vintage):
        if found.get(one.vintage, 0) != one.summary.series_withheld:
            raise RefusalError(
                f"vintage {vintage.vintage} is damaged: vintage {one.vintage} withheld {one.summary.series_withheld:,} "
                f"series, but {tables.withheld.name} has {found.get(one.vintage, 0):,}; {RESTORE}"
            )


def _require_nothing_exposed(
    connection: sa.Connection, vintage: Vintage, plan: EstimationPlan, inputs: Inputs, figures: pd.DataFrame
) -> None:
    own = figures[figures["vintage"] == vintage.vintage]
    withholding = decide_withholding(connection, Edition.of(vintage), own, inputs, joint_variables_of(plan))
    if withholding and len(withholding.added):
        names = [series_name(key) for key in keys_of(withholding.added)]
        raise RefusalError(
            f"vintage {vintage.vintage} is damaged: it must withhold {first_few(names, NAMED)}, "
            f"which {tables.withheld.name} does not say; {RESTORE}"
        )


def _warn_of_sums(sums: pd.DataFrame) -> Iterator[str]:
    if len(sums):
        yield (
            f"Warning: {len(sums):,} total(s) do not add up with final totals of earlier vintages. If those vintages "
            "verify, they were published so, and `panelalign revise --reopen` computes them anew."
        )
        for _, row in sums.head(NAMED).iterrows():
            yield f"  {row['estimator']} total ({_name_figure(row)}): {row['fault']}"


def _describe_other_method(
    connection: sa.Connection, vintage: Vintage, folder: Path, inputs: Inputs, figures: pd.DataFrame
) -> Iterator[str]:
    """Lines on how far today's method would move the figures of a vintage that another method computed."""
    yield f"Vintage {vintage.vintage} shows no damage in its snapshot or its {len(figures):,} figures."
    yield f"panelalign {vintage.product_version} wrote it, and is the version that reproduces it exactly."
    try:
        plan = recorded_plan(vintage, folder, inputs)
        pairs = recomputed_beside_stored(connection, vintage, plan, inputs, figures)
    except Exception as error:  # from today's method or the office's own code; neither is damage to the store
        reason = f"{error}. {error.details}" if isinstance(error, RefusalError) else f"{type(error).__name__}: {error}"
        yield f"This version, {PRODUCT_VERSION}, cannot recompute it: {reason}".strip()
        return
    moved = _differing(pairs)
    yield (
        f"With this version, {PRODUCT_VERSION}, {len(moved):,} of the {len(pairs):,} figures that it wrote or left "
        "open differ."
    )
    yield from (f"  {line}" for line in _describe_differences(moved))
    for location, digest in vintage.configuration.custom_code.items():
        if plan.custom_code.get(location) != digest:
            yield f"Your own {location} has changed since, which may account for some or all of that."


def _describe_differences(moved: pd.DataFrame) -> Iterator[str]:
    """A line for each kind of difference."""
    for estimator, rows in moved.groupby("estimator"):
        totals, growth = rows[rows["measure"] == "total"], rows[rows["measure"] == "growth"]
        growth_moves = growth["estimate"] - growth["previous_estimate"]
        yield from _largest(f"{estimator} totals", totals, _relative_move(totals, "estimate"), "%")
        yield from _largest(f"{estimator} growth rates", growth, growth_moves, " percentage points")
        yield from _largest(f"{estimator} standard errors", rows, _relative_move(rows, "std_error"), "%")
    has_value, had_value = moved["estimate"].notna(), moved["previous_estimate"].notna()
    counted = {
        "have a value today, and had none": has_value & ~had_value,
        "had a value, and have none today": had_value & ~has_value,
        "have other flags": (has_value == had_value) & (moved["flags"] != moved["previous_flags"]),
    }
    for text, applies in counted.items():
        if applies.any():
            yield f"{applies.sum():,} figure(s) {text}"


def _relative_move(rows: pd.DataFrame, column: str) -> "pd.Series[float]":
    """Infinite where the stored number is zero and today's is not."""
    stored = rows[f"previous_{column}"]
    return (rows[column] - stored) / stored.abs()


def _largest(subject: str, rows: pd.DataFrame, moves: "pd.Series[float]", unit: str) -> Iterator[str]:
    sizes = moves.abs()
    if sizes.max() > TOLERANCE:
        position = int(sizes.argmax())
        where = _name_figure(rows.iloc[position])
        yield f"Largest move in {subject}: {100 * moves.iloc[position]:+.3g}{unit} ({where})"


def _name_figure(row: "pd.Series[Any]") -> str:
    period = f"{row['measure']} {row['base_period']} to {row['period']}" if row["base_period"] else row["period"]
    return ", ".join(filter(None, [row["domain"], row["variable"], row["survey"], period]))
