"""What a run says about the series that it newly withholds, or cannot protect. It names no unit and gives no value."""

from schemas.config.settings import Release
from schemas.keys import SeriesKey
from schemas.notices import Code, Notice, naming
from schemas.vintage import EffectOnFinal
from sql.store.withheld import SECONDARY
from tasks.disclosure.decision import Withholding
from tasks.disclosure.history import keys_of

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


def series_name(key: SeriesKey) -> str:
    """A series as a message names it, such as "47.11 (turnover, region north)"."""
    category = f", {key.breakdown} {key.category}" if key.breakdown else ""
    return f"{key.domain} ({key.variable}{category})"


def withholding_notices(withholding: Withholding | None) -> list[Notice]:
    """The notices of what is given away, and of what is newly withheld."""
    if withholding is None:
        return []
    added = withholding.added
    is_secondary = added["reason"] == SECONDARY
    primary, secondary = keys_of(added[~is_secondary]), keys_of(added[is_secondary])
    was_public = keys_of(added[~is_secondary & (added["public_through"] > 0)])
    return [
        *_naming(Code.EXPOSED, EXPOSED, withholding.exposed, remedy=REMEDY_FOR_EXPOSED),
        *naming(Code.MAYBE_RENAMED, MAYBE_RENAMED, withholding.maybe_renamed, remedy=REMEDY_FOR_RENAMED),
        *_naming(
            Code.PRIMARY_SUPPRESSION, "newly confidential:", primary, "`export --public` leaves them out from now on"
        ),
        *_naming(
            Code.EARLIER_PUBLIC,
            "earlier public exports showed",
            was_public,
            "those figures are out, and with a revised parent they tell their own revision",
        ),
        *_naming(
            Code.SECONDARY_SUPPRESSION,
            "newly withheld to protect others:",
            secondary,
            remedy="`panelalign explain` says why",
        ),
    ]


def withholding_gates(release: Release, withholding: Withholding | None) -> list[Notice]:
    """The gates that close if `hold_on` names the flag."""
    if withholding is None or CONFIDENTIAL not in release.hold_on:
        return []
    new = keys_of(withholding.added[withholding.added["is_new"]])
    return [
        *_naming(Code.DISCLOSURE_GATE, EXPOSED, withholding.exposed),
        *naming(Code.DISCLOSURE_GATE, MAYBE_RENAMED, withholding.maybe_renamed),
        *_naming(Code.DISCLOSURE_GATE, f"the flag {CONFIDENTIAL} is new in", new),
    ]


def withheld_series(withholding: Withholding | None) -> set[SeriesKey]:
    """All series that the vintage withholds, old and new."""
    return set(keys_of(withholding.withheld)) if withholding else set()


def without_sizes(effects: list[EffectOnFinal], hidden: set[SeriesKey]) -> list[EffectOnFinal]:
    """The effects with no numbers for the `hidden` series, since the report and Prefect's artifacts repeat them."""
    emptied = {"published": None, "reopened": None}
    return [one.model_copy(update=emptied) if SeriesKey(one.domain, one.variable) in hidden else one for one in effects]


def _naming(code: Code, subject: str, series: list[SeriesKey], consequence: str = "", remedy: str = "") -> list[Notice]:
    """A notice that names the series, those of whole domains first."""
    ordered = sorted(series, key=lambda key: key.breakdown)
    return naming(code, subject, map(series_name, ordered), consequence, remedy, ordered)
