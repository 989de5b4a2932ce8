"""Each raw table as a typed one, checked row by row against its Pandera schema. `row` points back to the raw row."""

from dataclasses import replace
from datetime import UTC, date
from typing import Any

import numpy as np
import pandas as pd
import pandera.pandas as pa
import pyarrow
from numpy.typing import NDArray

from schemas.cells.dates import full_year
from schemas.cells.periods import DATE, OPEN_END, parse_end, parse_period_or_range
from schemas.columns import auxiliary_column, breakdown_column, variable_column
from schemas.config.settings import Settings
from schemas.errors import RefusalError
from schemas.limits import MAX_MAGNITUDE
from schemas.raw import RawTable
from schemas.rules import Rule
from schemas.tables import BENCHMARKS, DOMAINS, FLAT_RESPONSES, FRAME, RESPONSES, UNKNOWN
from tasks.run.window import ExtractRange
from tasks.validate.cells import CellReader
from tasks.validate.findings import Findings
from tasks.validate.units import SIZES_FROM_WEIGHTS, sizes_from_weights

DEFAULT_VARIABLE, UNKNOWN_CATEGORY = "value", "unknown"
Columns = dict[str, Any]


def type_tables(settings: Settings, extract_range: ExtractRange, findings: Findings) -> dict[str, pd.DataFrame]:
    """The raw tables of the findings as typed ones, with all their rows."""
    typed = {}
    for name, raw in findings.tables.items():
        reader = CellReader(raw, settings.source, findings, settings.schedule.timezone)
        if name == "frame":
            rows, schema = _frame(reader, settings, extract_range), FRAME
        elif name == "responses":
            flat = "frame" not in findings.tables
            rows, schema = _responses(reader, settings, extract_range, flat), FLAT_RESPONSES if flat else RESPONSES
        elif name == "domains":
            rows, schema = _table(raw, {column: reader.codes(column) for column in DOMAINS.columns}), DOMAINS
        else:
            rows, schema = _benchmarks(reader, extract_range), BENCHMARKS
        _apply_schema(name, schema, rows, findings)
        typed[name] = rows
    if "frame" in typed:
        _restore_leading_zeros(typed, findings.tables)
    return typed


def _table(raw: RawTable, columns: Columns) -> pd.DataFrame:
    return pd.DataFrame({**columns, "row": np.arange(raw.size, dtype=np.int32)}, copy=False)


def _apply_schema(name: str, schema: pa.DataFrameSchema, rows: pd.DataFrame, findings: Findings) -> None:
    """Validate the rows with Pandera, and record each check that fails under the rule that it is named after."""
    # An unreadable cell has been emptied, and must not be reported as an empty one as well.
    was_readable = ~findings.faulty[name][rows["row"].to_numpy()]
    for column in schema.columns.values():
        for check in column.checks:
            findings.add(name, Rule[str(check.name)], [])
    try:
        schema.validate(rows, lazy=True, inplace=True)
    except pa.errors.SchemaErrors as errors:
        for error in errors.schema_errors:
            if error.check_output is None:
                raise
            rule = Rule[error.check.name]
            breaks = ~error.check_output.to_numpy(bool) & (was_readable | (rule is not Rule.MISSING_CELL))
            findings.check(
                name, rule, rows, breaks, str(error.column_name or error.schema.name).replace("month", "period")
            )


def _units(reader: CellReader, settings: Settings) -> tuple[Columns, NDArray[np.int32]]:
    """The columns survey and unit_id, and the length of each row's survey's periods."""
    names = sorted(settings.surveys)
    given = reader.codes("survey", default=names[0] if len(names) == 1 else None)
    numbers = {name.casefold(): number for number, name in enumerate(names)} | {
        name: number for number, name in enumerate(names)
    }
    known = np.array(
        [*(numbers.get(name, numbers.get(name.casefold(), -1)) for name in given.categories), -1], np.int16
    )
    survey = pd.Categorical.from_codes(known[given.codes], pd.Index(names, dtype="str"))
    reader.findings.add(reader.table.name, Rule.UNKNOWN_SURVEY, np.flatnonzero(survey.isna() & ~given.isna()))
    months = np.array([*(settings.surveys[name].months for name in names), 1], np.int32)[survey.codes]
    return {"survey": survey, "unit_id": reader.identifiers("unit_id")}, months


def _stays(reader: CellReader, first: NDArray[np.int32], last: NDArray[np.int32], months: NDArray[np.int32]) -> Columns:
    """The columns of a unit's stay in a stratum. It covers each period of its survey that it touches."""
    start, end = first[0], last[0] + np.maximum(last[1], 1) - 1
    reader.findings.add(reader.table.name, Rule.ENDS_BEFORE_START, np.flatnonzero((end < start) & (end != UNKNOWN)))
    _note_starts_a_century_late(reader, start)
    return {
        "domain": reader.codes("domain"),
        "stratum": reader.codes("stratum"),
        "first_month": np.where(start == UNKNOWN, start, start - start % months),
        "last_month": end - end % months + months - 1,
    }


