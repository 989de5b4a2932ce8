"""The two decisions that people take about a vintage: to release it, and to take it back."""

import sqlalchemy as sa

from schemas.errors import RefusalError
from schemas.limits import MAX_CODE_LENGTH
from sql.tables import releases, retractions, vintages
from sql.vintages import Vintage, get_vintage, last_number, newest_in_force, newest_released, newest_vintage, now


def release_vintage(connection: sa.Connection, number: int | None, approved_by: str) -> Vintage:
    """Without a number, the held vintage, provided that it cannot be mistaken for another."""
    _require_name(approved_by)
    vintage = get_vintage(connection, last_number(connection) if number is None else number)
    if vintage.state != "held":
        raise RefusalError(f"vintage {vintage.vintage} {_why_not_held(connection, vintage)}")
    if number is None and (replaced := _superseded_since_last_approval(connection)):
        old, new = replaced.vintage, vintage.vintage
        raise RefusalError(
            f"vintage {new} has replaced vintage {old}, which you may have reviewed; see "
            f"`panelalign diff {old} {new}`, then run `panelalign release {new}`"
        )
    record = {"vintage": vintage.vintage, "released_at": now(), "approved_by": approved_by}
    connection.execute(releases.insert(), record)
    return get_vintage(connection, vintage.vintage)


def _superseded_since_last_approval(connection: sa.Connection) -> Vintage | None:
    """Someone may have reviewed it, and mean to release that one."""
    approved = newest_vintage(connection, releases.c.approved_by.is_not(None))
    superseded = newest_vintage(connection, releases.c.vintage.is_(None), vintages.c.vintage < last_number(connection))
    return superseded if superseded and superseded.vintage > (approved.vintage if approved else 0) else None


def _why_not_held(connection: sa.Connection, vintage: Vintage) -> str:
    if vintage.state == "released":
        return "is released already"
    if vintage.state == "retracted":
        return "was retracted, and cannot be released again; run its period anew"
    if vintage.vintage == last_number(connection):
        return f"builds on vintage {vintage.base}, which was retracted, and cannot be released; run its period anew"
    return f"was superseded by {last_number(connection)}, and cannot be released"


def retract_vintage(connection: sa.Connection, number: int, retracted_by: str, reason: str) -> Vintage:
    """Only the newest released vintage, since each later one consists of changes to those before it."""
    _require_name(retracted_by)
    if not reason.strip():
        raise RefusalError("--reason is empty; say why the vintage is taken back")
    vintage, current = get_vintage(connection, number), newest_released(connection)
    if vintage.state == "retracted":
        raise RefusalError(f"vintage {number} is retracted already")
    if vintage.state != "released":
        raise RefusalError(f"vintage {number} was never released, so there is nothing to take back")
    if current and current.vintage != number:
        raise RefusalError(f"vintage {current.vintage} builds on vintage {number}; retract {current.vintage} first")
    record = {"vintage": number, "after_vintage": last_number(connection), "retracted_at": now()}
    connection.execute(retractions.insert(), record | {"retracted_by": retracted_by, "reason": reason})
    return get_vintage(connection, number)


def held_vintage(connection: sa.Connection) -> Vintage | None:
    newest = newest_in_force(connection)
    return newest if newest and newest.state == "held" else None


def _require_name(name: str) -> None:
    if not name.strip() or len(name) > MAX_CODE_LENGTH:
        raise RefusalError(f"--by must be a name of 1 to {MAX_CODE_LENGTH} characters")
