"""Numbers, missing values and yes or no, as people write them."""

import re
from collections.abc import Sequence
from decimal import Decimal
from string import ascii_lowercase

from schemas.cells.text import tidy
from schemas.rules import Rule, UnreadableError

MISSING_MARKS = frozenset(
    {"na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "nat", "null", "(null)", "none", "\\n"}
    | {".", "..", "...", "…", ":", "-", "--", "–", "—", "?", "missing"}
    # SPSS in a workbook and with a decimal comma; the special missing values of SAS and Stata
    | {"#null!", ",", "._", *(f".{letter}" for letter in ascii_lowercase)}
)
_YES = frozenset({"1", "1.0", "true", "t", "yes", "y", "x", "ja", "j", "waar", "wahr", "oui", "vrai"})
_NO = frozenset({"0", "0.0", "false", "f", "no", "n", "nee", "nein", "onwaar", "falsch", "non", "faux"})
_SPACES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2009": " ", "'": " ", "’": " ", "−": "-"})
_CURRENCY = re.compile(r"^([-+(]?)[€$£¥] ?| ?[€$£¥](?=[-)]?$)")
_PATTERNS = {
    decimal: re.compile(
        rf"[-+]?(?=[{decimal}]?[0-9])(?:[1-9][0-9]{{0,2}}([{other} ])[0-9]{{3}}(?:\1[0-9]{{3}})*|[0-9]*)"
        rf"(?:[{decimal}][0-9]*)?(?:e[-+]?[0-9]+)?"
    )
    for decimal, other in (".,", ",.")
}


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def is_missing(cell: object) -> bool:
    """Whether a cell is blank, or holds a usual mark of a missing value."""
    return is_blank(cell) or (isinstance(cell, str) and cell.strip().lower() in MISSING_MARKS)


class OwnMarks:
    """An office's own marks of a missing value. A number matches by its value, and text in any case."""

    def __init__(self, marks: Sequence[object]) -> None:
        self.texts = {tidy(str(mark)).lower() for mark in marks}
        self.numbers = [number for number in parse_numbers(marks, None, True) if not isinstance(number, Rule)]

    def __bool__(self) -> bool:
        return bool(self.texts)

    def __contains__(self, cell: object) -> bool:
        return (
            bool(self)
            and cell is not None
            and (tidy(str(cell)).lower() in self.texts or _plain_number(cell) in self.numbers)
        )


def _plain_number(cell: object) -> float | None:
    """A cell's value, unless that depends on the decimal mark."""
    values = set(_readings(cell).values())
    return values.pop() if len(values) == 1 else None


def parse_yes_or_no(cell: object) -> bool:
    word = str(cell).strip().lower()
    if word not in _YES | _NO:
        raise UnreadableError(Rule.UNREADABLE_YES_OR_NO)
    return word in _YES


def parse_numbers(cells: Sequence[object], decimal: str | None, point_is_usual: bool) -> list[float | Rule]:
    """Read a column's distinct cells together, since some of them settle what `1,234` means in the others.

    Without a `decimal` setting, such a mark separates decimals if other cells use it so, and thousands if other
    cells use it so. Failing both, it is ambiguous, except for a point where `point_is_usual`.
    """
    readings = [_readings(cell) for cell in cells]
    certain = [(next(iter(found)), str(cell)) for cell, found in zip(cells, readings, strict=True) if len(found) == 1]
    votes = {mark: sum(mark == used for used, _ in certain) for mark in ".,"}
    mark = decimal or ("," if votes[","] > votes["."] else ".")
    other = "," if mark == "." else "."
    consistent = not votes[other]
    as_decimal = bool(decimal) or (consistent and (votes[mark] > 0 or point_is_usual))
    as_thousands = bool(decimal) or (consistent and any(other in text for _, text in certain))

    def choose(cell: object, found: dict[str, float]) -> float | Rule:
        if len(set(found.values())) > 1 and not (as_decimal if mark in str(cell) else as_thousands):
            return Rule.AMBIGUOUS_NUMBER
        number = found.get(mark, Rule.UNREADABLE_NUMBER)
        return Rule.NOT_FINITE if number != number else number

    return [choose(cell, found) for cell, found in zip(cells, readings, strict=True)]


def _readings(cell: object) -> dict[str, float]:
    """The cell's value under each decimal mark that can read it."""
    if isinstance(cell, int | float | Decimal) and not isinstance(cell, bool):
        return dict.fromkeys(".,", float(cell))
    if not isinstance(cell, str):
        return {}
    text = _CURRENCY.sub(lambda match: match[1] or "", tidy(cell).translate(_SPACES).strip().lower())
    if text.lstrip("+-") in ("inf", "infinity"):
        return dict.fromkeys(".,", float(text))
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    return {
        decimal: float(text.replace(other, "").replace(" ", "").replace(decimal, "."))
        for decimal, other in (".,", ",.")
        if _PATTERNS[decimal].fullmatch(text)
    }
