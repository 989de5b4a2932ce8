"""The record of vintages: which of them stand, and the decisions to release one or to take it back."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal, TypeVar, get_args

import sqlalchemy as sa
from pydantic import BaseModel, ValidationError

from schemas.cells.periods import Month
from schemas.errors import RESTORE, RefusalError
from schemas.limits import MAX_CODE_LENGTH
from schemas.vintage import RecordedConfiguration, VintageSummary
from sql.store.tables import releases, retractions, snapshots, vintages

UNREVISED_COLUMN = "frozen_through"
# A superseded vintage was held until a later one replaced it, or until its base was retracted.
State = Literal["held", "released", "superseded", "retracted"]
STATES: tuple[State, ...] = get_args(State)
LARGEST_NUMBER = 2**31 - 1  # that a column of integers holds
Record = TypeVar("Record", bound=BaseModel)


@dataclass(frozen=True)
class Vintage:
    """One set of figures as a run made it, with what has been decided about it since."""

    vintage: int
    base: int  # the released vintage that its figures are changes to, or 0
    created_at: str
    kind: str  # run, revision or reopening
    period: str
    first_month: Month
    last_month: Month
    unrevised_through: Month  # it left the figures up to this month alone
    final_through: Month  # from it on, the figures up to this month are final
    reused_domains: int  # how many domains it took over from its base without computing them
    as_of: str | None
    configuration: RecordedConfiguration
    product_version: str
    flow_run: str | None
    gates: list[str]  # why it was held back
    summary: VintageSummary
    state: State
    released_at: str | None = None
    approved_by: str | None = None
    retracted_at: str | None = None
    retracted_by: str | None = None
    reason: str | None = None  # of the retraction; free text, which may name a unit


_later, _earlier_retractions = vintages.alias(), retractions.alias()
_IS_REPLACED = sa.exists().where(_later.c.vintage > vintages.c.vintage)
_HAS_LOST_ITS_BASE = sa.exists().where(_earlier_retractions.c.vintage == vintages.c.base)
_STATE = sa.case(
    (retractions.c.vintage.is_not(None), "retracted"),
    (releases.c.vintage.is_not(None), "released"),
    (_IS_REPLACED | _HAS_LOST_ITS_BASE, "superseded"),
    else_="held",
)
_DECISIONS = [*releases.c["released_at", "approved_by"], *retractions.c["retracted_at", "retracted_by", "reason"]]
_WITH_DECISIONS = vintages.outerjoin(releases, releases.c.vintage == vintages.c.vintage).outerjoin(
    retractions, retractions.c.vintage == vintages.c.vintage
)
# Each is built once, since SQLAlchemy takes far longer to build and compile it than a database to run it.
_IN_STATES = (
    sa.select(vintages, _STATE.label("state"), *_DECISIONS)
    .select_from(_WITH_DECISIONS)
    .where(_STATE.in_(sa.bindparam("states")))
)
_OLDEST_FIRST = _IN_STATES.order_by(vintages.c.vintage)
_NEWEST = _IN_STATES.where(vintages.c.vintage <= sa.bindparam("up_to")).order_by(vintages.c.vintage.desc()).limit(1)


def all_configurations(connection: sa.Connection) -> list[RecordedConfiguration]:
    """Each vintage's configuration, oldest first. This reads only what a store of every format has."""
    statement = sa.select(vintages.c.vintage, vintages.c.configuration).order_by(vintages.c.vintage)
    return [_record(row, "configuration", RecordedConfiguration) for row in connection.execute(statement).mappings()]


def all_vintages(connection: sa.Connection, state: State | None = None) -> list[Vintage]:
    """Every vintage, or those in one state, oldest first."""
    rows = connection.execute(_OLDEST_FIRST, {"states": [state] if state else STATES})
    return [_from_row(row) for row in rows.mappings()]


def ever_released_before(connection: sa.Connection, number: int) -> list[Vintage]:
    """The earlier vintages that were released. The retracted ones count too, since readers have seen them."""
    return [one for one in all_vintages(connection) if one.released_at and one.vintage < number]


def lost_vintages(connection: sa.Connection) -> list[int]:
    """The numbers that a release, a snapshot or a later vintage refers to, and that have no row of their own."""
    referred_to = sa.union(
        *(sa.select(column) for column in (releases.c.vintage, snapshots.c.vintage, vintages.c.base))
    )
    present = connection.scalars(sa.select(vintages.c.vintage)).all()
    return sorted(set(connection.scalars(referred_to)) - {0, *present})


def newest_vintage(
    connection: sa.Connection, states: Sequence[State] = STATES, up_to: int = LARGEST_NUMBER
) -> Vintage | None:
    """The vintage with the highest number among those in the given states."""
    row = connection.execute(_NEWEST, {"states": states, "up_to": up_to}).mappings().first()
    return _from_row(row) if row else None


def newest_released(connection: sa.Connection) -> Vintage | None:
    """The vintage whose figures are current."""
    return newest_vintage(connection, ["released"])


def newest_in_force(connection: sa.Connection) -> Vintage | None:
    """The vintage that is held, or else the current one."""
    return newest_vintage(connection, ["held", "released"])


def held_vintage(connection: sa.Connection) -> Vintage | None:
    """The vintage that waits for a release, if there is one."""
    newest = newest_in_force(connection)
    return newest if newest and newest.state == "held" else None


