"""What a run did, in words that name no unit."""

from dataclasses import dataclass, field, replace
from typing import Literal

from schemas.vintage import EffectOnFinal, describe_causes
from sql.store.vintages import Vintage
from tasks.publish.attention import as_lines, attention_of, gate_items

SHOWN_EFFECTS = 20
SMALLEST_SHOWN = 0.00005


@dataclass(frozen=True)
class Outcome:
    state: Literal["published", "held", "unchanged", "dry_run"]
    period: str
    vintage: int | None  # the one that the run made
    text: str  # a headline, details, and the list of what needs attention
    attention: list[str] = field(default_factory=list)  # that list, worst first
    held: int | None = None  # the vintage that waits for approval after the run

    @property
    def headline(self) -> str:
        return self.text.partition("\n")[0]


def first_few(names: list[str], shown: int) -> str:
    """As in "A, B, C and 4 more"."""
    listed = ", ".join(names[:shown])
    return f"{listed} and {len(names) - shown} more" if len(names) > shown else listed


def describe_written(vintage: Vintage) -> Outcome:
    number, attention = vintage.vintage, attention_of(vintage)
    if vintage.state == "held":
        headline = f"Vintage {number} for {vintage.period} is held until `panelalign release`"
        return Outcome("held", vintage.period, number, _text(headline, vintage, attention), attention, held=number)
    headline = f"Published vintage {number} for {vintage.period}: {_changes(vintage)}"
    return Outcome("published", vintage.period, number, _text(headline, vintage, attention), attention)


def describe_dry_run(vintage: Vintage) -> Outcome:
    headline = f"Dry run for {vintage.period}, nothing published: {_changes(vintage)}"
    attention = [*gate_items(vintage), *vintage.summary.notices]
    return Outcome("dry_run", vintage.period, None, _text(headline, vintage, attention), attention)


def describe_unchanged(draft: Vintage) -> Outcome:
    """A draft that is not needed has gates only if it repeats the held vintage before it."""
    headline = f"No figure of {draft.period} changes, so there is no new vintage"
    held, attention = None, draft.summary.notices
    if draft.gates:
        held = draft.vintage - 1
        headline += f"; vintage {held} still awaits `panelalign release`"
        attention = attention_of(replace(draft, vintage=held))
    return Outcome("unchanged", draft.period, None, _text(headline, draft, attention), attention, held)


def describe_decision(vintage: Vintage, current: Vintage | None) -> str:
    """Of one that a person has released or retracted."""
    if vintage.state != "retracted":
        return f"Released vintage {vintage.vintage} for {vintage.period}"
    standing = f"Vintage {current.vintage} for {current.period} is current again" if current else "Nothing is published"
    return f"Retracted vintage {vintage.vintage} for {vintage.period}. {standing}"


def _changes(vintage: Vintage) -> str:
    summary = vintage.summary
    return f"{summary.figures_changed:,} figures new or changed, {summary.totals_revised:,} totals revised"


def _text(headline: str, vintage: Vintage, attention: list[str]) -> str:
    summary, lines = vintage.summary, [headline]
    if summary.causes:
        lines.append(f"Causes: {describe_causes(summary.causes)}")
    lines += [describe_effect(effect) for effect in summary.final_effects[:SHOWN_EFFECTS]]
    if (more := len(summary.final_effects) - SHOWN_EFFECTS) > 0:
        lines.append(f"And {more} more changes to the input of final periods")
    return "\n".join([*lines, *as_lines(attention)])


def describe_effect(effect: EffectOnFinal) -> str:
    """As a share only: in a small domain, the total itself could be one unit's value."""
    published, reopened = effect.published, effect.reopened
    command = f"panelalign revise --reopen {effect.reopen_from or effect.period}"
    if reopened is None:
        advice = f"`{command} --dry-run --output FILE` shows what reopening it would publish"
    elif published:
        share = (reopened - published) / abs(published)
        size = f"{share:+.2%}" if abs(share) >= SMALLEST_SHOWN or not share else "under 0.01%"
        advice = f"`{command}` would move its total by {size}"
    else:
        advice = f"`{command}` would {'leave its total at zero' if reopened == published else 'give it a new total'}"
    return (
        f"Final period {effect.period} of {effect.domain} ({effect.variable}) stands despite "
        f"{effect.cause} ({effect.rows}); {advice}"
    )
