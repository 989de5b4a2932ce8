"""The list of vintages, and what moved between two."""

import pandas as pd
import sqlalchemy as sa

from schemas.vintage import describe_causes
from sql.figures import KEY, NUMBERS, figures_at
from sql.vintages import Vintage, all_vintages, get_vintage, lineage
from tasks.reading.export import LABELS, in_reading_order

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
    connection: sa.Connection, old: int | None, new: int | None, estimators: list[str] | None
) -> pd.DataFrame:
    """The figures that are new or differ, each with the causes that the vintages between give for its domain."""
    every = all_vintages(connection)
    later = get_vintage(connection, (len(every) or None) if new is None else new)
    earlier = later.base if old is None else get_vintage(connection, old).vintage
    before, after = (figures_at(connection, number, estimator=estimators) for number in (earlier, later.vintage))
    both = before.merge(after, how="outer", on=[*KEY, "month"], suffixes=("_old", "_new"))
    moved = pd.Series(False, both.index)
    for name in [*NUMBERS, "flags"]:
        was, now = both[f"{name}_old"], both[f"{name}_new"]
        moved |= (was != now) & (was.notna() | now.notna())
    both = in_reading_order(both[moved])

    low, high = sorted((earlier, later.vintage))
    between = [vintage for vintage in reversed(lineage(every, high)) if vintage.vintage > low]
    causes = [cause for vintage in between for cause in vintage.summary.causes]

    def causes_of(domain: str) -> str:
        related = {"", domain, *later.summary.parents.get(domain, [])}
        return describe_causes([cause for cause in causes if cause.domain in related])

    numbers = [f"{name}_{side}" for name in ("estimate", "std_error", "flags") for side in ("old", "new")]
    return both[[*LABELS, *numbers]].assign(
        revision=both["estimate_new"] - both["estimate_old"],
        causes=both["domain"].map({domain: causes_of(domain) for domain in both["domain"].unique()}),
    )
