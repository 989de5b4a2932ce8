"""Markdown for Prefect's artifacts, in which users' text stays text."""

import base64
import re
from collections.abc import Iterable, Sequence


def escape(text: object) -> str:
    """Character references keep a code from being read as markdown, HTML or a link."""
    return re.sub(r"[^\w .,;%+()'–-]|(?<![^\W_])_|_(?![^\W_])|\.(?!\d)", lambda m: f"&#{ord(m[0])};", str(text))


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *([escape(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def markdown_image(svg: str) -> str:
    return f"![chart](data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()})"
