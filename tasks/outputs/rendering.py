"""Templates, and numbers as people read them."""

import math
import re
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup, escape

MISSING = "–"


def number(value: float) -> str:
    """At least four significant digits, and no exponent."""
    if not math.isfinite(value):
        return MISSING
    decimals = min(max(3 - math.floor(math.log10(abs(value))), 0), 10) if value else 0
    return f"{value:,.{decimals}f}"


def percent(share: float, decimals: int = 1, sign: str = "") -> str:
    return f"{share:{sign}.{decimals}%}" if math.isfinite(share) else MISSING


def figure(value: float, measure: str) -> str:
    return percent(value, 2, "+") if measure == "growth" else number(value)


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def comparison(row: dict[Any, Any], unit: str = "") -> str:
    return f"Growth on {row['base_period']}" if row["base_period"] else with_unit(row["measure"].capitalize(), unit)


def with_commands(text: str) -> Markup:
    """What stands between backticks becomes code. All of it stays text."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def load_templates(folder: Path) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(folder),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, percent=percent, figure=figure, comparison=comparison)
    environment.filters["with_commands"] = with_commands
    return environment


templates = load_templates(Path(__file__).with_name("templates"))
