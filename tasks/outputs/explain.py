"""Why a figure is what it is: what alignment gained, why it is withheld, and how it fits with other stored figures."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import sqlalchemy as sa

from estimation.core.arrays import divide
from estimation.core.period import Period
from schemas.config.sections import nearest
from schemas.errors import RefusalError
from schemas.keys import SERIES, SeriesKey
from sql.store.figures import ALONE, LEVELS, figures_since, without_categories
from sql.store.vintages import Vintage, get_vintage
from sql.store.withheld import DOMINANCE, FEW_UNITS, RATIO, SECONDARY, withheld_at
from tasks.disclosure.notices import series_name
from tasks.outputs.explain_steps import (
    explain_steps,
    section,
)
from tasks.outputs.export import flagged
from tasks.outputs.rendering import number, percent
from tasks.publish.outcome import standing_of

REASONS = {
    FEW_UNITS: "a total of it has too few businesses",
    DOMINANCE: "one business dominates a total of it",
    RATIO: "its numerator or its denominator is confidential",
    SECONDARY: "it would help to work out a confidential series",
}


@dataclass(frozen=True)
class Question:
    domain: str
    period: Period | None  # by default the newest
    variable: str | None  # by default all
    vintage: int | None  # by default the latest released


def explain_domain(connection: sa.Connection, folder: Path, question: Question, output: Path | None) -> Iterator[str]:
    """The paragraphs of the explanation: first on the stored figures, and then on the steps that computed them."""
    domain, variable = question.domain, question.variable
    vintage = get_vintage(connection, question.vintage)
    if standing := standing_of(vintage):
        yield str(standing)
    withheld = withheld_at(connection, vintage)
    published = flagged(_published(connection, vintage, domain, question.period, variable), withheld)
    period = Period.parse(published["period"].iloc[0])
    table = _load_table(connection, vintage, domain, period, withheld)
    if period.end <= vintage.unrevised_through:
        vintage = get_vintage(connection, int(published["vintage"][published["measure"].isin(LEVELS)].max()))
    yield f"{domain}, {period}, as computed for vintage {vintage.vintage} ({vintage.period})"
    yield section("Published figures", _with_gain(published))
    yield from _explain_withholding(withheld, domain, variable)
    yield from _explain_table(table, vintage, variable)
    if not (published["measure"] == "total").any():
        return
    if children := vintage.summary.parents.get(domain):
        yield from _explain_parent(connection, vintage, children, period, published["variable"], withheld)
        if output:
            raise RefusalError(f"{domain} is a sum, and has no θ₀ of its own; explain one of its domains")
        return
    yield from explain_steps(connection, folder, vintage, domain, period, variable, output)


def _published(
    connection: sa.Connection, vintage: Vintage, domain: str, period: Period | None, variable: str | None
) -> pd.DataFrame:
    rows = figures_since(connection, vintage.vintage, period.end if period else vintage.first_month, domain=[domain])
    if rows.empty and not period:
        known = figures_since(connection, vintage.vintage, vintage.unrevised_through, measure=["total"])["domain"]
        raise RefusalError(f"there is no domain {domain!r}{nearest(domain, sorted(known.unique()))}")
    rows = rows[rows["variable"] == variable] if variable else rows
    period = period or max(map(Period.parse, rows["period"]), key=lambda p: (p.end, p.start), default=None)
    rows = rows[(rows["period"] == str(period)) & (rows["measure"] != "change") & (rows["estimator"] != ALONE)]
    if rows.empty:
        asked = f"{variable or 'any variable'} in {period or 'any period'}"
        raise RefusalError(f"domain {domain!r} has no figure for {asked}; `panelalign export` lists those there are")
    return rows.sort_values(["variable", "base_period", "estimator"])


def _with_gain(rows: pd.DataFrame) -> pd.DataFrame:
    """The figures with the share of the best standard estimator's variance that each saves."""
    standard = rows["std_error"].where(rows["estimator"] == "standard")
    best = standard.groupby([rows["variable"], rows["base_period"]]).transform("min")
    gained = (1 - (rows["std_error"] / best) ** 2).where(rows["estimator"] != "standard").map(percent)
    shown = ["variable", "measure", "base_period", "estimator", "survey", "estimate", "std_error"]
    return rows[shown].assign(variance_gained=gained, flags=rows["flags"])


def _explain_withholding(withheld: pd.DataFrame | None, domain: str, variable: str | None) -> Iterator[str]:
    if withheld is None:
        return
    own = withheld[(withheld["domain"] == domain) & ((withheld["variable"] == variable) | (variable is None))]
    lines = []
    for row in own.sort_values(SERIES).to_dict("records"):
        name = series_name(SeriesKey(*(row[label] for label in SERIES)))
        shown = f"; earlier ones showed it up to {Period(row['public_through'], 1)}" if row["public_through"] else ""
        lines.append(
            f"{name} is left out of public exports since vintage {row['vintage']}: {REASONS[row['reason']]}{shown}."
        )
    if lines:
        yield "\n".join(lines)


def _load_table(
    connection: sa.Connection, vintage: Vintage, domain: str, period: Period, withheld: pd.DataFrame | None
) -> pd.DataFrame:
    """The domain's totals and ratios in the period, with those of its categories."""
    wanted = {"domain": [domain], "period": [str(period)], "measure": LEVELS, "estimator": ["aligned", ALONE]}
    rows = figures_since(connection, vintage.vintage, period.end, breakdown=None, **wanted)
    return flagged(rows[rows["flags"] != "withdrawn"], withheld)


def _explain_table(table: pd.DataFrame, vintage: Vintage, variable: str | None) -> Iterator[str]:
    """How parts were made to add up, what ratios divide, and the categories."""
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
    """A sentence on a ratio, from the rows of the ratio, its numerator and its denominator."""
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


def _explain_parent(
    connection: sa.Connection,
    vintage: Vintage,
    children: list[str],
    period: Period,
    variables: "pd.Series[str]",
    withheld: pd.DataFrame | None,
) -> Iterator[str]:
    rows = figures_since(
        connection, vintage.vintage, period.end, domain=children, period=[str(period)], measure=["total"]
    )
    rows = flagged(rows[(rows["estimator"] == "aligned") & rows["variable"].isin(variables)], withheld)
    yield section(
        "A parent is the sum of these domains", rows[["domain", "variable", "estimate", "std_error", "flags"]]
    )
    for name, own in rows.groupby("variable"):
        if without := sorted(set(children) - set(own["domain"])):
            yield f"{name}: the sum leaves out {', '.join(without)}, where no survey asks for it."