def _note_starts_a_century_late(reader: CellReader, start: NDArray[np.int32]) -> None:
    """Note starts far ahead. 01-JAN-65 is read as 2065, and the unit would be in no period's population."""
    year = start // 12
    is_far_ahead = (year > date.today().year + 10) & (year <= full_year("68"))
    if is_far_ahead.any():
        first, _ = reader.table.describe(int(is_far_ahead.argmax()))
        reader.findings.note(
            f"{reader.table.name} has {is_far_ahead.sum()} stay(s) that start over ten years from now, the first at "
            f"{first}",
            "if they are of the last century, write their years with four digits",
        )


def _frame(reader: CellReader, settings: Settings, extract_range: ExtractRange) -> pd.DataFrame:
    columns, months = _units(reader, settings)
    if reader.table.has("first_period"):
        if not reader.table.has("last_period"):
            raise RefusalError("frame has first_period but no column 'last_period'; add it, empty while a stay lasts")
        first, last = reader.periods("first_period"), reader.periods("last_period", OPEN_END, parse_end)
    else:
        first = last = reader.periods("period")
    columns |= _stays(reader, first, last, months)
    start, end = columns["first_month"], columns["last_month"]
    elsewhere = (
        (start != UNKNOWN) & (start <= end) & ((end < extract_range.first_month) | (start > extract_range.last_month))
    )
    reader.findings.in_scope["frame"] &= ~elsewhere
    auxiliaries = {name: reader.numbers(name) for name in map(auxiliary_column, settings.auxiliaries)}
    for name in settings.optional_auxiliaries:
        if reader.table.has(auxiliary_column(name)):
            auxiliaries[auxiliary_column(name)] = _optional_numbers(reader, auxiliary_column(name))
    categories = {name: _categories(reader, name) for name in map(breakdown_column, settings.breakdown_columns)}
    return _table(reader.table, columns | auxiliaries | categories)


def _categories(reader: CellReader, column: str) -> pd.Categorical:
    """A breakdown's column. A bad cell is no fault, since setting its row aside would change other figures."""
    table = reader.table.name
    own_findings = Findings({table: reader.table})
    codes = CellReader(reader.table, reader.source, own_findings).codes(column)
    reader.findings.notices |= own_findings.notices
    reader.findings.add(table, Rule.NO_CATEGORY, np.flatnonzero(codes.isna()), column)
    if not codes.isna().any():
        return codes
    return codes.set_categories(codes.categories.union([UNKNOWN_CATEGORY])).fillna(UNKNOWN_CATEGORY)


def _optional_numbers(reader: CellReader, column: str, with_own_marks: bool = True) -> NDArray[np.float64]:
    """A column of numbers that the survey can do without. A cell that cannot be read gives a notice and no fault."""
    table = reader.table.name
    own_findings = Findings({table: reader.table})
    numbers = CellReader(reader.table, reader.source, own_findings).numbers(column, with_own_marks)
    is_unusable = own_findings.faulty[table] | (np.abs(numbers) > MAX_MAGNITUDE)
    if is_unusable.any():
        first, _ = reader.table.describe(int(is_unusable.argmax()))
        name = column.removeprefix(auxiliary_column(""))
        reader.findings.note(
            f"{table} has {is_unusable.sum()} cell(s) of {name} that are no usable number, the first at {first}",
            "they count as unknown until they are corrected, or until [source] decimal settles their mark",
        )
    return np.where(is_unusable, np.nan, numbers)


def _observations(
    reader: CellReader, extract_range: ExtractRange, month: NDArray[np.int32], months: NDArray[np.int32]
) -> Columns:
    """The columns of an observation's period and receipt. Rows outside the range or after `as_of` leave the scope."""
    name, findings = reader.table.name, reader.findings
    findings.in_scope[name] &= (month == UNKNOWN) | (
        (month >= extract_range.first_month) & (month + months - 1 <= extract_range.last_month)
    )
    columns: Columns = {"month": month, "months": months}
    if reader.table.has("received_at"):
        columns["received_at"] = reader.times("received_at")
        if extract_range.as_of:
            deadline = np.datetime64(extract_range.as_of.astimezone(UTC).replace(tzinfo=None))
            findings.in_scope[name] &= ~(columns["received_at"] > deadline)
    return columns


