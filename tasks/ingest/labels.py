"""The value labels of SPSS and Stata. Stata's `encode` numbers a column's texts anew in each file."""

from collections.abc import Iterable

from schemas.errors import RefusalError
from schemas.raw import Part

REMEDY = "set [source] value_labels to true if the labels are the codes, and to false if the numbers are"


def label_notices(parts: Iterable[Part]) -> list[str]:
    """For a project that has not said which it means. The numbers count, as long as all files agree on them."""
    notices = []
    seen: dict[tuple[str, object], tuple[tuple[object, str], str]] = {}
    for part in parts:
        for column, labels in part.labels.items():
            kind = "domain" if column == "parent" else column
            for pair in labels.items():
                for key in pair:
                    known, origin = seen.setdefault((kind, key), (pair, part.origin))
                    if known != pair:
                        raise RefusalError(
                            f"{origin} and {part.origin} label the numbers of {kind} differently; {REMEDY}"
                        )
        if part.labels:
            notices.append(f"{part.origin} has value labels in {', '.join(part.labels)}, which are not used; {REMEDY}")
    return notices
