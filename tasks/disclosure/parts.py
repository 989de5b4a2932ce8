"""The sums of parts that readers know of, from the configurations of all editions."""

from collections.abc import Iterator

from estimation.core.period import Month, Period
from schemas.config.methodology import Methodology
from schemas.errors import RefusalError
from tasks.disclosure.editions import Record

Sum = tuple[str, tuple[str, ...]]  # a whole and its parts


def definitions_of_parts(record: Record) -> dict[frozenset[Sum], Month]:
    """Each with the last month of a vintage that had it."""
    last_months: dict[frozenset[Sum], Month] = {}
    for edition in record.editions.values():
        definition = _sums_of(edition.configuration)
        last_months[definition] = max(edition.window.last_month, last_months.get(definition, 0))
    return last_months


def applying(definitions: dict[frozenset[Sum], Month], period: Period) -> list[frozenset[Sum]]:
    """Each alone, since two may contradict each other, and all together, since they may not."""
    known = [definition for definition, last_month in definitions.items() if period.start <= last_month]
    widest = [definition for definition in known if not any(definition < other for other in known)]
    return list(dict.fromkeys([*widest, frozenset[Sum]().union(*widest)]))


def require_no_remainder(settings: Methodology) -> None:
    """A whole less some of its parts is a total that is no series, so the rules would never judge it."""
    for whole in settings.parts:
        for name in settings.breakdowns.get(whole, []):
            terms = list(_terms(settings, whole, name))
            lacking = [part for part in terms if name not in settings.breakdowns.get(part, [])]
            if 0 < len(lacking) < len(terms):
                raise RefusalError(
                    f"{whole!r} and some of its parts have the breakdown {name!r}, so what is left in a category "
                    f"follows by subtraction, and [confidentiality] cannot judge it; add {name!r} to the breakdowns "
                    f"of {', '.join(map(repr, lacking))}"
                )


def _sums_of(settings: Methodology) -> frozenset[Sum]:
    in_categories = {
        (whole, tuple(_terms(settings, whole, name)))
        for whole in settings.parts
        for name in settings.breakdowns.get(whole, [])
    }
    return frozenset({(whole, tuple(own)) for whole, own in settings.parts.items()} | in_categories)


def _terms(settings: Methodology, whole: str, breakdown: str) -> Iterator[str]:
    """Where a part lacks a breakdown of its whole, its own parts take its place in the categories."""
    for part in settings.parts[whole]:
        is_passed_over = part in settings.parts and breakdown not in settings.breakdowns.get(part, [])
        yield from _terms(settings, part, breakdown) if is_passed_over else [part]
