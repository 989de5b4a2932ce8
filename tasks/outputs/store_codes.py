"""The domains, variables and surveys that a store has had, for the code lists of an SDMX export."""

from dataclasses import dataclass

import sqlalchemy as sa

from schemas.keys import CATEGORY
from sql.store.tables import figures


@dataclass(frozen=True)
class StoreCodes:
    by_column: dict[str, list[str]]
    extensions: int  # the number of vintages that added to them, after the first


def codes_up_to(connection: sa.Connection, vintage: int, of_categories: bool = False) -> StoreCodes:
    """Held and retracted vintages count too, so that no later decision changes the answer for a vintage."""
    by_column, adding_vintages = {}, set()
    is_of_the_kind = (figures.c.breakdown != "") if of_categories else (figures.c.breakdown == "")
    for name in ("domain", "variable", "survey", *(CATEGORY if of_categories else ())):
        first_uses = sa.select(figures.c[name], sa.func.min(figures.c.vintage))
        first_uses = first_uses.where(figures.c.vintage <= vintage, is_of_the_kind)
        first_vintages = dict(connection.execute(first_uses.group_by(figures.c[name])).all())
        by_column[name] = sorted(first_vintages)
        adding_vintages |= set(first_vintages.values())
    return StoreCodes(by_column, len(sorted(adding_vintages)[1:]))