def last_number(connection: sa.Connection) -> int:
    return connection.scalar(sa.select(sa.func.max(vintages.c.vintage))) or 0


def last_months_after(connection: sa.Connection, number: int) -> list[Month]:
    """The months in which the later vintages end."""
    return list(connection.scalars(sa.select(vintages.c.last_month).where(vintages.c.vintage > number).distinct()))


def get_vintage(connection: sa.Connection, number: int | None = None) -> Vintage:
    """The vintage of that number, by default the latest that was released. Its absence is refused."""
    newest = newest_vintage(connection)
    if newest is None:
        raise RefusalError("nothing has been published yet; run `panelalign run` first")
    if number is not None and not 1 <= number <= newest.vintage:
        raise RefusalError(f"there is no vintage {number}; the store has 1 to {newest.vintage}")
    found = newest_released(connection) if number is None else newest_vintage(connection, up_to=number)
    if number is not None and (found is None or found.vintage != number):
        raise RefusalError(f"{vintages.name} lacks vintage {number}; {RESTORE}")
    if found is None and newest.state == "held":
        raise RefusalError(f"vintage {newest.vintage} is held back; see it with --vintage, or run `panelalign release`")
    if found is None:
        raise RefusalError("every released vintage has been retracted; see one with --vintage, or run `panelalign run`")
    return found


def visible_at(column: sa.ColumnElement[int], number: int) -> sa.ColumnElement[bool]:
    """The rows that vintage `number` is made of: its own, and those of the released ones that stood before it."""
    retracted_before = sa.select(retractions.c.vintage).where(retractions.c.after_vintage < number)
    standing = sa.select(releases.c.vintage).where(releases.c.vintage.not_in(retracted_before))
    return (column == number) | ((column < number) & column.in_(standing))


def lineage(every: list[Vintage], number: int) -> list[Vintage]:
    """Vintage `number`, its base, the base of that and so on."""
    found = []
    for vintage in reversed(every):
        if vintage.vintage == number:
            found.append(vintage)
            number = vintage.base
    return found


def since_full_run(column: sa.ColumnElement[int], number: int) -> sa.ColumnElement[bool]:
    """The rows of `visible_at`, but only from the last vintage that computed every domain."""
    full_runs = sa.select(sa.func.max(vintages.c.vintage)).where(
        visible_at(vintages.c.vintage, number), vintages.c.reused_domains == 0
    )
    return visible_at(column, number) & (column >= full_runs.scalar_subquery())


def now() -> str:
    """The present moment in UTC, as the store records it."""
    return datetime.now(UTC).isoformat(timespec="microseconds")


def insert_vintage(connection: sa.Connection, vintage: Vintage) -> None:
    """Record a new vintage, and its release unless it is held."""
    columns = {name: value for name, value in vars(vintage).items() if name in vintages.c}
    columns[UNREVISED_COLUMN] = vintage.unrevised_through
    columns |= {"configuration": vintage.configuration.model_dump(), "summary": vintage.summary.model_dump()}
    connection.execute(vintages.insert(), columns)
    if vintage.released_at:
        connection.execute(releases.insert(), {"vintage": vintage.vintage, "released_at": vintage.released_at})


def _from_row(row: sa.RowMapping) -> Vintage:
    columns = dict(row)
    columns["unrevised_through"] = columns.pop(UNREVISED_COLUMN)
    columns["configuration"] = _record(row, "configuration", RecordedConfiguration)
    columns["summary"] = _record(row, "summary", VintageSummary)
    return Vintage(**columns)


def _record(row: sa.RowMapping, name: str, kind: type[Record]) -> Record:
    try:
        return kind.model_validate(row[name])
    except ValidationError as error:
        raise RefusalError(
            f"the {name} of vintage {row['vintage']} in {vintages.name} cannot be read; if a newer panelalign "
            f"wrote it, upgrade this installation, and otherwise {RESTORE}",
            str(error),
        ) from None


def release_vintage(connection: sa.Connection, number: int | None, approved_by: str) -> Vintage:
    """Release a held vintage. It needs no number, provided that it cannot be mistaken for another."""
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
    """The newest vintage that was superseded since a person last released one. Someone may mean to release that."""
    approved = sa.select(sa.func.max(releases.c.vintage)).where(releases.c.approved_by.is_not(None))
    superseded = newest_vintage(connection, ["superseded"])
    return superseded if superseded and superseded.vintage > (connection.scalar(approved) or 0) else None


def _why_not_held(connection: sa.Connection, vintage: Vintage) -> str:
    if vintage.state == "released":
        return "is released already"
    if vintage.state == "retracted":
        return "was retracted, and cannot be released again; run its period anew"
    if vintage.vintage == last_number(connection):
        return f"builds on vintage {vintage.base}, which was retracted, and cannot be released; run its period anew"
    return f"was superseded by {last_number(connection)}, and cannot be released"


def retract_vintage(connection: sa.Connection, number: int, retracted_by: str, reason: str) -> Vintage:
    """Take back the newest released vintage. No other can be, since each later one consists of changes to it."""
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


def _require_name(name: str) -> None:
    if not name.strip() or len(name) > MAX_CODE_LENGTH:
        raise RefusalError(f"--by must be a name of 1 to {MAX_CODE_LENGTH} characters")
