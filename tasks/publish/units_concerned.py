"""The units behind the items that need attention. Unit-level: for the local terminal only."""

import json

from schemas.rules import Rule
from tasks.publish.notices import warning_notices
from tasks.publish.outcome import first_few
from tasks.validate.validation import ValidationSummary

NAMED = 3
TELLING_CELLS = ("unit_id", "period", "variable", "value")


def units_concerned(validation: ValidationSummary) -> dict[str, str]:
    """By the item's text."""
    rows = validation.rows
    mistyped = [_name(cells) for cells in rows.loc[rows["rule"] == Rule.THOUSANDFOLD.code, "cells"]]
    return dict.fromkeys(warning_notices(validation, Rule.THOUSANDFOLD), first_few(mistyped, NAMED))


def _name(cells: str) -> str:
    row = json.loads(cells)
    return " ".join(str(row[name]) for name in TELLING_CELLS if row.get(name) is not None)
