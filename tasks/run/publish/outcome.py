"""What a run did, in words that name no unit."""

from dataclasses import dataclass
from typing import Literal

from schemas.vintage import EffectOnFinal, describe_causes
from sql.vintages import Vintage

SHOWN_EFFECTS = 20


@dataclass(frozen=True)
class Outcome:
    state: Literal["published", "held", "unchanged", "dry_run"]
    period: str
    vintage: int | None  # the one that the run made
    text: str


def first_few(names: list[str], shown: int) -> str:
    """As in "A, B, C and 4 more"."""
    listed = ", ".join(names[:shown])
    return f"{listed} and {len(names) - shown} more" if len(names) > shown else listed


def describe_written(vintage: Vintage) -> Outcome:
    if vintage.gates:
        headline = (
            f"Vintage {vintage.vintage} for {vintage.period} is held until `panelalign release {vintage.vintage}`"
        )
        return Outcome("held", vintage.period, vintage.vintage, _with_details(headline, vintage))
    headline = f"Published vintage {vintage.vintage} for {vintage.period}: {_changes(vintage)}"
    return Outcome("published", vintage.period, vintage.vintage, _with_details(headline, vintage))


def describe_dry_run(vintage: Vintage) -> Outcome:
    headline = f"Dry run for {vintage.period}, nothing published: {_changes(vintage)}"
    return Outcome("dry_run", vintage.period, None, _with_details(headline, vintage))


def describe_unchanged(vintage: Vintage) -> Outcome:
    headline = f"No figure of {vintage.period} changes, so there is no new vintage"
    if vintage.gates:
        headline += f"; vintage {vintage.vintage - 1} still awaits `panelalign release`"
    return Outcome("unchanged", vintage.period, None, _with_details(headline, vintage))


def _changes(vintage: Vintage) -> str:
    summary = vintage.summary
    return f"{summary.figures_changed:,} figures new or changed, {summary.totals_revised:,} totals revised"


def _with_details(headline: str, vintage: Vintage) -> str:
    summary = vintage.summary
    lines = [headline, *(f"Release gate: {gate}" for gate in vintage.gates)]
    if summary.causes:
        lines.append(f"Causes: {describe_causes(summary.causes)}")
    lines += [f"Note: {notice}" for notice in summary.notices]
    lines += [describe_effect(effect) for effect in summary.final_effects[:SHOWN_EFFECTS]]
    if (more := len(summary.final_effects) - SHOWN_EFFECTS) > 0:
        lines.append(f"And {more} more changes to the input of final periods")
    return "\n".join(lines)


def describe_effect(effect: EffectOnFinal) -> str:
    """As a share only: in a small domain, the total itself could be one unit's value."""
    published, reopened = effect.published, effect.reopened
    command = f"panelalign revise --reopen {effect.reopen_from or effect.period}"
    if reopened is None:
        advice = f"`{command} --dry-run --output FILE` shows what reopening it would publish"
    elif published:
        advice = f"`{command}` would move its total by {(reopened - published) / abs(published):+.2%}"
    else:
        advice = f"`{command}` would {'leave its total at zero' if reopened == published else 'give it a new total'}"
    return (
        f"Final period {effect.period} of {effect.domain} ({effect.variable}) stands despite "
        f"{effect.cause} ({effect.rows}); {advice}"
    )