def _responses(reader: CellReader, settings: Settings, extract_range: ExtractRange, flat: bool) -> pd.DataFrame:
    """The responses, with a row for each variable. `flat` ones also describe their population."""
    raw, findings = reader.table, reader.findings
    columns, survey_months = _units(reader, settings)
    month, months = reader.periods("period")
    month, months = np.where(months == DATE, [month - month % survey_months, survey_months], [month, months])
    known = (month != UNKNOWN) & ~columns["survey"].isna()
    findings.add("responses", Rule.WRONG_FREQUENCY, np.flatnonzero(known & (months != survey_months)), "period")
    columns |= _observations(reader, extract_range, month, months)
    columns |= {name: reader.yes_or_no(name) for name in ("imputed", "surprise") if raw.has(name)}
    if raw.has("outlier_weight"):
        columns["outlier_weight"] = reader.numbers("outlier_weight")
    if raw.has("design_weight"):
        columns["design_weight"] = _design_weights(reader, flat)
    if flat:
        first, last = reader.periods("first_period", 0), reader.periods("last_period", OPEN_END, parse_end)
        columns |= _stays(reader, first, last, survey_months)
        columns["population_size"] = reader.numbers("population_size", with_own_marks=False)
    if names := sorted(set(settings.source.variables)):
        rows = pd.concat([_table(raw, columns)] * len(names), ignore_index=True)
        rows["variable"] = pd.Categorical.from_codes(np.repeat(np.arange(len(names)), raw.size), pd.Index(names))
        rows["value"] = np.concatenate([reader.numbers(variable_column(name)) for name in names])
    else:
        values = reader.numbers("value")
        rows = _table(raw, columns | {"variable": _variables(reader, values), "value": values})
    if flat and "design_weight" in rows and rows["population_size"].isna().any():
        rows["population_size"] = rows["population_size"].fillna(sizes_from_weights(rows))
        findings.notices.add(SIZES_FROM_WEIGHTS)
    if extract_range.as_of:
        if "received_at" not in rows:
            raise RefusalError("--as-of needs a column received_at in the responses; add it, or leave --as-of out")
        findings.check("responses", Rule.UNDATED_RESPONSE, rows, rows["received_at"].isna() & rows["value"].notna())
    return rows


def _design_weights(reader: CellReader, flat: bool) -> NDArray[np.float64]:
    gives_the_sizes = flat and not reader.table.has("population_size")
    if gives_the_sizes:
        return reader.numbers("design_weight", with_own_marks=False)
    return _optional_numbers(reader, "design_weight", with_own_marks=False)


def _variables(reader: CellReader, values: NDArray[np.float64]) -> pd.Categorical:
    """The column of variables. Once some rows name theirs, a value without one is a fault, and no series of its own."""
    named = reader.codes("variable")
    is_unnamed = named.isna()
    if not is_unnamed.any():
        return named
    if len(named.categories.difference([DEFAULT_VARIABLE])):
        was_readable = ~reader.findings.faulty["responses"]
        rows = np.flatnonzero(is_unnamed & was_readable & ~np.isnan(values))
        reader.findings.add("responses", Rule.MISSING_CELL, rows, "variable")
    return named.set_categories(named.categories.union([DEFAULT_VARIABLE])).fillna(DEFAULT_VARIABLE)


def _benchmarks(reader: CellReader, extract_range: ExtractRange) -> pd.DataFrame:
    month, months = reader.periods("period", read=parse_period_or_range)
    # A date does not say whether it stands for a month or a year.
    reader.findings.add("benchmarks", Rule.UNREADABLE_PERIOD, np.flatnonzero(months == DATE), "period")
    # Older ones are kept too, so that a late one can be reported.
    columns = _observations(reader, replace(extract_range, first_month=0), month, months)
    columns |= {
        "domain": reader.codes("domain"),
        "variable": reader.codes("variable"),
        "value": reader.numbers("value"),
    }
    std_errors = reader.numbers("std_error")
    return _table(reader.table, columns | {"std_error": np.where(np.isnan(std_errors), 0, std_errors)})


def _restore_leading_zeros(typed: dict[str, pd.DataFrame], raw: dict[str, RawTable]) -> None:
    """Make identifiers match where one table holds them as numbers: 7 is the other's 007, if that is its only match."""
    for numeric, textual in (("responses", "frame"), ("frame", "responses")):
        if _holds_numbers(raw[numeric]) and not _holds_numbers(raw[textual]):
            written = typed[textual]["unit_id"].dropna().drop_duplicates()
            by_number = written.set_axis(written.str.replace(r"^0+(\d+)$", r"\1", regex=True))
            identifiers = typed[numeric]["unit_id"]
            restored = identifiers.map(by_number[~by_number.index.duplicated(keep=False)])
            typed[numeric]["unit_id"] = restored.astype("str").fillna(identifiers)


def _holds_numbers(table: RawTable) -> bool:
    return any(
        any(isinstance(cell, int | float) for cell in cells)
        if isinstance(cells, list)
        else pyarrow.types.is_integer(cells.type) or pyarrow.types.is_floating(cells.type)
        for cells in (part.columns["unit_id"] for part in table.parts)
    )
