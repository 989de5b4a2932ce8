"""What a vintage records beside its figures. Both records are stored as JSON, and name no unit.

Every release must read what the earlier ones wrote, so a new field needs a default that is true of old vintages.
"""

from collections import Counter
from collections.abc import Iterable
from typing import Any, Self

from pydantic import BaseModel, ConfigDict

from schemas.config.methodology import Methodology
from schemas.config.settings import Confidentiality, Settings


class Record(BaseModel):
    """A part of a vintage's summary."""

    model_config = ConfigDict(frozen=True, hide_input_in_errors=True)


class RuleCount(Record):
    """How many rows of a table broke a validation rule."""

    table: str
    rule: str
    severity: str
    failed: int
    passed: int


class Cause(Record):
    """One reason why figures moved. A label is empty where the cause concerns all."""

    domain: str = ""
    variable: str = ""
    period: str = ""
    cause: str
    rows: int = 0


class EffectOnFinal(Cause):
    """A cause in a final period, whose total stands."""

    published: float | None
    reopened: float | None  # what the reopening would publish, where the run could compute that
    reopen_from: str = ""  # if not from the period itself


class VintageSummary(Record):
    """What a run found and changed, beside the figures themselves."""

    validation: list[RuleCount]
    notices: list[str]  # the message of each `Notice`; worst first, except in 0.1.0
    findings: int  # the batch that holds the faulty rows and warnings
    causes: list[Cause]
    final_effects: list[EffectOnFinal]
    figures_changed: int
    totals_revised: int
    levels_changed: int = 0  # the series whose benchmarks or factors it stored
    series_withheld: int = 0  # the rows that it added to the list of withheld series
    domains_computed: int
    parents: dict[str, list[str]]  # each with all its lowest-level descendants
    input_digest: str  # of everything that the figures depend on


class RecordedConfiguration(Methodology):
    """The settings that a vintage was computed with.

    The sections beside the methodology are kept as they were written, for people to read, and are never checked.
    """

    model_config = ConfigDict(extra="allow")

    custom_code: dict[str, str]  # the digest of each file that the settings take a value from
    responses_origin: str = ""  # a digest of the place that they were read from; 0.1.0 recorded none

    @classmethod
    def of(cls, settings: Settings, custom_code: dict[str, str], responses_origin: str) -> Self:
        """The record of these settings, without the URLs, which may hold a password."""
        without_urls = settings.model_dump(mode="json", exclude={"source": {"url"}, "store": True})
        return cls(**without_urls, custom_code=custom_code, responses_origin=responses_origin)

    def section(self, name: str) -> dict[str, Any]:
        """A section that does not decide the figures, such as `release`."""
        section: dict[str, Any] = (self.model_extra or {}).get(name) or {}
        return section

    @property
    def confidentiality_rules(self) -> Confidentiality | None:
        """The rules of `[confidentiality]`, if the vintage had any. Such a vintage always records each key."""
        recorded = self.section("confidentiality")
        known = {name: value for name, value in recorded.items() if name in Confidentiality.model_fields}
        return Confidentiality(**known) if known else None

    def gives_same_figures_as(self, other: Self) -> bool:
        """Whether both have the same methodology and the same custom code."""
        return self.methodology() == other.methodology() and self.custom_code == other.custom_code


def describe_causes(causes: Iterable[Cause]) -> str:
    """The causes with their numbers of rows, as in "late_response (3), new_period"."""
    rows_by_cause = Counter[str]()
    for cause in causes:
        rows_by_cause[cause.cause] += cause.rows
    return ", ".join(f"{name} ({rows})" if rows else name for name, rows in rows_by_cause.items())
