"""What a run did, in words that name no unit."""

from dataclasses import dataclass
from typing import Literal

from schemas.vintage import EffectOnFinal, describe_causes
from tasks.run.publish.draft import Draft

SHOWN_EFFECTS = 20


@dataclass(frozen=True)
class Outcome:
    state: Literal["published", "held", "unchanged", "dry_run"]
    period: str
    vintage: int | None  # the one that the run made
    text: str


def describe_draft(draft: Draft, dry_run: bool) -> Outcome:
    vintage, summary = draft.vintage, draft.vintage.summary
    changes = f"{summary.figures_changed:,} figures new or changed, {summary.totals_revised:,} totals revised"
    state: Literal["published", "held", "unchanged", "dry_run"]
    if not draft.is_needed:
        waiting = f"; vintage {vintage.vintage - 1} still awaits `panelalign release`" * bool(vintage.gates)
        state, headline = "unchanged", f"No figure of {vintage.period} changes, so there is no new vintage{waiting}"
    elif dry_run:
        state, headline = "dry_run", f"Dry run for {vintage.period}, nothing published: {changes}"
    elif vintage.gates:
        state, headline = "held", f"Vintage {vintage.vintage} for {vintage.period} is held until `panelalign release`"
    else:
        state, headline = "published", f"Published vintage {vintage.vintage} for {vintage.period}: {changes}"
    lines = [headline, *(f"Release gate: {gate}" for gate in vintage.gates)]
    lines += [f"Causes: {describe_causes(summary.causes)}"] * bool(summary.causes)
    lines += [f"Note: {notice}" for notice in summary.notices]
    lines += [describe_effect(effect) for effect in summary.final_effects[:SHOWN_EFFECTS]]
    if (more := len(summary.final_effects) - SHOWN_EFFECTS) > 0:
        lines.append(f"And {more} more changes to the input of final periods")
    return Outcome(state, vintage.period, vintage.vintage if state in ("published", "held") else None, "\n".join(lines))


def describe_effect(effect: EffectOnFinal) -> str:
    """As a share only: in a small domain, the total itself could be one unit's value."""
    published, reopened = effect.published, effect.reopened
    move = f"move its total by {(reopened - published) / abs(published):+.2%}" if published else "give it a new total"
    return (
        f"Final period {effect.period} of {effect.domain} ({effect.variable}) stands despite "
        f"{effect.cause} ({effect.rows}); `panelalign revise --reopen {effect.period}` would {move}"
    )
