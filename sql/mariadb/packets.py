"""Staying under max_allowed_packet. A session cannot raise it, and the server hangs up on a longer statement."""

import math
from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa

from schemas.errors import RefusalError

LARGEST_VALUE = "panelalign_largest_value"  # in a connection's info, the bytes that one row may carry
STATEMENT_BYTES = 4096  # ample for all but the values
MEGABYTE = 2**20


def largest_value(max_allowed_packet: int) -> int:
    """Escaping can double a value's length."""
    return (max_allowed_packet - STATEMENT_BYTES) // 2


def fit_into_packets(
    connection: sa.Connection, cursor: Any, statement: str, parameters: Any, context: object, many: bool
) -> None:
    limit = connection.info[LARGEST_VALUE]
    if hasattr(cursor, "max_stmt_length"):  # up to which the driver joins rows into one statement
        cursor.max_stmt_length = min(cursor.max_stmt_length, limit)
    largest = max(map(_bytes_in, parameters if many else [parameters]))
    if largest > limit:
        needed = math.ceil((2 * largest + STATEMENT_BYTES) / MEGABYTE)
        raise RefusalError(
            f"a row is too long for the store's server; raise its max_allowed_packet to {needed}M or more"
        )


def _bytes_in(row: Any) -> int:
    values = row.values() if isinstance(row, Mapping) else row
    return sum(len(v.encode() if isinstance(v, str) else v) for v in values if isinstance(v, str | bytes))
