"""Validation as a whole: it finds every fault at once, and hands on the sound rows of the window."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.core.period import Period
from schemas.cells.periods import OPEN_END
from schemas.config.settings import Settings
from schemas.errors import NoResponsesError
from schemas.notices import Code, Notice
from schemas.raw import Extracts
from schemas.rules import Rule
from schemas.vintage import RuleCount
from tasks.run.inputs import TOTAL, Inputs, answered, end_months, number_units, return_freed_memory, with_row_hashes
from tasks.run.scope import Run
from tasks.run.window import EstimationWindow, ExtractRange, holding_benchmarks, make_window
from tasks.validate.findings import Findings
from tasks.validate.plausibility import warn_of_broken_sums, warn_of_implausible_responses, warn_of_similar_codes
from tasks.validate.references import check_benchmarks, check_hierarchy
from tasks.validate.typed import type_tables
from tasks.validate.units import (
    bound_movers,
    check_duplicates,
    check_flat,
    check_isolated,
    check_stays,
    check_weights,
    place_in_frame,
    stays_last_one_period,
)

NO_FRAME = Notice(
    Code.NO_FRAME,
    "There is no frame, and the responses have no first_period or last_period: each sampled unit is assumed to be in "
    "the population throughout the window",
)
NO_LINKED_UNITS = Notice(
    Code.NO_LINKED_UNITS,
    "In every response, first_period and last_period are the response's own period, so that no unit links two periods",
    "they must say when the unit entered and left the population",
)
# The warnings that a run ends with. Rows of a frame repeat where rounding has given several units one identifier.
MAY_CHANGE_FIGURES = (
    ("responses", Rule.SUSPECTED_MARK),
    ("responses", Rule.WEIGHTS_EXCEED_POPULATION),
    ("responses", Rule.SIMILAR_UNIT),
    ("responses", Rule.PARTS_DO_NOT_ADD_UP),
    ("frame", Rule.REPEATED_ROW),
    ("frame", Rule.NO_CATEGORY),
)
Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Validation:
    """The extracts' sound rows, and all that was found."""

    tables: Tables  # the sound rows
    unit_hashes: NDArray[np.uint64]
    findings: Findings
    notices: list[Notice]  # what the figures may lack, and then what was assumed
    refusal: str | None  # why the run cannot go on, in words that name no unit


@dataclass(frozen=True)
class ValidationSummary:
    """What the later stages need of the validation."""

    counts: list[RuleCount]
    notices: list[Notice]
    findings: int  # the number of their batch in the store
    rows: pd.DataFrame  # that batch, which is unit-level


def validate(extracts: Extracts, settings: Settings, extract_range: ExtractRange) -> Validation:
    """Hold the extracts to every rule. Faults raise nothing here, so that the caller can record them all first."""
    findings = Findings(extracts.tables)
    tables = {name: findings.sound(name, rows) for name, rows in type_tables(settings, extract_range, findings).items()}
    return_freed_memory()
    unit_hashes = number_units(tables)
    return_freed_memory()
    warn_of_similar_codes(tables, findings)
    _check_units(tables, extract_range, findings)
    _check_domains(tables, extract_range, findings)
    tables = {name: findings.sound(name, tables[name]) for name in extracts.tables}
    _warn_of_values(tables, settings, extract_range, findings)

    refusal = _refusal(findings, settings)
    notices = [*_losses(findings, is_refused=bool(refusal)), *extracts.notices, *sorted(findings.notices, key=str)]
    if "frame" not in tables and not any(map(extracts.tables["responses"].has, ("first_period", "last_period"))):
        notices.append(NO_FRAME)
    elif "frame" not in tables and stays_last_one_period(tables["responses"]):
        notices.append(NO_LINKED_UNITS)
    return Validation(tables, unit_hashes, findings, notices, refusal)


def _check_units(tables: Tables, extract_range: ExtractRange, findings: Findings) -> None:
    """Replace the frame and the responses by their rows that go on, sorted, and with each response in its stratum."""
    # Popping frees the unsorted tables at once.
    responses = check_duplicates(tables.pop("responses"), findings)
    if "frame" in tables:
        return_freed_memory()
        tables["frame"] = check_stays(tables.pop("frame"), findings)
        return_freed_memory()
        responses = place_in_frame(responses, tables["frame"], findings)
    else:
        responses = check_flat(responses, findings)
    if "design_weight" in responses:
        check_weights(responses, tables.get("frame"), findings)
        responses = responses.drop(columns="design_weight")
    if extract_range.last_month == OPEN_END:
        check_isolated(responses, findings)
    tables["responses"] = responses


def _check_domains(tables: Tables, extract_range: ExtractRange, findings: Findings) -> None:
    """Check the domains' names, and replace the hierarchy and the benchmarks by their rows that go on."""
    responses, population = tables["responses"], "frame" if "frame" in tables else "responses"
    leaves = set(tables[population]["domain"].unique())
    uses_reserved_name = TOTAL in leaves and len(leaves) > 1
    is_reserved = (tables[population]["domain"] == TOTAL).to_numpy() & uses_reserved_name
    findings.check(population, Rule.RESERVED_DOMAIN, tables[population], is_reserved)
    if "domains" in tables:
        tables["domains"] = check_hierarchy(tables["domains"], leaves, findings)
    if "benchmarks" in tables:
        parents = set(tables["domains"]["parent"]) if "domains" in tables else set()
        tables["benchmarks"] = check_benchmarks(
            tables["benchmarks"], responses, {*leaves, *parents, TOTAL}, extract_range.first_month, findings
        )
    if uses_reserved_name:
        tables["responses"] = responses[responses["domain"] != TOTAL]


