"""A whole population, read from a file, checked, and cut into domains."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.core.period import Period
from schemas.cells.periods import DATE, parse_period
from schemas.columns import Layout
from schemas.config.study import MAX_DOMAINS, Domains, Study
from schemas.errors import RefusalError
from schemas.limits import MAX_MAGNITUDE
from schemas.raw import RawTable
from schemas.rules import Rule, UnreadableError
from schemas.tables import UNKNOWN
from tasks.ingest.files import read_files
from tasks.run.inputs import TOTAL
from tasks.study.simulation import Population
from tasks.validate.cells import CellReader
from tasks.validate.findings import Findings

HEADERS = {name: name for name in ("unit_id", "unit", "period", "value")}
REQUIRED = (("unit_id", "unit"), ("period",), ("value",))


def read_population(path: Path, study: Study) -> tuple[pd.DataFrame, int]:
    """Read the columns unit, month, value and group, and find the months in a period.

    Without domains, all is one group.
    """
    column = study.domains.column
    layout = Layout("responses", HEADERS | ({"domain": column} if column else {}), REQUIRED)
    raw = RawTable("population", read_files(path.parent, study.source, path.name, layout, []))
    if column and not raw.has("domain"):
        raise RefusalError(
            f"population ({path.name}) has no column {column!r} to cut it into domains; "
            "add it, or name another with --domains or [domains] column"
        )
    findings = Findings({raw.name: raw})
    reader = CellReader(raw, study.source, findings)
    units, (month, length) = reader.identifiers("unit_id" if raw.has("unit_id") else "unit"), reader.periods("period")
    is_dated = month != UNKNOWN
    months = _period_length(month[is_dated], length[is_dated])
    rows = pd.DataFrame(
        {
            "unit": units,
            "month": np.where(length == DATE, month - month % months, month),
            "value": reader.numbers("value"),
            "group": reader.codes("domain") if column else TOTAL,
            "row": range(raw.size),
        }
    )

    is_empty, is_readable = rows["unit"].isna() | ~is_dated, ~findings.faulty[raw.name]
    findings.check(raw.name, Rule.MISSING_CELL, rows, is_empty & is_readable)
    if column:
        is_unplaced = rows["group"].isna() & rows["value"].notna()
        findings.check(raw.name, Rule.MISSING_CELL, rows, is_unplaced & is_readable, column)
        findings.check(raw.name, Rule.RESERVED_DOMAIN, rows, rows["group"] == TOTAL, column)
    findings.check(raw.name, Rule.NOT_FINITE, rows, rows["value"].abs() > MAX_MAGNITUDE)
    findings.check(raw.name, Rule.WRONG_FREQUENCY, rows, ~is_empty & (length != months) & (length != DATE))
    findings.check(
        raw.name, Rule.CONFLICTING_DUPLICATE, rows, ~is_empty & rows.duplicated(["unit", "month"], keep=False)
    )
    if findings.rejected(raw.name) or rows.empty:
        raise RefusalError(f"{path.name} has faults: {findings.summarise() or 'no rows'}", findings.describe())
    return rows, months


def _period_length(month: NDArray[np.int32], length: NDArray[np.int32]) -> int:
    """The commonest length of a period. Dates do not give one, so there the steps between them decide."""
    commonest = int(np.bincount(length, minlength=1).argmax())
    if commonest != DATE:
        return commonest
    step = int(np.gcd.reduce(np.diff(np.unique(month))))
    return step if step in (3, 6, 12) else 1


def last_periods(rows: pd.DataFrame, months: int, count: int, last_period: str | None, name: str) -> list[Period]:
    """The last `count` periods of the file called `name`, or as many as it has."""
    try:
        last = Period.containing(parse_period(last_period)[0] if last_period else int(rows["month"].max()), months)
    except UnreadableError as error:
        raise RefusalError(f"cannot read last_period: {error}") from None
    periods = Period.between(max(last.shifted(1 - count).start, int(rows["month"].min())), last.end, months)
    with_values = set(rows["month"][rows["value"].notna()].unique())
    missing = [str(period) for period in periods if period.start not in with_values]
    if missing or not periods:
        lacking = missing[0] if missing else "the periods asked for"
        raise RefusalError(f"{name} has no values for {lacking}; correct it, or set last_period in the design")
    return periods


def cut_into_domains(rows: pd.DataFrame, periods: list[Period], domains: Domains) -> tuple[list[Population], list[str]]:
    """Each domain's population, the largest first; and a note if groups were pooled.

    A unit exists in the periods for which it has a value. One that changes domain dies in the one and is born in the
    other, as it does in production.
    """
    months = [period.start for period in periods]
    rows = rows[rows["month"].isin(months) & rows["value"].notna()]
    by_size = rows["group"].astype("str").value_counts().sort_index().sort_values(ascending=False, kind="stable").index
    count = min(len(by_size), domains.count or len(by_size))
    if count > MAX_DOMAINS:
        raise RefusalError(
            f"column {domains.column!r} of the population has {count:,} groups, and a study takes {MAX_DOMAINS} "
            "at most; pool the small ones with [domains] count, or name a coarser column"
        )
    notes = []
    if count < len(by_size):
        notes.append(f"Of {len(by_size)} groups, the {len(by_size) - count + 1} smallest are pooled into one domain.")
    numbers = by_size.get_indexer(pd.Index(rows["group"])).clip(max=count - 1)
    values = (own.pivot(index="unit", columns="month", values="value") for _, own in rows.groupby(numbers))
    return [Population(tuple(periods), own.reindex(columns=months).to_numpy()) for own in values], notes
