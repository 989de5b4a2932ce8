"""A notice: something that the person who runs the pipeline must hear about, and how much it matters.

Every stage returns notices. They become text only where they are shown or stored. None may name a unit, since they
reach Prefect's database and the report.
"""
# ruff: noqa: PIE796 (`Code.__new__` gives each code a value of its own)

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import Self

from schemas.keys import SeriesKey

NAMED = 5  # a notice names so many cases, and counts the rest


class Severity(IntEnum):
    """The groups of the list of what needs attention, in its order."""

    NOT_PUBLISHED = auto()
    CLOSED_GATE = auto()
    IRREGULAR_RUN = auto()
    MAY_BE_WRONG = auto()
    AWAITS_REOPENING = auto()
    ASSUMED = auto()
    ADVICE = auto()
    DISCLOSURE = auto()
    UNRANKED = auto()


class Code(Enum):
    """What a notice is about. Each code has one severity, within which the codes rank as they stand here.

    A code that tells of a flag has that flag's name.
    """

    severity: Severity

    def __new__(cls, severity: Severity) -> Self:
        code = object.__new__(cls)
        code._value_ = len(cls.__members__)
        code.severity = severity
        return code

    REFUSED = Severity.NOT_PUBLISHED
    HELD = Severity.NOT_PUBLISHED
    SUPERSEDED = Severity.NOT_PUBLISHED
    RETRACTED = Severity.NOT_PUBLISHED

    RETRACTION_GATE = Severity.CLOSED_GATE
    GROWTH_GATE = Severity.CLOSED_GATE
    REVISION_GATE = Severity.CLOSED_GATE
    HOLD_ON_GATE = Severity.CLOSED_GATE  # a warning or a flag that `hold_on` names
    DISCLOSURE_GATE = Severity.CLOSED_GATE
    RESPONSE_RATE_GATE = Severity.CLOSED_GATE
    HOLD_ALWAYS_GATE = Severity.CLOSED_GATE
    RECORDED_GATE = Severity.CLOSED_GATE  # read from the store, which keeps only its message

    AFTER_RETRACTION = Severity.IRREGULAR_RUN
    OVERDUE = Severity.IRREGULAR_RUN
    OTHER_SOURCE = Severity.IRREGULAR_RUN

    THOUSANDFOLD = Severity.MAY_BE_WRONG
    SUSPECT_VALUE = Severity.MAY_BE_WRONG
    WITHDRAWN = Severity.MAY_BE_WRONG
    NOT_ASKED = Severity.MAY_BE_WRONG
    NO_RESPONSE = Severity.MAY_BE_WRONG
    UNKNOWN_LARGE_UNIT = Severity.MAY_BE_WRONG
    LARGE_UNIT_ABSENT = Severity.MAY_BE_WRONG
    SOURCES_DISAGREE = Severity.MAY_BE_WRONG
    LOW_RESPONSE = Severity.MAY_BE_WRONG
    VARIABLE_WITHOUT_RESPONSES = Severity.MAY_BE_WRONG
    SURVEY_WITHOUT_RESPONSES = Severity.MAY_BE_WRONG
    UNMATCHED_DOMAIN = Severity.MAY_BE_WRONG
    DOUBTFUL_ROWS = Severity.MAY_BE_WRONG  # a warning of the validation that may change figures
    ROWS_SET_ASIDE = Severity.MAY_BE_WRONG
    SKIPPED_MONTHS = Severity.MAY_BE_WRONG

    REOPENING_REPLACED = Severity.AWAITS_REOPENING
    REFUTED_FINAL = Severity.AWAITS_REOPENING
    BENCHMARK_NOT_MET = Severity.AWAITS_REOPENING
    COMPOSITION_CHANGED = Severity.AWAITS_REOPENING
    CATEGORIES_CHANGED = Severity.AWAITS_REOPENING
    BENCHMARK_PENDING = Severity.AWAITS_REOPENING
    BENCHMARK_NOT_APPLIED = Severity.AWAITS_REOPENING
    BENCHMARK_WITHDRAWN = Severity.AWAITS_REOPENING
    BENCHMARK_OF_WIDER_COVERAGE = Severity.AWAITS_REOPENING
    BENCHMARK_UNUSED = Severity.AWAITS_REOPENING
    PARTIAL_FRAME = Severity.AWAITS_REOPENING
    PARTIAL_FRAME_ENDED = Severity.AWAITS_REOPENING
    LEVEL_CARRIED_ON = Severity.AWAITS_REOPENING
    FRAME_NARROWED = Severity.AWAITS_REOPENING
    FINAL_INPUT_CHANGED = Severity.AWAITS_REOPENING

    COLLAPSED_STRATUM = Severity.ASSUMED
    ASSUMED_SIZE = Severity.ASSUMED
    CARRIED_STRATUM = Severity.ASSUMED
    UNSAMPLED_STRATUM = Severity.ASSUMED
    EXTRACT_LAYOUT = Severity.ASSUMED  # how a file, a sheet or a table was read, or that it was not
    EXTRACT_CELLS = Severity.ASSUMED  # how the cells of a column were read
    NO_FRAME = Severity.ASSUMED
    NO_LINKED_UNITS = Severity.ASSUMED

    OBSOLETE_SETTING = Severity.ADVICE
    UNITS_RECODED = Severity.ADVICE

    EXPOSED = Severity.DISCLOSURE
    MAYBE_RENAMED = Severity.DISCLOSURE
    PRIMARY_SUPPRESSION = Severity.DISCLOSURE
    EARLIER_PUBLIC = Severity.DISCLOSURE
    SECONDARY_SUPPRESSION = Severity.DISCLOSURE

    RECORDED = Severity.UNRANKED  # read from the store, which keeps only its message and its place
    TABLES_NOT_PASSED = Severity.UNRANKED  # to the notebook's `estimate`


