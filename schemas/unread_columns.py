"""Columns that are not read, although their headers suggest that they are meant to be."""

import re
from collections.abc import Sequence
from difflib import SequenceMatcher

from schemas.columns import Layout
from schemas.period_headers import period_column

NAMED = 6
ALIKE = 0.85
SHORTEST_ENDING = 5


def doubts_about(found: Sequence[object], layout: Layout, origin: str) -> tuple[str, ...]:
    positions = layout.locate(found, origin)
    unread = {at: str(header or "").strip() for at, header in enumerate(found) if at not in positions.values()}
    periods = [position for name, position in positions.items() if period_column(name)]
    doubts = []
    if periods and (mistyped := _among_the_periods(unread, periods)):
        doubts.append(f"{origin}: the column(s) {', '.join(mistyped[:NAMED])} are no period, and are not read")
    for name in layout.optional:
        alike = [header for header in unread.values() if _resembles(header, layout.headers[name])]
        if alike and name not in positions:
            doubts.append(
                f"{origin}: the column {alike[0]} is not read. Under [source.columns.{layout.table}], set "
                f'{name} = "{alike[0]}" if that is what it holds, and {name} = "" if not'
            )
    return tuple(doubts)


def _among_the_periods(unread: dict[int, str], periods: list[int]) -> list[str]:
    return [
        header or f"number {at + 1}"
        for at, header in unread.items()
        if min(periods) < at < max(periods) or re.search(r"\d\d", header)
    ]


def _resembles(header: str, ours: str) -> bool:
    """As `DesignWeight` and `weight` do `design_weight`. SQL*Plus cuts `IMPUTED` to `I` over a narrow column."""
    header, ours = (re.sub(r"[\W_]", "", name.casefold()) for name in (header, ours))
    is_part = ours.startswith(header) or (len(header) >= SHORTEST_ENDING and ours.endswith(header))
    return bool(header) and (is_part or SequenceMatcher(None, header, ours).ratio() >= ALIKE)
