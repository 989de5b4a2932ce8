"""The published figures of a vintage, filtered, and with an index if one is asked for."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import sqlalchemy as sa

from estimation.core.period import Period
from schemas.config.sections import nearest
from schemas.config.settings import Settings
from schemas.errors import RefusalError
from schemas.keys import ESTIMATED_SERIES, SERIES
from sql.store.figures import NUMBERS, breakdowns_at, figures_at, newest_figures, without_categories
from sql.store.vintages import Vintage
from sql.store.withheld import withheld_at
from tasks.outputs.confidential import emptied, flagged, withheld_from_the_public
from tasks.periods import lengths_of, read_period
from tasks.publish.draft import Draft

MEASURES = ["total", "ratio", "growth", "change", "index"]
ESTIMATORS = ["aligned", "standard", "overlap", "composite"]
LABELS = ["domain", "variable", "period", "base_period", "measure", "estimator", "survey"]
VALUES = [*NUMBERS, "status", "flags", "vintage"]


@dataclass(frozen=True)
class Selection:
    """None stands for all."""

    estimator: list[str] | None = None
    domain: list[str] | None = None
    variable: list[str] | None = None
    period: list[str] | None = None
    measure: list[str] | None = None
    breakdown: list[str] | None = None  # here, None stands for the figures of whole domains


def exported_figures(
    connection: sa.Connection,
    vintage: Vintage,
    settings: Settings,
    selection: Selection,
    public: bool,
    index_base: int | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The rows, and the series that are withheld. Those are empty if the rows are `public`, and flagged if not."""
    withheld = withheld_from_the_public(connection, vintage, settings) if public else withheld_at(connection, vintage)
    rows = _select_figures(connection, vintage, settings, selection, index_base)
    if public and withheld is not None:
        return emptied(rows, withheld, vintage), withheld
    return flagged(rows, withheld), withheld


def _select_figures(
    connection: sa.Connection, vintage: Vintage, settings: Settings, selection: Selection, index_base: int | None
) -> pd.DataFrame:
    require_known_breakdowns(connection, vintage.vintage, selection.breakdown)
    estimators, breakdowns = selection.estimator or ESTIMATORS, selection.breakdown or [""]
    rows = figures_at(connection, vintage.vintage, estimator=estimators, breakdown=breakdowns)
    for name in ("domain", "variable"):
        rows = _filtered(rows, name, getattr(selection, name), sorted(rows[name].unique()))
    if index_base is not None:
        rows = pd.concat([rows, _index(rows, index_base)], ignore_index=True)
    elif "index" in (selection.measure or []):
        raise RefusalError("the measure index needs a base year; pass --index-base")
    rows = _filtered(rows, "measure", selection.measure, MEASURES)
    if selection.period:
        published = [Period.parse(label) for label in rows["period"].unique()]
        rows = rows[
            rows["period"].isin([str(p) for text in selection.period for p in _periods(text, published, settings)])
        ]
    return _as_exported(rows, vintage, labels_of(selection.breakdown))


def labels_of(breakdowns: list[str] | None) -> list[str]:
    return [*SERIES, *LABELS[2:]] if breakdowns else LABELS


def require_known_breakdowns(connection: sa.Connection, vintage: int, wanted: list[str] | None) -> None:
    known = breakdowns_at(connection, vintage) if wanted else []
    for name in sorted(set(wanted or []) - set(known)):
        remedy = nearest(name, known) if known else "; name it under [variables.NAME] breakdowns, and run or revise"
        raise RefusalError(f"vintage {vintage} has no breakdown {name!r}{remedy}")


def preview_figures(connection: sa.Connection, draft: Draft) -> pd.DataFrame:
    """What a plain export would give once the draft had been released."""
    changes = without_categories(draft.changes)
    changes = changes[changes["estimator"] == "aligned"].assign(vintage=draft.vintage.vintage)
    released = figures_at(connection, draft.vintage.base, estimator=["aligned"])
    history = pd.concat([rows for rows in (released, changes) if len(rows)] or [released])
    rows = _as_exported(newest_figures(history), draft.vintage, LABELS)
    return flagged(rows, draft.withholding.withheld if draft.withholding else None)


def units_of(variables: Iterable[str], vintage: Vintage, settings: Settings) -> dict[str, str]:
    """Today's `settings` give the unit of a variable for which the vintage recorded none. It may still be empty."""
    return {name: vintage.configuration.unit_of(name) or settings.unit_of(name) for name in variables}


def _as_exported(rows: pd.DataFrame, vintage: Vintage, labels: list[str]) -> pd.DataFrame:
    status = np.where(rows["month"] <= vintage.final_through, "final", "provisional")
    return in_reading_order(rows.assign(status=status))[[*labels, *VALUES]]


def in_reading_order(rows: pd.DataFrame) -> pd.DataFrame:
    ranked = rows.assign(
        length=lengths_of(rows["period"]), rank=pd.Index(MEASURES).get_indexer(pd.Index(rows["measure"]))
    )
    return ranked.sort_values([*ESTIMATED_SERIES, "length", "month", "rank", "base_period"])


def _filtered(rows: pd.DataFrame, column: str, wanted: list[str] | None, known: list[str]) -> pd.DataFrame:
    for value in set(wanted or []) - set(known):
        raise RefusalError(f"there is no {column} {value!r}{nearest(value, known)}")
    return rows if wanted is None else rows[rows[column].isin(wanted)]


def _periods(text: str, published: list[Period], settings: Settings) -> list[Period]:
    """One period, or every period that lies within a range."""
    first, is_range, last = text.partition(":")
    if is_range:
        start = read_period(first, settings).start if first else 0
        end = read_period(last, settings).end if last else np.inf
        found = [period for period in published if start <= period.start and period.end <= end]
    else:
        found = [period for period in published if period == read_period(text, settings)]
    if not found:
        raise RefusalError(
            f"no figure has been published for {text}; name a published period, or a range as EARLIER:LATER"
        )
    return found


def _index(rows: pd.DataFrame, year: int) -> pd.DataFrame:
    """The base year's mean counts as a constant, so the index has the total's relative standard error."""
    totals = rows[rows["measure"] == "total"]
    lengths = lengths_of(totals["period"])
    series = [lengths, *(totals[name] for name in ESTIMATED_SERIES)]
    in_base = totals["estimate"].where(totals["month"] // 12 == year).groupby(series)
    means = in_base.transform("mean").where(in_base.transform("count") * lengths == 12)
    if means.isna().all():
        raise RefusalError(f"no series has totals for the whole of {year}; choose another --index-base")
    reasons = np.select([means.isna(), means == 0, means < 0], [" incomplete_base", " zero_base", " negative_base"], "")
    scaled = {name: 100 * totals[name] / means.where(means > 0) for name in NUMBERS}
    return totals.assign(
        measure="index", base_period=f"{year:04}", flags=(totals["flags"] + reasons).str.strip(), **scaled
    )
