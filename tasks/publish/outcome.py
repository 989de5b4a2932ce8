"""What a run did and what needs attention, in words that name no unit."""

from dataclasses import dataclass, field
from typing import Literal

from schemas.notices import Code, Notice
from schemas.vintage import EffectOnFinal, describe_causes
from sql.store.vintages import Vintage

HEADING = "Needs attention, worst first"
ALL_CLEAR = "Nothing needs attention."
_SHOWN_EFFECTS = 20
_SMALLEST_SHOWN = 0.00005


@dataclass(frozen=True)
class Outcome:
    """What a run returns to its caller."""

    state: Literal["published", "held", "unchanged", "dry_run"]
    period: str
    vintage: int | None  # the one that the run made
    text: str  # a headline, details, and the list of what needs attention
    attention: list[str] = field(default_factory=list)  # that list, worst first
    held: int | None = None  # the vintage that waits for approval after the run
    account: list[str] = field(default_factory=list)  # the lines of the text that come before the list
    notices: list[Notice] = field(default_factory=list)  # the items of the list, for whoever renders it anew

    @property
    def headline(self) -> str:
        return self.text.partition("\n")[0]


def describe_written(vintage: Vintage, notices: list[Notice]) -> Outcome:
    """The outcome of a run that stored this vintage. `notices` are its draft's, closed gates included."""
    number = vintage.vintage
    if vintage.state == "held":
        headline = f"Vintage {number} for {vintage.period} is held until `panelalign release`"
        return _outcome("held", headline, vintage, [_held(number), *notices], made=number, held=number)
    headline = f"Published vintage {number} for {vintage.period}: {_changes(vintage)}"
    return _outcome("published", headline, vintage, notices, made=number)


def describe_dry_run(vintage: Vintage, notices: list[Notice]) -> Outcome:
    """The outcome of a run that would have stored this vintage."""
    headline = f"Dry run for {vintage.period}, nothing published: {_changes(vintage)}"
    return _outcome("dry_run", headline, vintage, notices)


def describe_unchanged(vintage: Vintage, notices: list[Notice]) -> Outcome:
    """The outcome of a run whose draft is not needed. That has gates only if it repeats the held vintage before it."""
    headline = f"No figure of {vintage.period} changes, so there is no new vintage"
    if not vintage.gates:
        return _outcome("unchanged", headline, vintage, notices)
    held = vintage.vintage - 1
    headline += f"; vintage {held} still awaits `panelalign release`"
    return _outcome("unchanged", headline, vintage, [_held(held), *notices], held=held)


def _outcome(
    state: Literal["published", "held", "unchanged", "dry_run"],
    headline: str,
    vintage: Vintage,
    notices: list[Notice],
    made: int | None = None,
    held: int | None = None,
) -> Outcome:
    summary, account = vintage.summary, [headline]
    if summary.causes:
        account.append(f"Causes: {describe_causes(summary.causes)}")
    account += [describe_effect(effect) for effect in summary.final_effects[:_SHOWN_EFFECTS]]
    if (more := len(summary.final_effects) - _SHOWN_EFFECTS) > 0:
        account.append(f"And {more} more changes to the input of final periods")
    text = "\n".join([*account, *as_lines(notices)])
    return Outcome(state, vintage.period, made, text, [str(notice) for notice in notices], held, account, notices)


def _changes(vintage: Vintage) -> str:
    summary = vintage.summary
    return f"{summary.figures_changed:,} figures new or changed, {summary.totals_revised:,} totals revised"


def describe_effect(effect: EffectOnFinal) -> str:
    """What a reopening would do to a final total, as a share: in a small domain the total could be one unit's value."""
    published, reopened = effect.published, effect.reopened
    command = f"panelalign revise --reopen {effect.reopen_from or effect.period}"
    if reopened is None:
        advice = f"`{command} --dry-run --output FILE` shows what reopening it would publish"
    elif published:
        share = (reopened - published) / abs(published)
        size = f"{share:+.2%}" if abs(share) >= _SMALLEST_SHOWN or not share else "under 0.01%"
        advice = f"`{command}` would move its total by {size}"
    else:
        advice = f"`{command}` would {'leave its total at zero' if reopened == published else 'give it a new total'}"
    return (
        f"Final period {effect.period} of {effect.domain} ({effect.variable}) stands despite "
        f"{effect.cause} ({effect.rows}); {advice}"
    )


def describe_decision(vintage: Vintage, current: Vintage | None) -> str:
    """The headline for a vintage that a person has released or retracted."""
    if vintage.state != "retracted":
        return f"Released vintage {vintage.vintage} for {vintage.period}"
    standing = f"Vintage {current.vintage} for {current.period} is current again" if current else "Nothing is published"
    return f"Retracted vintage {vintage.vintage} for {vintage.period}. {standing}"


def attention_of(vintage: Vintage) -> list[Notice]:
    """What needs attention in a stored vintage as it stands today. The gates of one that was approved are settled."""
    standing = standing_of(vintage)
    gates = [] if vintage.released_at else [Notice(Code.RECORDED_GATE, message) for message in vintage.gates]
    recorded = [Notice(Code.RECORDED, message) for message in vintage.summary.notices]
    return [*([standing] if standing else []), *gates, *recorded]


def standing_of(vintage: Vintage) -> Notice | None:
    """Why a vintage's figures are not the published ones, or None if it is released."""
    number = vintage.vintage
    superseded = f"Vintage {number} was held and then superseded: its figures were never published"
    retracted = f"Vintage {number} was retracted: its figures no longer stand"
    return {
        "held": _held(number),
        "superseded": Notice(Code.SUPERSEDED, superseded),
        "retracted": Notice(Code.RETRACTED, retracted, "`panelalign vintages` says why"),
        "released": None,
    }[vintage.state]


def _held(number: int) -> Notice:
    text = f"Vintage {number} is held: its figures are not published"
    return Notice(Code.HELD, text, f"`panelalign release {number}`", separator=" until ")


def as_lines(notices: list[Notice]) -> list[str]:
    """The list of what needs attention as plain text: a heading, and a numbered line for each notice."""
    numbered = [f"{number}. {notice}" for number, notice in enumerate(notices, 1)]
    return [f"{HEADING}:", *numbered] if notices else [ALL_CLEAR]
