"""A variable's kind, and what a ratio divides, cannot change under its final figures."""

import sqlalchemy as sa

from estimation.core.period import Period
from schemas.errors import RefusalError
from sql.store.figures import LEVELS, figures_at
from sql.store.tables import figures
from sql.store.vintages import get_vintage
from tasks.estimate.plan import EstimationPlan
from tasks.periods import first_months_of, lengths_of


def require_same_kinds(connection: sa.Connection, base: int, plan: EstimationPlan) -> None:
    """Or a year that is an average would be compared with a final one that is a sum."""
    if not base:
        return
    published = get_vintage(connection, base).configuration
    for variable, calendar in plan.calendars.items():
        if published.kind_of(variable) == calendar.kind:
            continue
        totals = figures_at(connection, base, figures.c.measure == "total", estimator=["aligned"], variable=[variable])
        is_longer = lengths_of(totals["period"]) > lengths_of(totals["period"]).min()
        if (is_longer & (totals["month"] <= plan.window.unrevised_through)).any():
            first = Period(int(first_months_of(totals["period"]).min()), 1)
            raise RefusalError(
                f"variable {variable} has final figures of the kind {published.kind_of(variable)}, and is now set to "
                f"{calendar.kind}; run `panelalign revise --reopen {first}`, or publish it under a new name"
            )


def require_same_ratios(connection: sa.Connection, base: int, plan: EstimationPlan) -> None:
    """Or its growth would compare two different things."""
    published = get_vintage(connection, base).configuration.ratios if base else plan.spanning.ratios
    for name in (name for name, pair in plan.spanning.ratios.items() if published.get(name) != pair):
        is_final = figures.c.month <= plan.window.unrevised_through
        rows = figures_at(connection, base, is_final, estimator=["aligned"], variable=[name], measure=LEVELS)
        writers = (
            get_vintage(connection, number) for number in rows.dropna(subset="estimate")["vintage"].unique().tolist()
        )
        if any(vintage.configuration.ratios.get(name) != plan.spanning.ratios[name] for vintage in writers):
            first = Period(int(first_months_of(rows["period"]).min()), 1)
            raise RefusalError(
                f"the ratio {name} has final figures under another definition; run `panelalign revise --reopen "
                f"{first}`, or publish it under a new name"
            )
