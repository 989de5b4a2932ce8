"""The findings: which rows broke which rule."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from schemas.notices import Code, Notice
from schemas.raw import RawTable
from schemas.rules import Rule
from schemas.vintage import RuleCount

SHOWN_PER_RULE = 10
KEPT_PER_RULE = 1_000


@dataclass(frozen=True)
class _Entry:
    """The rows that broke a rule in one check, with the column or a note on each."""

    rows: NDArray[np.int64]
    column: str | None
    notes: list[str] | None


class Findings:
    """What validation has found so far, by table and rule, in the order in which the rules were first checked."""

    def __init__(self, tables: dict[str, RawTable]) -> None:
        self.tables = tables
        self.in_scope = {name: np.ones(table.size, bool) for name, table in tables.items()}
        self.faulty = {name: np.zeros(table.size, bool) for name, table in tables.items()}
        self.notices: set[Notice] = set()  # about a whole table, naming no unit
        self._entries: dict[tuple[str, Rule], list[_Entry]] = {}

    def add(
        self, table: str, rule: Rule, rows: ArrayLike, column: str | None = None, notes: list[str] | None = None
    ) -> None:
        """Record the rows that break a rule, by position in the raw table. Without any, the rule counts as checked."""
        positions = np.asarray(rows, np.int64)
        self._entries.setdefault((table, rule), []).append(_Entry(positions, column, notes))
        self.faulty[table][positions] |= rule.severity == "fault"

    def check(
        self,
        table: str,
        rule: Rule,
        rows: pd.DataFrame,
        breaks: ArrayLike,
        column: str | None = None,
        notes: list[str] | None = None,
    ) -> None:
        """Record the typed `rows` for which `breaks` is true."""
        self.add(table, rule, rows["row"].to_numpy()[np.asarray(breaks, bool)], column, notes)

    def note(self, text: str, remedy: str = "") -> None:
        """Record how the cells of a whole column were read. The text must name no unit."""
        self.notices.add(Notice(Code.EXTRACT_CELLS, text, remedy))

    def sound(self, table: str, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows that are in scope and have no fault so far."""
        keep = (self.in_scope[table] & ~self.faulty[table])[rows["row"].to_numpy()]
        return rows if keep.all() else rows[keep]

    def rejected(self, table: str) -> int:
        """The number of rows in scope that have a fault."""
        return int((self.faulty[table] & self.in_scope[table]).sum())

    def counts(self) -> list[RuleCount]:
        """How many rows in scope failed and passed each rule."""
        counts = []
        for (table, rule), entries in self._entries.items():
            in_scope = self.in_scope[table]
            broken = np.concatenate([entry.rows for entry in entries])
            failed = int(in_scope[np.unique(broken)].sum()) if len(broken) else 0
            passed = int(np.count_nonzero(in_scope)) - failed
            counts.append(RuleCount(table=table, rule=rule.code, severity=rule.severity, failed=failed, passed=passed))
        return counts

    def summarise(self) -> str:
        """The faults in one line that names no unit."""
        return ", ".join(
            f"{c.failed} {c.rule} in {c.table}" for c in self.counts() if c.failed and c.severity == "fault"
        )

    def rows(self, per_rule: int | None, all_faults: bool = False) -> pd.DataFrame:
        """The findings as a table. It is unit-level, for the store and the local terminal only."""
        records = [
            record
            for table, rule in self._entries
            for record in self._records(table, rule, None if all_faults and rule.severity == "fault" else per_rule)
        ]
        return pd.DataFrame(records, columns=["input", "rule", "severity", "location", "cells", "message"], dtype=str)

    def describe(self) -> str:
        """The first rows under each rule that any row broke, as text. It is unit-level."""
        lines = []
        for (table, rule), count in zip(self._entries, self.counts(), strict=True):
            if count.failed:
                lines.append(f"{rule.severity}: {table}, {rule.code}, {count.failed} row(s): {rule.cause}")
                lines.append(f"  remedy: {rule.remedy}")
                for *_, location, cells, message in self._records(table, rule, SHOWN_PER_RULE):
                    detail = message.removesuffix(f"{rule.cause}; {rule.remedy}")
                    lines.append(f"  {location}: {detail}{cells[:300]}")
        return "\n".join(lines)

    def _records(self, table: str, rule: Rule, limit: int | None) -> Iterator[tuple[str, ...]]:
        for entry in self._entries[table, rule]:
            shown = np.flatnonzero(self.in_scope[table][entry.rows])[:limit]
            limit = None if limit is None else limit - len(shown)
            for index in shown:
                location, cells = self.tables[table].describe(int(entry.rows[index]))
                detail = (
                    f"{entry.notes[index]}: " if entry.notes else f"column {entry.column}: " if entry.column else ""
                )
                content = json.dumps(cells, default=str, ensure_ascii=False)
                yield table, rule.code, rule.severity, location, content, f"{detail}{rule.cause}; {rule.remedy}"
