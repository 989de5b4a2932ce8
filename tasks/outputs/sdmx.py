"""SDMX-CSV 2.0, with its structure definition in SDMX-ML 2.1."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import sqlalchemy as sa

from schemas.keys import SERIES, WHOLE_SERIES
from schemas.limits import MAX_WINDOW_MONTHS
from sql.store.tables import figures
from tasks.outputs.export import ESTIMATORS, MEASURES
from tasks.outputs.rendering import templates
from tasks.periods import last_months_of, lengths_of

AGENCY = "PANELALIGN"
FREQUENCIES = {1: "M", 3: "Q", 6: "S", 12: "A"}
NOT_APPLICABLE, NO_UNIT = "_Z", "unspecified"
ATTRIBUTES = {"BASE_PER": "String", "STD_ERROR": "Double", "LOWER": "Double", "UPPER": "Double"}
ATTRIBUTES |= {"OBS_STATUS": "String", "FLAGS": "String", "VINTAGE": "Integer", "UNIT_MEASURE": "String"}
ATTRIBUTES |= {"CONF_STATUS": "String"}


@dataclass(frozen=True)
class StoreCodes:
    """The domains, variables and surveys that a store has had, for the code lists."""

    by_column: dict[str, list[str]]
    extensions: int  # the number of vintages that added to them, after the first


def codes_up_to(connection: sa.Connection, vintage: int, of_categories: bool = False) -> StoreCodes:
    """The codes of all vintages up to this one.

    Held and retracted vintages count too, so that no later decision changes the answer for a vintage.
    """
    by_column, adding_vintages = {}, set()
    is_of_the_kind = (figures.c.breakdown != "") if of_categories else (figures.c.breakdown == "")
    for name in (*(SERIES if of_categories else WHOLE_SERIES), "survey"):
        first_uses = sa.select(figures.c[name], sa.func.min(figures.c.vintage))
        first_uses = first_uses.where(figures.c.vintage <= vintage, is_of_the_kind)
        first_vintages = dict(connection.execute(first_uses.group_by(figures.c[name])).all())
        by_column[name] = sorted(first_vintages)
        adding_vintages |= set(first_vintages.values())
    return StoreCodes(by_column, len(sorted(adding_vintages)[1:]))


def write_sdmx(rows: pd.DataFrame, path: Path, codes: StoreCodes, units: Mapping[str, str]) -> list[Path]:
    """Write the data and their structure definition, and return both paths.

    The `rows` have a column `conf_status`. `units` are the variables', and empty where none is set.
    """
    # A structure names the versions of its code lists, so all take a new version when one list grows.
    version = f"1.{codes.extensions}"
    _observations(rows, f"DSD_{AGENCY}{_suffix(codes)}({version})", units).to_csv(
        path, index=False, lineterminator="\r\n"
    )
    structure = path.with_suffix(".structure.xml")
    structure.write_text(_structure(codes, version), encoding="utf-8")
    return [path, structure]


def _suffix(codes: StoreCodes) -> str:
    """The ending of the artefacts' names. Categories have two more dimensions, and versions of their own."""
    return "_BREAKDOWNS" if "category" in codes.by_column else ""


def _observations(rows: pd.DataFrame, structure: str, units: Mapping[str, str]) -> pd.DataFrame:
    lags = last_months_of(rows["period"]) - last_months_of(rows["base_period"])
    lags = lags.where(rows["measure"] != "index")
    dimensions = {
        "FREQ": lengths_of(rows["period"]).map(FREQUENCIES),
        **{name.upper(): rows[name] for name in (*SERIES, "measure", "estimator", "survey") if name in rows},
        "LAG": lags.map(_duration, na_action="ignore").astype(object).fillna(""),
    }
    data = {
        "STRUCTURE": "datastructure",
        "STRUCTURE_ID": f"{AGENCY}:{structure}",
        "ACTION": "I",
        **{name: texts.map(_codes_of(texts.unique())) for name, texts in dimensions.items()},
        "TIME_PERIOD": rows["period"],
        "OBS_VALUE": rows["estimate"],
        "BASE_PER": rows["base_period"],
        "OBS_STATUS": np.select([rows["estimate"].isna(), rows["status"] == "provisional"], ["O", "P"], "A"),
        **{name.upper(): rows[name] for name in ("std_error", "lower", "upper", "flags", "vintage")},
        "UNIT_MEASURE": _units_of(rows, units),
        "CONF_STATUS": rows["conf_status"],
    }
    return pd.DataFrame(data)


def _units_of(rows: pd.DataFrame, units: Mapping[str, str]) -> "pd.Series[str]":
    of_variables = rows["variable"].map({name: unit or NO_UNIT for name, unit in units.items()}).astype("str")
    of_indices = "index, " + rows["base_period"] + "=100"
    return of_variables.mask(rows["measure"] == "growth", "fraction").mask(rows["measure"] == "index", of_indices)


def _structure(codes: StoreCodes, version: str) -> str:
    """The structure definition, with every code that any export of the vintage can use, whatever this one selects."""
    texts = {
        "FREQ": list(FREQUENCIES.values()),
        **{name.upper(): codes.by_column[name] for name in SERIES if name in codes.by_column},
        "MEASURE": MEASURES,
        "ESTIMATOR": ESTIMATORS,
        "SURVEY": codes.by_column["survey"],
        "LAG": ["", *map(_duration, range(1, MAX_WINDOW_MONTHS))],
    }
    return templates.get_template("structure.xml").render(
        agency=AGENCY,
        structure=f"DSD_{AGENCY}{_suffix(codes)}",
        suffix=_suffix(codes),
        version=version,
        prepared=datetime.now(UTC).isoformat(timespec="seconds"),
        code_lists={name: _codes_of(own) for name, own in texts.items()},
        # Another project has other codes under the same agency, so SDMX must take these lists for a part of the whole.
        partial=[name.upper() for name in codes.by_column],
        attributes=ATTRIBUTES,
    )


def sdmx_code(text: str) -> str:
    """The text in the few characters that SDMX allows. Others become $, their number in hex, and $; a dot becomes _."""
    escaped = re.sub(r"[^A-Za-z0-9._-]|(?<=\d)_|^[-._]|(?<!\d)\.", lambda match: f"${ord(match[0]):X}$", text)
    return escaped.replace(".", "_") or NOT_APPLICABLE


def _codes_of(texts: Iterable[str]) -> dict[str, str]:
    return {text: sdmx_code(text) for text in texts}


def _duration(months: float) -> str:
    return f"P{months:.0f}M"
