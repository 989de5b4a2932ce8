"""The published figures of a vintage: filtered, with an index on request, and with withheld series marked or empty."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import sqlalchemy as sa

from estimation.core.flags import Flag, names
from estimation.core.period import Period
from schemas.config.sections import nearest
from schemas.config.settings import Confidentiality, Settings
from schemas.errors import RefusalError
from schemas.keys import ESTIMATED_SERIES, SERIES, WHOLE_SERIES
from sql.store.figures import NUMBERS, breakdowns_at, figures_at, newest_figures, without_categories
from sql.store.vintages import Vintage, newest_released
from sql.store.withheld import SECONDARY, reasons_for, withheld_at
from tasks.periods import lengths_of, read_period
from tasks.publish.drafting import Draft

MEASURES = ["total", "ratio", "growth", "change", "index"]
ESTIMATORS = ["aligned", "standard", "overlap", "composite"]
FIGURE_LABELS = ["period", "base_period", "measure", "estimator", "survey"]  # beside those of its series
VALUES = [*NUMBERS, "status", "flags", "vintage"]
CONFIDENTIAL = names(Flag.CONFIDENTIAL)
PUBLIC_ESTIMATOR = "aligned"


@dataclass(frozen=True)
class Selection:
    """The figures that an export asks for. None stands for all."""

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
    withheld = _withheld_from_the_public(connection, vintage, settings) if public else withheld_at(connection, vintage)
    rows = _select_figures(connection, vintage, settings, selection, index_base)
    if public and withheld is not None:
        return _emptied(rows, withheld, vintage), withheld
    return flagged(rows, withheld), withheld


def preview_figures(connection: sa.Connection, draft: Draft) -> pd.DataFrame:
    """What a plain export would give once the draft had been released."""
    changes = without_categories(draft.changes)
    changes = changes[changes["estimator"] == "aligned"].assign(vintage=draft.vintage.vintage)
    released = figures_at(connection, draft.vintage.base, estimator=["aligned"])
    history = pd.concat([rows for rows in (released, changes) if len(rows)] or [released])
    rows = _as_exported(newest_figures(history), draft.vintage, labels_of(None))
    return flagged(rows, draft.withholding.withheld if draft.withholding else None)


def units_of(variables: Iterable[str], vintage: Vintage, settings: Settings) -> dict[str, str]:
    """Each variable's unit, which may be empty. Today's `settings` give those that the vintage did not record."""
    return {name: vintage.configuration.unit_of(name) or settings.unit_of(name) for name in variables}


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
    """The columns that identify an exported figure."""
    return [*(SERIES if breakdowns else WHOLE_SERIES), *FIGURE_LABELS]


def require_known_breakdowns(connection: sa.Connection, vintage: int, wanted: list[str] | None) -> None:
    known = breakdowns_at(connection, vintage) if wanted else []
    for name in sorted(set(wanted or []) - set(known)):
        remedy = nearest(name, known) if known else "; name it under [variables.NAME] breakdowns, and run or revise"
        raise RefusalError(f"vintage {vintage} has no breakdown {name!r}{remedy}")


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
    """The totals as an index on the year's mean. That counts as a constant, so relative standard errors stay."""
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


def flagged(rows: pd.DataFrame, withheld: pd.DataFrame | None) -> pd.DataFrame:
    """The rows with the flag on those of withheld series. `withheld` is None without `[confidentiality]`."""
    if withheld is None:
        return rows
    is_withheld = reasons_for(rows, withheld) != ""
    return rows.assign(flags=rows["flags"].mask(is_withheld, (rows["flags"] + f" {CONFIDENTIAL}").str.strip()))


def _emptied(rows: pd.DataFrame, withheld: pd.DataFrame, vintage: Vintage) -> pd.DataFrame:
    """The rows for the public, in which a withheld series has no numbers.

    Its other flags would tell of the values, and the column `vintage` would show which were not revised.
    """
    is_hidden = _is_hidden(rows, withheld)
    return rows.assign(
        **{name: rows[name].mask(is_hidden) for name in NUMBERS},
        flags=rows["flags"].mask(is_hidden, CONFIDENTIAL),
        vintage=rows["vintage"].mask(is_hidden, vintage.vintage),
    )


def confidentiality_status(rows: pd.DataFrame, withheld: pd.DataFrame | None, is_public: bool) -> "pd.Series[str]":
    """SDMX's code for each row. The public is not told which series are secondary, as that narrows the others down."""
    if withheld is None:
        return pd.Series("", rows.index, dtype="str")
    if is_public:
        return _is_hidden(rows, withheld).map({True: "C", False: "F"})
    reasons = reasons_for(rows, withheld)
    return pd.Series(np.select([reasons == SECONDARY, reasons != ""], ["D", "C"], "F"), rows.index)


def _is_hidden(rows: pd.DataFrame, withheld: pd.DataFrame) -> "pd.Series[bool]":
    return (reasons_for(rows, withheld) != "") | (rows["estimator"] != PUBLIC_ESTIMATOR)


def _withheld_from_the_public(connection: sa.Connection, vintage: Vintage, settings: Settings) -> pd.DataFrame:
    """The series that the vintage withholds, and all that were withheld since. Today's rules must have judged it."""
    number, rules, judged_by = vintage.vintage, settings.confidentiality, vintage.configuration.confidentiality_rules
    if rules is None:
        raise RefusalError(
            "a public export needs rules; add the section [confidentiality] to the configuration, "
            "and run `panelalign revise`"
        )
    if vintage.state == "superseded":
        raise RefusalError(f"vintage {number} was never released, and later ones do not protect it; export another")
    if vintage.state == "held":
        raise RefusalError(
            f"vintage {number} is held, and later ones only protect what was released; run `panelalign release "
            f"{number}` first, or look at it without --public, where the flag {CONFIDENTIAL} marks the withheld series"
        )
    withheld = withheld_at(connection, vintage, or_since=True)
    if withheld is None or judged_by is None or _is_stricter(rules, judged_by):
        how = "without [confidentiality]" if judged_by is None else "under a laxer [confidentiality] than today's"
        current = newest_released(connection)
        is_older = current is not None and current.vintage > number
        remedy = (
            "export a later vintage" if is_older else "run `panelalign revise`, and release its vintage if it is held"
        )
        raise RefusalError(f"vintage {number} was made {how}, so it cannot be made public; {remedy}")
    return withheld


def _is_stricter(rules: Confidentiality, other: Confidentiality) -> bool:
    remembers_more = rules.afresh_from < other.afresh_from
    return rules.min_units > other.min_units or rules.max_share < other.max_share or remembers_more
