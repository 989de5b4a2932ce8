"""What offices call our columns, and a layout that reads a table before anything is known of it."""

import re
from collections.abc import Sequence

from schemas.cells.numbers import is_blank, is_missing, parse_numbers
from schemas.columns import Layout, MissingColumnsError, read_header
from schemas.rules import Rule

BUSINESS = "unit|enterprise|ent|business|firm|company|establishment|respondent|org|organisation|ru|kau"
# The whole header must match, in lower case and without spaces or marks.
SYNONYMS = {
    "unit_id": rf"id|(?:{BUSINESS})(?:id|no|nr|number|ref|key|code)?|reference|siren",
    "survey": r"survey(?:id|name|code)?",
    "domain": r"(?:domain|industry|activity|sector|branch|nace|sic|isic|naics)(?:code|class|group|rev2)?\d*",
    "stratum": r"(?:stratum|strata|sizeclass|sizeband|sizegroup|cell)(?:id|no|code)?",
    "first_period": r"(?:first|start|begin|entry|birth)(?:period|month|date)?|(?:valid)?from",
    "last_period": r"(?:last|end|exit|death)(?:period|month|date)?|(?:valid)?(?:to|until)",
    "period": r"(?:ref|reference|time|reporting)?(?:period|month|quarter|semester|date)|yearmonth|yyyymm|time",
    "value": r"(?:obs)?value|amount|answer",
    "variable": r"(?:variable|question|item|indicator)(?:id|no|code|name)?",
    "population_size": r"population(?:size)?|popsize|stratumsize|fpc",
    "design_weight": r"(?:design|sampling|sample)weight|weight",
    "received_at": r"received(?:at|on|date)?|datereceived",
    "imputed": r"(?:is)?(?:imputed|imputation|imp)(?:flag|indicator|marker)?",
    "outlier_weight": r"outlierweight",
    "surprise": r"surprise",
    "parent": r"parent(?:domain|code)?",
    "std_error": r"stderror|standarderror|se",
}
NAME = re.compile(r"[^\W\d][\w ./()-]*")
PREFIX = "column:"


def our_name(header: object) -> str | None:
    if header in ("Nh", "N_h"):  # in lower case, it is the size of the sample
        return "population_size"
    plain = re.sub(r"[\W_]", "", str(header).casefold())
    return next((name for name, synonyms in SYNONYMS.items() if re.fullmatch(synonyms, plain)), None)


def variable_of_period_column(header: str) -> str | None:
    """`value` for `2024-03`, `turnover` for `turnover_2024_03`, and None if the header names no period."""
    start = re.match(r"[^\W\d_]+(?:_[^\W\d_]+)*", header)
    names = ["value", start[0]] if start else ["value"]
    return next((name for name in names if read_header(header, {name: name})), None)


class EveryColumn(Layout):
    """The header is the first row with two names that we know, or else the row with most names."""

    def __init__(self) -> None:
        super().__init__("responses", {}, ())

    def matches(self, found: Sequence[object]) -> int:
        texts = {cell.strip() for cell in found if isinstance(cell, str) and not is_missing(cell)}
        names = [text for text in texts if NAME.fullmatch(text) or variable_of_period_column(text)]
        return len(names) + 100 * sum(our_name(name) is not None for name in names)

    def fits(self, found: Sequence[object]) -> bool:
        return len({our_name(cell) for cell in found} - {None}) >= 2

    def locate(self, found: Sequence[object], origin: str) -> dict[str, int]:
        positions = {f"{PREFIX}{str(cell).strip()}": at for at, cell in enumerate(found) if not is_blank(cell)}
        if len(positions) < 2 or any(_is_an_amount(name.removeprefix(PREFIX)) for name in positions):
            raise MissingColumnsError(
                f"{origin} has no header that names its columns; write the configuration by hand from `panelalign init`"
            )
        return positions


def _is_an_amount(header: str) -> bool:
    """Then the row is a business's, and must not be shown."""
    is_a_number = parse_numbers([header], None, True) != [Rule.UNREADABLE_NUMBER]
    return is_a_number and not is_missing(header) and not variable_of_period_column(header)
