"""From the settings to what spans variables in this run."""

from collections.abc import Mapping, Sequence

from estimation.core.period import Calendar
from estimation.reconcile.restriction_sets import JointRestrictionSet
from estimation.tables.plan import Spanning
from schemas.config.methodology import Methodology
from schemas.config.sections import nearest
from schemas.errors import RefusalError


def plan_tables(
    settings: Methodology, own_sets: Sequence[JointRestrictionSet], calendars: Mapping[str, Calendar], listed: list[str]
) -> Spanning:
    """`listed` are the variables of the responses. Whatever needs one without an answer in the window is left out."""
    named = [(f"[ratios] {name}", variables) for name, variables in settings.ratios.items()]
    named += [(f"the restriction set {one.name}", list(map(str, one.variables))) for one in own_sets]
    for place, variables in named:
        for unknown in sorted(set(variables) - set(listed)):
            raise RefusalError(f"{place} names {unknown!r}, which the responses lack{nearest(unknown, listed)}")
    for name in sorted(settings.ratios.keys() & set(listed)):
        raise RefusalError(f"[ratios] {name} has the name of a variable; give it another")

    answered = calendars.keys()
    by_breakdown = {
        breakdown: [name for name, own in settings.breakdowns.items() if breakdown in own and name in answered]
        for breakdown in settings.breakdown_columns
    }
    return Spanning(
        calendars=calendars,
        parts={whole: parts for whole, parts in settings.parts.items() if answered >= {whole, *parts}},
        breakdowns=by_breakdown,
        ratios={name: pair for name, pair in settings.ratios.items() if answered >= set(pair)},
        own_sets=[one for one in own_sets if answered >= set(one.variables)],
    )
