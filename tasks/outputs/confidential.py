"""Marking the figures of withheld series, and emptying them for the public."""

import numpy as np
import pandas as pd
import sqlalchemy as sa

from estimation.core.flags import Flag, names
from schemas.config.settings import Confidentiality, Settings
from schemas.errors import RefusalError
from sql.store.figures import NUMBERS
from sql.store.vintages import Vintage, newest_released
from sql.store.withheld import SECONDARY, reasons_for, withheld_at

FLAG = names(Flag.CONFIDENTIAL)
PUBLIC_ESTIMATOR = "aligned"


def flagged(rows: pd.DataFrame, withheld: pd.DataFrame | None) -> pd.DataFrame:
    """The numbers stay. `withheld` is None for a vintage that was made without `[confidentiality]`."""
    if withheld is None:
        return rows
    is_withheld = reasons_for(rows, withheld) != ""
    return rows.assign(flags=rows["flags"].mask(is_withheld, (rows["flags"] + f" {FLAG}").str.strip()))


def emptied(rows: pd.DataFrame, withheld: pd.DataFrame, vintage: Vintage) -> pd.DataFrame:
    """Other flags would tell of the values, and the column `vintage` would show which were not revised."""
    is_hidden = _is_hidden(rows, withheld)
    return rows.assign(
        **{name: rows[name].mask(is_hidden) for name in NUMBERS},
        flags=rows["flags"].mask(is_hidden, FLAG),
        vintage=rows["vintage"].mask(is_hidden, vintage.vintage),
    )


def confidentiality_status(rows: pd.DataFrame, withheld: pd.DataFrame | None, is_public: bool) -> "pd.Series[str]":
    """SDMX's codes. The public is not told which series are partners, since that would narrow the others down."""
    if withheld is None:
        return pd.Series("", rows.index, dtype="str")
    if is_public:
        return _is_hidden(rows, withheld).map({True: "C", False: "F"})
    reasons = reasons_for(rows, withheld)
    return pd.Series(np.select([reasons == SECONDARY, reasons != ""], ["D", "C"], "F"), rows.index)


def _is_hidden(rows: pd.DataFrame, withheld: pd.DataFrame) -> "pd.Series[bool]":
    return (reasons_for(rows, withheld) != "") | (rows["estimator"] != PUBLIC_ESTIMATOR)


def withheld_from_the_public(connection: sa.Connection, vintage: Vintage, settings: Settings) -> pd.DataFrame:
    """The vintage's series, and all that were withheld since. Today's rules must have judged it."""
    number, rules, judged_by = vintage.vintage, settings.confidentiality, vintage.configuration.confidentiality_rules
    if rules is None:
        raise RefusalError(
            "a public export needs rules; add the section [confidentiality] to the configuration, "
            "and run `panelalign revise`"
        )
    if vintage.state == "superseded":
        raise RefusalError(f"vintage {number} was never released, and later ones do not protect it; export another")
    if vintage.state == "held":
        raise RefusalError(
            f"vintage {number} is held, and later ones only protect what was released; run `panelalign release "
            f"{number}` first, or look at it without --public, where the flag {FLAG} marks the withheld series"
        )
    withheld = withheld_at(connection, vintage, or_since=True)
    if withheld is None or judged_by is None or _is_stricter(rules, judged_by):
        how = "without [confidentiality]" if judged_by is None else "under a laxer [confidentiality] than today's"
        current = newest_released(connection)
        is_older = current is not None and current.vintage > number
        remedy = (
            "export a later vintage" if is_older else "run `panelalign revise`, and release its vintage if it is held"
        )
        raise RefusalError(f"vintage {number} was made {how}, so it cannot be made public; {remedy}")
    return withheld


def _is_stricter(rules: Confidentiality, other: Confidentiality) -> bool:
    remembers_more = rules.afresh_from < other.afresh_from
    return rules.min_units > other.min_units or rules.max_share < other.max_share or remembers_more
