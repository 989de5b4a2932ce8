"""The tables in an office's files, and which of their columns seem to be which of ours."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from pathlib import Path

import sqlalchemy as sa

from schemas.cells.numbers import is_missing, parse_numbers
from schemas.cells.periods import is_period
from schemas.columns import Layout
from schemas.config.source import ARCHIVES, WORKBOOKS, Source
from schemas.errors import RefusalError
from schemas.raw import Cells, Part
from schemas.rules import Rule
from sql.source.reader import read_source
from tasks.ingest.files import read_files
from tasks.proposing.headers import PREFIX, EveryColumn, our_name, variable_of_period_column

SAMPLED_CELLS = 500
SQLITE_SIGNATURE = b"SQLite format 3\0"


@dataclass(frozen=True)
class FoundTable:
    name: str  # as [source] would give it
    database: str | None  # the file that holds it, if it is a database's table
    samples: dict[str, list[object]]  # by header, some cells that are not missing
    read: Callable[[Layout], Sequence[Part]]

    @cached_property
    def candidates(self) -> dict[str, list[str]]:
        """Our names, with the headers that may hold each. A header that is our own name has no rival."""
        found: dict[str, list[str]] = {}
        for header in self.samples:
            if name := our_name(header):
                found.setdefault(name, []).append(header)
        unknown = [header for header in self.samples if not our_name(header) and header not in self.period_columns]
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
        """Those of our names that only one header may hold."""
        return {name: headers[0] for name, headers in self.candidates.items() if len(headers) == 1}

    @cached_property
    def period_columns(self) -> dict[str, str]:
        """In a table with a column for each period: the variable of each."""
        return {header: name for header in self.samples if (name := variable_of_period_column(header))}

    @property
    def others(self) -> list[str]:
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
    """A workbook, a zip or a SQLite file may hold several. Their names are relative to the `folder`."""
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
            yield FoundTable(table, name, _samples(read(EveryColumn())[0]), read)
        return
    has_members = name.lower().endswith((*WORKBOOKS, *ARCHIVES))
    for part in _read_file(folder, f"{name}#*" if has_members else name, EveryColumn()):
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
