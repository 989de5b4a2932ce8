"""Numbers as people read them, and the templates and markdown in which users' text stays text."""

import base64
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

MISSING = "–"


def number(value: float) -> str:
    """The value with at least four significant digits, and no exponent."""
    if not math.isfinite(value):
        return MISSING
    decimals = min(max(3 - math.floor(math.log10(abs(value))), 0), 10) if value else 0
    return f"{value:,.{decimals}f}"


def percent(share: float, decimals: int = 1, sign: str = "") -> str:
    return f"{share:{sign}.{decimals}%}" if math.isfinite(share) else MISSING


def figure(value: float, measure: str) -> str:
    """A growth rate as a signed percentage, and any other measure as a number."""
    return percent(value, 2, "+") if measure == "growth" else number(value)


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def comparison(row: dict[Any, Any], unit: str = "") -> str:
    """What a figure measures: a level with its unit, or the growth on a base period."""
    return f"Growth on {row['base_period']}" if row["base_period"] else with_unit(row["measure"].capitalize(), unit)


def _with_commands(text: str) -> Markup:
    """The text as HTML, with what stands between backticks as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(Markup.escape(text))))


def load_templates(folder: Path) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(folder),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, percent=percent, figure=figure, comparison=comparison)
    environment.filters["with_commands"] = _with_commands
    return environment


templates = load_templates(Path(__file__).with_name("templates"))


def escape(text: object) -> str:
    """The text for markdown. Character references keep a code from being read as markdown, HTML or a link."""
    return re.sub(r"[^\w .,;%+()'–-]|(?<![^\W_])_|_(?![^\W_])|\.(?!\d)", lambda m: f"&#{ord(m[0])};", str(text))


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *([escape(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def markdown_image(svg: str) -> str:
    return f"![chart](data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()})"
