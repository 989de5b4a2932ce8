"""The tables in an office's files: which of their columns seem to be which of ours, and each survey's frequency."""

import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import sqlalchemy as sa

from schemas.cells.numbers import OwnMarks, is_blank, is_missing, parse_numbers
from schemas.cells.periods import DATE, is_period
from schemas.columns import Layout, MissingColumnsError, read_period_header
from schemas.config.methodology import MONTHS
from schemas.config.source import ARCHIVES, WORKBOOKS, Source
from schemas.errors import RefusalError
from schemas.raw import Cells, Part
from schemas.rules import Rule
from schemas.tables import UNKNOWN
from sql.source.reader import read_source
from tasks.ingest.extracts import stacked_table
from tasks.ingest.files import read_files
from tasks.validate.cells import CellReader
from tasks.validate.findings import Findings

BUSINESS = "unit|enterprise|ent|business|firm|company|establishment|respondent|org|organisation|ru|kau"
# The whole header must match, in lower case and without spaces or marks.
SYNONYMS = {
    "unit_id": rf"id|(?:{BUSINESS})(?:id|no|nr|number|ref|key|code)?|reference|siren",
    "survey": r"survey(?:id|name|code)?",
    "domain": r"(?:domain|industry|activity|sector|branch|nace|sic|isic|naics)(?:code|class|group|rev2)?\d*",
    "stratum": r"(?:stratum|strata|sizeclass|sizeband|sizegroup|cell)(?:id|no|code)?",
    "first_period": r"(?:first|start|begin|entry|birth)(?:period|month|date)?|(?:valid)?from",
    "last_period": r"(?:last|end|exit|death)(?:period|month|date)?|(?:valid)?(?:to|until)",
    "period": r"(?:ref|reference|time|reporting)?(?:period|month|quarter|semester|date)|yearmonth|yyyymm|time",
    "value": r"(?:obs)?value|amount|answer",
    "variable": r"(?:variable|question|item|indicator)(?:id|no|code|name)?",
    "population_size": r"population(?:size)?|popsize|stratumsize|fpc",
    "design_weight": r"(?:design|sampling|sample)weight|weight",
    "received_at": r"received(?:at|on|date)?|datereceived",
    "imputed": r"(?:is)?(?:imputed|imputation|imp)(?:flag|indicator|marker)?",
    "outlier_weight": r"outlierweight",
    "surprise": r"surprise",
    "parent": r"parent(?:domain|code)?",
    "std_error": r"stderror|standarderror|se",
}
NAME = re.compile(r"[^\W\d][\w ./()-]*")
PREFIX = "column:"
SAMPLED_CELLS = 500
SQLITE_SIGNATURE = b"SQLite format 3\0"
DEFAULT_SURVEY = "survey"


@dataclass(frozen=True)
class FoundTable:
    """A table that was found in a file, and what its headers and cells suggest."""

    name: str  # as [source] would give it
    database: str | None  # the file that holds it, if it is a database's table
    samples: dict[str, list[object]]  # by header, some cells that are not missing
    read: Callable[[Layout], Sequence[Part]]

    @cached_property
    def candidates(self) -> dict[str, list[str]]:
        """Our names, with the headers that may hold each. A header that is our own name has no rival."""
        found: dict[str, list[str]] = {}
        for header in self.samples:
            if name := _our_name(header):
                found.setdefault(name, []).append(header)
        unknown = [header for header in self.samples if not _our_name(header) and header not in self.period_columns]
        periods = [header for header in unknown if self.holds_periods(header)]
        if "unit_id" not in found and unknown[:1] == list(self.samples)[:1] and unknown[0] not in periods:
            found["unit_id"] = [unknown.pop(0)]
        if len(periods) == 2 and not found.keys() & {"period", "first_period", "last_period"}:
            found["first_period"], found["last_period"] = periods[:1], periods[1:]
        elif periods and ("period" in found or "first_period" not in found):
            found["period"] = [*found.get("period", []), *periods]
        if "value" in found:
            found["value"] += [header for header in unknown if header not in periods and self.holds_numbers(header)]
        return {name: [one for one in own if one.casefold() == name] or own for name, own in found.items()}

    @property
    def columns(self) -> dict[str, str]:
        """Those of our names that only one header may hold, each with that header."""
        return {name: headers[0] for name, headers in self.candidates.items() if len(headers) == 1}

    @cached_property
    def period_columns(self) -> dict[str, str]:
        """The variable of each column that is named after a period."""
        return {header: name for header in self.samples if (name := _variable_of_period_column(header))}

    @property
    def others(self) -> list[str]:
        """The headers that stand for none of our columns."""
        claimed = {header for headers in self.candidates.values() for header in headers}
        return [header for header in self.samples if header not in claimed and header not in self.period_columns]

    @property
    def roles(self) -> list[str]:
        """Which of the four tables it may be."""
        names = self.candidates.keys()
        if "unit_id" not in names:
            return ["domains"] if "parent" in names else ["benchmarks"] if "domain" in names else []
        if not (names & {"period", "value"} or self.period_columns):
            return ["frame"]
        places_units = names >= {"domain", "stratum"} and bool(names & {"period", "first_period"})
        return ["responses", "frame"] if places_units and "value" not in names else ["responses"]

    def holds_numbers(self, header: str) -> bool:
        readings = parse_numbers(self.samples[header], None, True)
        return _most([reading is not Rule.UNREADABLE_NUMBER for reading in readings])

    def holds_periods(self, header: str) -> bool:
        return _most([is_period(cell) for cell in self.samples[header]])