@dataclass(frozen=True)
class Notice:
    """One item of the list of what needs attention. Its texts are plain, and whoever shows them escapes them."""

    code: Code
    text: str  # what was found, and what follows from it
    remedy: str = ""  # what to do about it
    series: tuple[SeriesKey, ...] = ()  # all that it concerns; none if it concerns the run or a table of the input
    separator: str = "; "  # between the text and the remedy

    @property
    def severity(self) -> Severity:
        return self.code.severity

    @property
    def message(self) -> str:
        """The text with its remedy, as the store keeps it."""
        return f"{self.text}{self.separator}{self.remedy}" if self.remedy else self.text

    def __str__(self) -> str:
        """The message as it is listed among others."""
        return f"Release gate: {self.message}" if self.severity is Severity.CLOSED_GATE else self.message


def worst_first(notices: Iterable[Notice]) -> list[Notice]:
    """The notices by severity, and then by code. Those of one code keep their order."""
    return sorted(notices, key=lambda notice: (notice.severity, notice.code.value))


def naming(
    code: Code,
    subject: str,
    names: Iterable[str],
    consequence: str = "",
    remedy: str = "",
    series: Iterable[SeriesKey] = (),
) -> list[Notice]:
    """One notice of the form "subject A, B and 4 more: consequence; remedy", or none if there is nothing to name."""
    distinct = list(dict.fromkeys(names))
    if not distinct:
        return []
    text, concerned = f"{subject} {first_few(distinct, NAMED)}", tuple(dict.fromkeys(series))
    if consequence:
        return [Notice(code, f"{text}: {consequence}", remedy, concerned)]
    return [Notice(code, text, remedy, concerned, separator=": ")]


def first_few(names: Sequence[str], shown: int) -> str:
    """The first names and a count of the rest, as in "A, B, C and 4 more"."""
    listed = ", ".join(names[:shown])
    return f"{listed} and {len(names) - shown} more" if len(names) > shown else listed
