"""Why a series is withheld, and whether a vintage withholds all that it must."""

from collections.abc import Iterator

import pandas as pd
import sqlalchemy as sa

from estimation.core.period import Period
from schemas.errors import RESTORE, RefusalError
from schemas.keys import SERIES
from schemas.notices import first_few
from sql.store import tables
from sql.store.vintages import Vintage, ever_released_before
from sql.store.withheld import DOMINANCE, FEW_UNITS, RATIO, SECONDARY, withheld_rows
from tasks.disclosure.decision import decide_withholding, joint_variables_of
from tasks.disclosure.editions import Edition
from tasks.disclosure.telling import series_name
from tasks.estimate.plan import EstimationPlan
from tasks.run.inputs import Inputs

NAMED = 5
REASONS = {
    FEW_UNITS: "a total of it has too few businesses",
    DOMINANCE: "one business dominates a total of it",
    RATIO: "its numerator or its denominator is confidential",
    SECONDARY: "it would help to work out a confidential series",
}


def explain_withholding(withheld: pd.DataFrame | None, domain: str, variable: str | None) -> Iterator[str]:
    if withheld is None:
        return
    own = withheld[(withheld["domain"] == domain) & ((withheld["variable"] == variable) | (variable is None))]
    lines = []
    for row in own.sort_values(SERIES).to_dict("records"):
        name = series_name(*(row[label] for label in SERIES))
        shown = f"; earlier ones showed it up to {Period(row['public_through'], 1)}" if row["public_through"] else ""
        lines.append(
            f"{name} is left out of public exports since vintage {row['vintage']}: {REASONS[row['reason']]}{shown}."
        )
    if lines:
        yield "\n".join(lines)


def require_every_withheld_row(connection: sa.Connection, vintage: Vintage) -> None:
    """Those of retracted vintages count too."""
    if vintage.configuration.confidentiality_rules is None:
        return
    rows = withheld_rows(connection, vintage.vintage)
    found = rows.loc[rows["reason"].isin(REASONS), "vintage"].value_counts()
    for one in (*ever_released_before(connection, vintage.vintage), vintage):
        if found.get(one.vintage, 0) != one.summary.series_withheld:
            raise RefusalError(
                f"vintage {vintage.vintage} is damaged: vintage {one.vintage} withheld {one.summary.series_withheld:,} "
                f"series, but {tables.withheld.name} has {found.get(one.vintage, 0):,}; {RESTORE}"
            )


def require_nothing_exposed(
    connection: sa.Connection, vintage: Vintage, plan: EstimationPlan, inputs: Inputs, figures: pd.DataFrame
) -> None:
    own = figures[figures["vintage"] == vintage.vintage]
    withholding = decide_withholding(connection, Edition.of(vintage), own, inputs, joint_variables_of(plan))
    if withholding and len(withholding.added):
        names = [series_name(*labels) for labels in withholding.added[SERIES].itertuples(index=False)]
        raise RefusalError(
            f"vintage {vintage.vintage} is damaged: it must withhold {first_few(names, NAMED)}, "
            f"which {tables.withheld.name} does not say; {RESTORE}"
        )
