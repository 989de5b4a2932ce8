"""What a run says about the series that it newly withholds, or cannot protect. It names no unit and gives no value."""

import pandas as pd

from schemas.config.settings import Release
from schemas.keys import SERIES
from schemas.notices import NAMED, Code, Notice, first_few, naming
from schemas.vintage import EffectOnFinal
from sql.store.figures import without_categories
from sql.store.withheld import SECONDARY
from tasks.disclosure.decision import Withholding

CONFIDENTIAL = "confidential"
EXPOSED = "this vintage and earlier public exports together give away"
REMEDY_FOR_EXPOSED = (
    "withholding does not hide that; before you make it public, undo the change of units, categories, hierarchy or "
    "parts, or let it start in a period that is not published yet, or get the business's consent"
)
MAYBE_RENAMED = "a variable with withheld series is gone, and there is the new"
REMEDY_FOR_RENAMED = (
    "if that is the same one, keep the old name, or the exports under both names together can give a business away"
)


def series_name(domain: str, variable: str, breakdown: str, category: str) -> str:
    return f"{domain} ({variable}, {breakdown} {category})" if breakdown else f"{domain} ({variable})"


def withholding_notices(withholding: Withholding | None) -> list[Notice]:
    if withholding is None:
        return []
    added = withholding.added
    primary, partners = added[added["reason"] != SECONDARY], added[added["reason"] == SECONDARY]
    was_public = primary[primary["public_through"] > 0]
    return [
        *naming(Code.EXPOSED, EXPOSED, _names(withholding.exposed), remedy=REMEDY_FOR_EXPOSED),
        *naming(Code.MAYBE_RENAMED, MAYBE_RENAMED, withholding.maybe_renamed, remedy=REMEDY_FOR_RENAMED),
        *naming(
            Code.PRIMARY_SUPPRESSION,
            "newly confidential:",
            _names(primary),
            "`export --public` leaves them out from now on",
        ),
        *naming(
            Code.EARLIER_PUBLIC,
            "earlier public exports showed",
            _names(was_public),
            "those figures are out, and with a revised parent they tell their own revision",
        ),
        *naming(
            Code.SECONDARY_SUPPRESSION,
            "newly withheld to protect others:",
            _names(partners),
            remedy="`panelalign explain` says why",
        ),
    ]


def withholding_gates(release: Release, withholding: Withholding | None) -> list[str]:
    if withholding is None or CONFIDENTIAL not in release.hold_on:
        return []
    cases = {
        EXPOSED: _names(withholding.exposed),
        MAYBE_RENAMED: withholding.maybe_renamed,
        f"the flag {CONFIDENTIAL} is new in": _names(withholding.added[withholding.added["is_new"]]),
    }
    return [f"{subject} {first_few(names, NAMED)}" for subject, names in cases.items() if names]


def withheld_domains(withholding: Withholding | None) -> set[tuple[str, str]]:
    """With their variables."""
    if withholding is None:
        return set()
    rows = without_categories(withholding.withheld)
    return set(zip(rows["domain"], rows["variable"], strict=True))


def without_sizes(effects: list[EffectOnFinal], hidden: set[tuple[str, str]]) -> list[EffectOnFinal]:
    """The report and Prefect's artifacts repeat them."""
    emptied = {"published": None, "reopened": None}
    return [one.model_copy(update=emptied) if (one.domain, one.variable) in hidden else one for one in effects]


def _names(rows: pd.DataFrame) -> list[str]:
    """Whole domains first."""
    ordered = rows.sort_values("breakdown", kind="stable")
    return [series_name(*labels) for labels in ordered[SERIES].itertuples(index=False)]
