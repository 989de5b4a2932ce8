"""Codes and identifiers, as the text that the office means, whatever type a file or database has given them."""

import re
from decimal import Decimal

import numpy as np

from schemas.cells.numbers import is_blank
from schemas.cells.text import tidy
from schemas.limits import MAX_CODE_LENGTH
from schemas.rules import Rule, UnreadableError

EXACT_IN_A_FLOAT, EXACT_IN_A_SHORT_FLOAT = 2**53, 2**24
# How database clients print an empty cell. Other marks, such as NA, are real codes somewhere.
PRINTED_NULLS = frozenset({"NULL", "(null)", "[NULL]", "\\N"})
# The zero of a class such as 47.10 is part of its code. Decimals beyond these are a column's padding.
MEANT_DECIMALS = 2
_DAMAGED = re.compile(r"[\x00-\x1f\x7f-\x9f]|^#(N/A|NAME\?|[A-Z/0]+!)$|^Err:\d+$")
_SCIENTIFIC = re.compile(r"\d(?:[.,](?P<decimals>\d+))?(?P<e>[eE])(?(decimals)\+?|\+)(?P<exponent>\d\d)")
_WHOLE_WITH_DECIMALS = re.compile(r"(\d+)[.,](?!000$)0+")  # three zeros may be thousands
# The signs that tell size classes apart, as in <10 and 10+, are no punctuation.
_PUNCTUATION = re.compile(r"[^\w<>=+≤≥]|_")
_NUMBER = re.compile(r"\d+(?:\.\d+)?")


def is_empty_code(cell: object) -> bool:
    return is_blank(cell) or (isinstance(cell, str) and cell.strip() in PRINTED_NULLS)


def is_no_parent(cell: object) -> bool:
    """Whether a cell names no parent. Db2 prints a dash for an empty cell, and SAS a point."""
    return is_empty_code(cell) or (isinstance(cell, str) and cell.strip() in ("-", "."))


def parse_code(cell: object, exact_below: float | None = None) -> str:
    """A cell as a code. `exact_below` is the number from which the cell's file or column rounds whole numbers."""
    if isinstance(cell, int | float) and abs(cell) >= (exact_below or _own_limit(cell)):
        raise UnreadableError(Rule.ROUNDED_CODE)
    text = _spelling(cell) if isinstance(cell, float | Decimal) else _written_out(tidy(str(cell)))
    if len(text) > MAX_CODE_LENGTH or _DAMAGED.search(text):
        raise UnreadableError(Rule.UNREADABLE_CODE)
    return text


def parse_identifier(cell: object, exact_below: float | None = None) -> str:
    """A cell as a unit's identifier. A program that holds identifiers as numbers may write 123 as 123.0."""
    text = parse_code(cell, exact_below)
    whole = _WHOLE_WITH_DECIMALS.fullmatch(text)
    return whole[1] if whole else text


def _own_limit(number: float) -> float:
    return EXACT_IN_A_FLOAT if isinstance(number, float) else np.inf


def _spelling(number: float | Decimal) -> str:
    """A number as the code that was typed."""
    if number != number:
        raise UnreadableError(Rule.UNREADABLE_CODE)
    if float(number).is_integer():
        return f"{number:.0f}"
    if isinstance(number, Decimal):
        text = f"{number:f}"
        return text.rstrip("0") if len(text.partition(".")[2]) > MEANT_DECIMALS else text
    # In a short float, 47.11 is 47.11000061035156.
    was_short = len(repr(number)) > 10 and float(np.float32(number)) == number
    return np.format_float_positional(np.float32(number)) if was_short else f"{number:.15g}"


def _written_out(text: str) -> str:
    """A code without scientific notation. 4.90123E+11 has lost digits, but R writes 1e+05 for exactly 100000."""
    scientific = _SCIENTIFIC.fullmatch(text)
    if not scientific:
        return text
    has_every_digit = len(scientific["decimals"] or "") >= int(scientific["exponent"])
    is_of_r = scientific["e"] == "e" and not scientific["decimals"] and int(scientific["exponent"]) < 15
    if not (has_every_digit or is_of_r):
        raise UnreadableError(Rule.ROUNDED_CODE)
    return f"{Decimal(text.replace(',', '.')).normalize():f}"


def without_punctuation(code: str) -> str:
    """A spelling that is the same for codes that differ only in case, punctuation and spaces."""
    return _PUNCTUATION.sub("", code.casefold()) or code


def without_padding(code: str) -> str:
    """The code as it would look after being stored as a number."""
    return f"{Decimal(code).normalize():f}" if _NUMBER.fullmatch(code) and len(code) < 25 else code