def _most(verdicts: list[bool]) -> bool:
    return sum(verdicts) > 0.9 * len(verdicts)


def tables_in(path: Path, folder: Path) -> Iterator[FoundTable]:
    """The tables in a file, named relative to the `folder`. A workbook, a zip or a SQLite file may hold several."""
    if not path.is_file():
        raise RefusalError(f"there is no file {path}; correct its name")
    name = Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    with path.open("rb") as file:
        is_database = file.read(len(SQLITE_SIGNATURE)) == SQLITE_SIGNATURE
    if is_database:
        url = sa.URL.create("sqlite", database=str(path.resolve()))
        with read_source(url, lambda _: []) as reader:
            inspector = sa.inspect(reader.connection)
            tables = [*inspector.get_table_names(), *inspector.get_view_names()]
        for table in (table for table in tables if not table.startswith(("panelalign_", "aligned_"))):
            read = partial(_read_table, url, table)
            yield FoundTable(table, name, _samples(read(_EveryColumn())[0]), read)
        return
    has_members = name.lower().endswith((*WORKBOOKS, *ARCHIVES))
    for part in _read_file(folder, f"{name}#*" if has_members else name, _EveryColumn()):
        yield FoundTable(part.origin, None, _samples(part), partial(_read_file, folder, part.origin))


def _read_file(folder: Path, name: str, layout: Layout) -> Sequence[Part]:
    return read_files(folder, Source(), name, layout, [])


def _read_table(url: sa.URL, table: str, layout: Layout) -> Sequence[Part]:
    with read_source(url, lambda _: []) as reader:
        return [reader.read(sa.table(table), f"table {table}", layout, {})]


def _samples(part: Part) -> dict[str, list[object]]:
    return {name.removeprefix(PREFIX): _sample(cells) for name, cells in part.columns.items()}


def _sample(cells: Cells) -> list[object]:
    every = cells if isinstance(cells, list) else (cell.as_py() for cell in cells.drop_null())
    return list(islice((cell for cell in every if not is_missing(cell)), SAMPLED_CELLS))


def frequencies_of(responses: list[FoundTable], values: dict[str, str]) -> dict[str, str | None]:
    """Each survey's frequency, or None where its periods do not tell.

    `values` are the columns that may come as one for each period.
    """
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
    """The commonest frequency. A date does not say how long its period is, so there the steps between dates decide."""
    if periods.empty:
        return None
    length = int(periods["length"].mode().iloc[0])
    if length == DATE:
        length = math.gcd(*np.diff(np.unique(periods["month"])).tolist())
    return next((name for name, months in MONTHS.items() if months == length), None)


def _our_name(header: object) -> str | None:
    """The column of ours that a header is a usual name for, if any."""
    if header in ("Nh", "N_h"):  # in lower case, it is the size of the sample
        return "population_size"
    plain = re.sub(r"[\W_]", "", str(header).casefold())
    return next((name for name, synonyms in SYNONYMS.items() if re.fullmatch(synonyms, plain)), None)


def _variable_of_period_column(header: str) -> str | None:
    """The variable of a header that names a period: `value` for `2024-03`, and `turnover` for `turnover_2024_03`."""
    start = re.match(r"[^\W\d_]+(?:_[^\W\d_]+)*", header)
    names = ["value", start[0]] if start else ["value"]
    return next((name for name in names if read_period_header(header, {name: name})), None)


class _EveryColumn(Layout):
    """A layout that reads a table before anything is known of it.

    The header is the first row with two names that we know, or else the row with most names.
    """

    def __init__(self) -> None:
        super().__init__("responses", {}, ())

    def matches(self, found: Sequence[object]) -> int:
        texts = {cell.strip() for cell in found if isinstance(cell, str) and not is_missing(cell)}
        names = [text for text in texts if NAME.fullmatch(text) or _variable_of_period_column(text)]
        return len(names) + 100 * sum(_our_name(name) is not None for name in names)

    def fits(self, found: Sequence[object]) -> bool:
        return len({_our_name(cell) for cell in found} - {None}) >= 2

    def locate(self, found: Sequence[object], origin: str) -> dict[str, int]:
        positions = {f"{PREFIX}{str(cell).strip()}": at for at, cell in enumerate(found) if not is_blank(cell)}
        if len(positions) < 2 or any(_is_an_amount(name.removeprefix(PREFIX)) for name in positions):
            raise MissingColumnsError(
                f"{origin} has no header that names its columns; write the configuration by hand from `panelalign init`"
            )
        return positions


def _is_an_amount(header: str) -> bool:
    """Whether a supposed header is a number. Its row is then a business's, and must not be shown."""
    is_a_number = parse_numbers([header], None, True) != [Rule.UNREADABLE_NUMBER]
    return is_a_number and not is_missing(header) and not _variable_of_period_column(header)
