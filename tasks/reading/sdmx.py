"""SDMX-CSV 2.0, with its structure definition in SDMX-ML 2.1."""

import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from tasks.periods import last_months_of, lengths_of
from tasks.reading.rendering import templates

AGENCY, STRUCTURE, VERSION = "PANELALIGN", "DSD_PANELALIGN", "1.0"
FREQUENCIES = {1: "M", 3: "Q", 6: "S", 12: "A"}
NOT_APPLICABLE = "_Z"
ATTRIBUTES = {"BASE_PER": "String", "STD_ERROR": "Double", "LOWER": "Double", "UPPER": "Double"}
ATTRIBUTES |= {"OBS_STATUS": "String", "FLAGS": "String", "VINTAGE": "Integer"}


def sdmx_code(text: str) -> str:
    """SDMX allows few characters in a code. Others are written as $, their number in hex, and $; a dot becomes _."""
    escaped = re.sub(r"[^A-Za-z0-9._-]|(?<=\d)_|^[-._]|(?<!\d)\.", lambda match: f"${ord(match[0]):X}$", text)
    return escaped.replace(".", "_") or NOT_APPLICABLE


def write_sdmx(rows: pd.DataFrame, path: Path) -> list[Path]:
    lags = last_months_of(rows["period"]) - last_months_of(rows["base_period"])
    lags = lags.where(rows["measure"] != "index")
    dimensions = {
        "FREQ": lengths_of(rows["period"]).map(FREQUENCIES),
        **{name.upper(): rows[name] for name in ("domain", "variable", "measure", "estimator", "survey")},
        "LAG": lags.map(lambda months: f"P{months:.0f}M", na_action="ignore").astype(object).fillna(""),
    }
    code_lists = {name: {text: sdmx_code(text) for text in sorted(set(texts))} for name, texts in dimensions.items()}
    data = {
        "STRUCTURE": "datastructure",
        "STRUCTURE_ID": f"{AGENCY}:{STRUCTURE}({VERSION})",
        "ACTION": "I",
        **{name: texts.map(code_lists[name]) for name, texts in dimensions.items()},
        "TIME_PERIOD": rows["period"],
        "OBS_VALUE": rows["estimate"],
        "BASE_PER": rows["base_period"],
        "OBS_STATUS": np.select([rows["estimate"].isna(), rows["status"] == "provisional"], ["O", "P"], "A"),
        **{name.upper(): rows[name] for name in ("std_error", "lower", "upper", "flags", "vintage")},
    }
    pd.DataFrame(data).to_csv(path, index=False, lineterminator="\r\n")
    structure = path.with_suffix(".structure.xml")
    prepared = datetime.now(UTC).isoformat(timespec="seconds")
    names = {"agency": AGENCY, "structure": STRUCTURE, "version": VERSION, "prepared": prepared}
    text = templates.get_template("structure.xml").render(code_lists=code_lists, attributes=ATTRIBUTES, **names)
    structure.write_text(text, encoding="utf-8")
    return [path, structure]
