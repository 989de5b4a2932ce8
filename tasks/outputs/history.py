"""The list of vintages, and what moved between two."""

import pandas as pd
import sqlalchemy as sa

from schemas.keys import KEY
from schemas.vintage import Cause, describe_causes
from sql.store.figures import NUMBERS, figures_at
from sql.store.snapshots import compare, load_snapshot
from sql.store.vintages import Vintage, all_vintages, get_vintage, lineage
from sql.store.withheld import withheld_at
from tasks.outputs.export import ESTIMATORS, flagged, in_reading_order, labels_of, require_known_breakdowns
from tasks.publish.causes import find_causes

AS_RECORDED = ("approved_by", "as_of", "product_version", "flow_run", "retracted_at", "retracted_by", "reason")


def list_vintages(vintages: list[Vintage]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "vintage": vintage.vintage,
            "period": vintage.period,
            "kind": vintage.kind,
            "state": vintage.state,
            "created_at": vintage.created_at,
            "figures_changed": vintage.summary.figures_changed,
            "causes": describe_causes(vintage.summary.causes),
            "gates": "; ".join(vintage.gates),
        }
        | {name: getattr(vintage, name) for name in AS_RECORDED}
        for vintage in vintages
    )


def compare_vintages(
    connection: sa.Connection,
    old: int | None,
    new: int | None,
    estimators: list[str] | None,
    breakdowns: list[str] | None = None,
) -> pd.DataFrame:
    """The figures that are new or differ, each with the causes that the vintages between give for its domain."""
    every = all_vintages(connection)
    later = get_vintage(connection, (len(every) or None) if new is None else new)
    earlier = later.base if old is None else get_vintage(connection, old).vintage
    require_known_breakdowns(connection, max(earlier, later.vintage), breakdowns)
    wanted = {"estimator": estimators or ESTIMATORS, "breakdown": breakdowns or [""]}
    before, after = (
        flagged(figures_at(connection, number, **wanted), _withheld_at(connection, number))
        for number in (earlier, later.vintage)
    )
    both = before.merge(after, how="outer", on=[*KEY, "month"], suffixes=("_old", "_new"))
    moved = pd.Series(False, both.index)
    for name in [*NUMBERS, "flags"]:
        was, now = both[f"{name}_old"], both[f"{name}_new"]
        moved |= (was != now) & (was.notna() | now.notna())
    both = in_reading_order(both[moved])

    causes = _causes_between(connection, every, *sorted((earlier, later.vintage)))

    def causes_of(domain: str) -> str:
        related = {"", domain, *later.summary.parents.get(domain, [])}
        return describe_causes([cause for cause in causes if cause.domain in related])

    numbers = [f"{name}_{side}" for name in ("estimate", "std_error", "flags") for side in ("old", "new")]
    return both[[*labels_of(breakdowns), *numbers]].assign(
        revision=both["estimate_new"] - both["estimate_old"],
        causes=both["domain"].map({domain: causes_of(domain) for domain in both["domain"].unique()}),
    )


def _withheld_at(connection: sa.Connection, number: int) -> pd.DataFrame | None:
    return withheld_at(connection, get_vintage(connection, number)) if number else None


def _causes_between(connection: sa.Connection, every: list[Vintage], low: int, high: int) -> list[Cause]:
    """The causes that the vintages record. If `high` does not build on `low`, they come from the snapshots."""
    steps = [vintage for vintage in reversed(lineage(every, high)) if vintage.vintage > low]
    if not steps or steps[0].base == low:
        return [cause for vintage in steps for cause in vintage.summary.causes]
    old, new = get_vintage(connection, low), steps[-1]
    inputs = load_snapshot(connection, high)
    differences = {name: compare(connection, low, name, rows) for name, rows in inputs.items()}
    in_the_input = find_causes(differences, max(old.first_month, new.first_month), min(old.last_month, new.last_month))
    general = {
        "new_period": old.last_month != new.last_month,
        "reopened": old.unrevised_through != new.unrevised_through and "reopening" in (old.kind, new.kind),
        "configuration_change": not new.configuration.gives_same_figures_as(old.configuration),
        "confidentiality_change": new.configuration.confidentiality_rules != old.configuration.confidentiality_rules,
        "product_version": old.product_version != new.product_version,
    }
    return in_the_input + [Cause(cause=name) for name, applies in general.items() if applies]
