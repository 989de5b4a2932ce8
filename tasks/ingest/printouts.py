"""What database clients print around a table: rules, a count of the rows, and chatter."""

import re
from collections.abc import Sequence
from itertools import pairwise

from schemas.cells.numbers import is_blank

_LINES = "-=─━═"
RULE_MARKS = _LINES + "+|: \t│┃║┌┬┐├┼┤└┴┘╭╮╰╯╞╪╡"
_RULE = re.compile(rf"[{re.escape(RULE_MARKS)}]*")
_ROWS = r"(?:rows?|row\(s\)|records?|record\(s\)|zeilen?|zeile\(n\)|lignes?|ligne\(s\)|rij|rijen|rij\(en\))"
_AFTERWORD = r"(?:,? \d+ warnings?)?(?: \([\d.,]+ sec\))?"
_COUNT = re.compile(rf"\(?(?P<count>\d+|no) {_ROWS}(?: [^\W\d]+){{0,2}}[.)]?{_AFTERWORD}")
_CHATTER = re.compile(r"(?:completion time|elapsed|time|warning): .*|sql> .*")


def _text(cells: Sequence[object]) -> str:
    return " ".join(str(cell).strip() for cell in cells if not is_blank(cell)).lower()


def is_decoration(cells: Sequence[object]) -> bool:
    """An empty row, a rule such as `----+----`, or a line such as `Elapsed: 00:00:01`."""
    text = _text(cells)
    is_one_cell = sum(not is_blank(cell) for cell in cells) == 1
    return bool(_RULE.fullmatch(text) or (is_one_cell and _CHATTER.fullmatch(text)))


def stated_count(cells: Sequence[object]) -> int | None:
    """The number in a line such as `(18 rows affected)`."""
    match = _COUNT.fullmatch(_text(cells))
    return int(match["count"].replace("no", "0")) if match else None


def is_the_clients_own(line: str) -> bool:
    return stated_count([line]) is not None or is_decoration([line])


def column_starts(rule: str) -> list[int]:
    """Where the columns of an aligned table start, by the rule under its header, such as `------- ------`."""
    is_rule = re.fullmatch(r" *-+(?: +-+)+\s*", rule)
    return [dashes.start() for dashes in re.finditer("-+", rule)] if is_rule else []


def split_aligned(line: str, starts: list[int]) -> list[str]:
    """A line whose text runs from one column into the next stays whole, as does a count of the rows."""
    line = line.rstrip().expandtabs()
    if is_the_clients_own(line):
        return [line]
    if any(line[start - 1 : start].strip() for start in starts[1:]):
        return [line]
    return [line[start:end].strip() for start, end in pairwise([0, *starts[1:], None])]


def is_unpadded(lines: list[str], starts: list[int]) -> bool:
    """Whether one space parts the cells under the rule, whatever their width, as with `sqlcmd -W`."""
    rows = [line.rstrip() for line in lines if not is_the_clients_own(line)]
    fits_the_rule = all(len(split_aligned(row, starts)) == len(starts) for row in rows)
    return not fits_the_rule and all(len(row.split(" ")) == len(starts) for row in rows)