def _warn_of_values(tables: Tables, settings: Settings, extract_range: ExtractRange, findings: Findings) -> None:
    """Warn of the implausible values in the window, and of the parts that do not add up in its open periods."""
    responses = tables["responses"]
    ends, is_answer = end_months(responses), answered(responses)
    if not is_answer.any():
        return
    last_month = int(ends[is_answer].max())
    # A first run reads the whole history, of which it publishes the window.
    first_month = extract_range.first_month or last_month - settings.window_months + 1
    first_open_month = min(extract_range.first_open_month, last_month)
    warn_of_implausible_responses(responses[ends >= first_month], tables.get("frame"), first_open_month, findings)
    if settings.parts:
        warn_of_broken_sums(responses[ends >= max(first_month, first_open_month)], settings.parts, findings)


def _losses(findings: Findings, is_refused: bool) -> Iterator[Notice]:
    """Notices of what the figures may lack, or hold wrongly."""
    broken = [count for count in findings.counts() if count.failed]
    for count in broken:
        if count.rule == Rule.UNMATCHED_DOMAIN.code:
            text = f"{count.failed} domain(s) of the hierarchy have no units, and their parents may lack a child"
            yield Notice(Code.UNMATCHED_DOMAIN, text, "see the warnings")
    for count in broken:
        if (count.table, rule := Rule[count.rule.upper()]) in MAY_CHANGE_FIGURES:
            text = f"{rule.code} in {count.failed:,} row(s) of {count.table}: {rule.cause}"
            yield Notice(Code.DOUBTFUL_ROWS, text, rule.remedy)
    for table in findings.tables:
        if not is_refused and (rejected := findings.rejected(table)):
            yield Notice(Code.ROWS_SET_ASIDE, f"{rejected} faulty row(s) of {table} are set aside")


def _refusal(findings: Findings, settings: Settings) -> str | None:
    """Why the run cannot go on, if more rows are faulty than it may set aside."""
    allowed = settings.validation.max_rejected_share
    if all(findings.rejected(name) <= allowed * rows.sum() for name, rows in findings.in_scope.items()):
        return None
    beyond = f", more than max_rejected_share = {allowed:g} allows" if allowed else ""
    return f"the extracts have faults{beyond}: {findings.summarise()}"


def cut_window(validation: Validation, run: Run) -> tuple[EstimationWindow, Inputs]:
    """The window and its rows. The reference period is the one asked for, or else the latest with responses."""
    responses, asked = validation.tables["responses"], run.extract_range.last_month
    given = answered(responses)
    ends = end_months(responses)[given]
    if not len(ends) or asked not in (OPEN_END, ends.max()):
        period = "" if asked == OPEN_END else f" for {Period(asked, 1)}"
        latest = f"; the latest end in {Period(int(ends.max()), 1)}" if len(ends) else ""
        raise NoResponsesError(f"there are no responses{period}, so nothing is published{latest}")
    frequent = ends[responses["months"].to_numpy()[given] == run.settings.shortest_period]
    last_month = int(ends.max())
    if run.is_retry:
        _require_most_responses(frequent, last_month)
    newest_frequent_month = int(frequent.max()) if len(frequent) else last_month
    window = make_window(run.settings, run.base, run.reopen, last_month, newest_frequent_month)
    if run.base is None and run.settings.restrictions.benchmarks and "benchmarks" in validation.tables:
        first_response = int(responses["month"].to_numpy()[given].min())
        window = holding_benchmarks(window, validation.tables["benchmarks"], first_response, run.settings)

    tables = {}
    for name, rows in validation.tables.items():
        if name == "responses":
            rows = rows[(rows["month"] >= window.first_month) & (end_months(rows) <= window.last_month)]
            rows = rows if "frame" in validation.tables else bound_movers(rows)
        elif name == "benchmarks":
            rows = rows[end_months(rows) <= window.last_month]
        elif name == "frame":
            rows = rows[(rows["last_month"] >= window.first_month) & (rows["first_month"] <= window.last_month)]
        tables[name] = with_row_hashes(rows.drop(columns="row"), validation.unit_hashes)
    return window, Inputs(**tables)


def _require_most_responses(ends: NDArray[np.int32], last_month: int) -> None:
    """Wait for half of the usual responses, or an overdue period would be published from the first to arrive."""
    earlier = ends[ends < last_month]
    arrived, usual = (ends == last_month).sum(), (earlier == earlier.max(initial=0)).sum()
    if arrived < usual / 2:
        raise NoResponsesError(
            f"only {arrived:,} responses are in, against {usual:,} in the period before; "
            "`panelalign run` publishes it without waiting for half"
        )
