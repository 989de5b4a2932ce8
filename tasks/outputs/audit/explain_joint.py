"""How parts were made to add up, what ratios divide, and the categories. This reads stored figures only."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import sqlalchemy as sa

from estimation.core.arrays import divide
from estimation.core.period import Period
from sql.store.figures import ALONE, LEVELS, figures_since, without_categories
from sql.store.vintages import Vintage
from tasks.outputs.audit.explain_tables import section
from tasks.outputs.confidential import flagged
from tasks.outputs.rendering import number, percent


def load_table(
    connection: sa.Connection, vintage: Vintage, domain: str, period: Period, withheld: pd.DataFrame | None
) -> pd.DataFrame:
    """The domain's totals and ratios in the period, with those of its categories."""
    wanted = {"domain": [domain], "period": [str(period)], "measure": LEVELS, "estimator": ["aligned", ALONE]}
    rows = figures_since(connection, vintage.vintage, period.end, breakdown=None, **wanted)
    return flagged(rows[rows["flags"] != "withdrawn"], withheld)


def explain_table(table: pd.DataFrame, vintage: Vintage, variable: str | None) -> Iterator[str]:
    wholes = without_categories(table)
    aligned, alone = (wholes[wholes["estimator"] == name].set_index("variable") for name in ("aligned", ALONE))
    parts_of = {whole: parts for whole, parts in vintage.configuration.parts.items() if set(parts) <= set(alone.index)}
    for whole, parts in parts_of.items():
        if variable in (None, whole, *parts) and whole in aligned.index:
            title = f"{whole} is {number(aligned['estimate'][whole])}. Aligned alone, its parts come to "
            yield section(
                f"{title}{number(alone['estimate'][parts].sum(skipna=False))}, and share the gap",
                _moves(alone.loc[parts], aligned),
            )
    others = alone.drop([part for parts in parts_of.values() for part in parts])
    if len(others) and variable in (None, *others.index):
        yield section("Your own restriction sets across variables have moved these", _moves(others, aligned))
    for ratio, (x, y) in vintage.configuration.ratios.items():
        if variable in (None, ratio) and {ratio, x, y} <= set(aligned.dropna(subset="estimate").index):
            yield _explain_ratio(aligned.loc[[ratio, x, y]])
    for (name, breakdown), rows in table[table["breakdown"] != ""].groupby(["variable", "breakdown"]):
        if variable in (None, name):
            yield section(f"{name} by {breakdown}", _categories(rows))


def _moves(alone: pd.DataFrame, aligned: pd.DataFrame) -> pd.DataFrame:
    published = aligned.reindex(alone.index)
    columns = {
        "alone": alone["estimate"],
        "its_std_error": alone["std_error"],
        "moved": published["estimate"] - alone["estimate"],
        "published": published["estimate"],
        "std_error": published["std_error"],
    }
    return pd.DataFrame(columns).reset_index()


def _explain_ratio(rows: pd.DataFrame) -> str:
    """The rows are those of the ratio, its numerator and its denominator."""
    (name, above, below), (ratio, x, y), (error, x_error, y_error) = rows.index, rows["estimate"], rows["std_error"]
    if_independent = np.hypot(x_error, ratio * y_error) / y
    return (
        f"{name} is {above} over {below}: {number(x)} / {number(y)} = {number(ratio)}. Its standard error is "
        f"{number(error)}, and would be {number(if_independent)} if the two totals erred independently."
    )


def _categories(rows: pd.DataFrame) -> pd.DataFrame:
    shown = rows.sort_values("category")[["category", "estimate", "std_error", "flags"]]
    if (rows["measure"] == "total").all():
        shares = divide(shown["estimate"], shown["estimate"].sum(skipna=False), otherwise=np.nan)
        shown.insert(3, "share", [percent(share) for share in shares])
    return shown
